package repo

import (
	"cmp"
	"context"
	"errors"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// A RemoteGCReport says what a collection of the remote did, or what a dry run would do.
type RemoteGCReport struct {
	URL string `json:"url"`
	store.RemoteGCReport

	// Expired has the commits whose data it let go, newest first.
	Expired []chunks.Address `json:"expired"`

	// Pinned is how many more would have expired but for a pin.
	Pinned int `json:"pinned"`
	LogReport
	// VirtualBases is as in [GCReport]. A dry run does not count them.
	VirtualBases int `json:"virtual_bases,omitempty"`
}

// GCRemote frees on [Config.Remote] what no branch, tag or pin there leads to, while others go on
// using it. First it applies keep there, which must have no MaxSize; the stored
// retention is only for the store. A remote has no reflog, so KeepFor goes by the times of the
// commits alone, and keeps no branch that has been deleted or replaced. The option Prepare must not be set.
func (r *Repo) GCRemote(ctx context.Context, keep Retention, options store.RemoteGCOptions) (RemoteGCReport, error) {
	return r.GCOn(ctx, "", keep, options)
}

// GCOn is [Repo.GCRemote] for any remote, by its name or URL.
func (r *Repo) GCOn(ctx context.Context, url string, keep Retention, options store.RemoteGCOptions) (report RemoteGCReport, _ error) {
	if options.Prepare != nil {
		return report, errors.New("a repository prepares its own collections: leave Prepare unset")
	}
	if err := keep.check(); err != nil {
		return report, err
	}
	if keep.MaxSize != 0 {
		return report, errors.New("a budget is only for a store, and not for a remote")
	}
	if options.Scrub && !options.DryRun {
		err := r.withPeer(ctx, url, func(peer *store.Peer) (err error) {
			report.VirtualBases, err = r.scrubBasesThere(ctx, peer)
			return err
		})
		if err != nil {
			return report, err
		}
	}
	if options.Now == nil {
		options.Now = r.options.Now
	}
	peer, err := r.connect(ctx, url)
	if err != nil {
		return report, err
	}
	defer peer.Close()
	report.URL = peer.URL()
	report.Expired = []chunks.Address{}
	if keep != (Retention{}) {
		options.Prepare = func(tx *store.Tx) error { return r.newState(ctx, tx).retainThere(peer, keep, &report) }
	}
	report.RemoteGCReport, err = peer.GC(ctx, options)
	return report, err
}

// retainThere applies a retention to the state of a remote. It does not count on the bases that are kept
// there, since any push may replace them.
func (s *state) retainThere(peer *store.Peer, keep Retention, report *RemoteGCReport) error {
	all, err := s.takeCensus(keep, 0)
	if err == nil && keep.expires() {
		err = s.expireThere(peer, keep, all.candidates, report)
	}
	if err != nil || !keep.cutsLog() {
		return err
	}
	cut, err := s.cutLog(keep, all, nil)
	report.LogReport = LogReport{Horizons: cut.horizons}
	if err == nil && cut.heldBack {
		report.LogHeldBy, err = s.lineHoldingLog()
	}
	return err
}

func (s *state) expireThere(peer *store.Peer, keep Retention, candidates []candidate, report *RemoteGCReport) error {
	kept, err := s.retained(keep.KeepLast, nil, nil)
	if err != nil {
		return err
	}
	report.Pinned = 0
	var due []chunks.Address
	for _, c := range candidates {
		if kept[c.id] || s.within(keep, c.until) {
			continue
		}
		pinned, err := peer.Pinned(s.ctx, cmp.Or(c.data, noData))
		if err != nil {
			return err
		}
		if pinned {
			report.Pinned++
		} else {
			due = append(due, c.id)
		}
	}
	report.Expired, err = s.expireAll(due)
	return err
}

// scrubBasesThere takes off a remote the kept bases that no merge of its branches needs. It
// returns how many virtual ones are left.
func (r *Repo) scrubBasesThere(ctx context.Context, peer *store.Peer) (left int, _ error) {
	if peer.Roots().Working.IsZero() {
		return 0, nil
	}
	_, err := peer.Push(ctx, store.TransferOptions{}, func(tx *store.Tx) (err error) {
		tx.SetRoots(peer.Roots())
		s := r.newState(ctx, tx)
		s.other = peer
		left, err = s.tidyBases(true)
		if err != nil {
			return err
		}
		working, err := s.working.flush()
		tx.SetRoots(store.Roots{Committed: peer.Roots().Committed, Working: working})
		return err
	})
	return left, err
}

// Pins returns the pins on [Config.Remote]. An offloaded store has one, for the history that it
// has left there.
func (r *Repo) Pins(ctx context.Context) ([]store.Pin, error) { return r.PinsOn(ctx, "") }

// PinsOn is [Repo.Pins] for any remote, by its name or URL.
func (r *Repo) PinsOn(ctx context.Context, url string) (pins []store.Pin, _ error) {
	err := r.withPeer(ctx, url, func(peer *store.Peer) error {
		pins = peer.Pins()
		return checkPushedTo(peer)
	})
	return pins, err
}

// Unpin removes a pin from [Config.Remote]. The next [Repo.GCRemote] may then take history from the
// store that set it, unless that pulls or offloads first.
func (r *Repo) Unpin(ctx context.Context, name string) error { return r.UnpinOn(ctx, "", name) }

// UnpinOn is [Repo.Unpin] for any remote, by its name or URL.
func (r *Repo) UnpinOn(ctx context.Context, url, name string) error {
	return r.withPeer(ctx, url, func(peer *store.Peer) error { return peer.Unpin(ctx, name) })
}

// VerifyRemote is [Repo.Verify] for [Config.Remote], all of which it downloads.
func (r *Repo) VerifyRemote(ctx context.Context, options store.VerifyOptions) (*VerifyReport, error) {
	return r.VerifyOn(ctx, "", options)
}

// VerifyOn is [Repo.VerifyRemote] for any remote, by its name or URL.
func (r *Repo) VerifyOn(ctx context.Context, url string, options store.VerifyOptions) (report *VerifyReport, _ error) {
	err := r.withPeer(ctx, url, func(peer *store.Peer) error {
		found, err := peer.Verify(ctx, options)
		if err == nil {
			report = r.newState(ctx, remoteSource{peer}).explain(found)
			// If only the list of branches is damaged, it has been read from the cache.
			report.Unlisted = report.Unlisted || len(report.Branches)+len(report.Tags) == 0 && found.Affects(peer.Roots().Committed)
		}
		return cmp.Or(err, ctx.Err())
	})
	return report, err
}

// A remoteSource is a remote as the source of a state that only reads.
type remoteSource struct{ *store.Peer }

func (remoteSource) HasLocal(context.Context, chunks.Address) (bool, error) { return false, nil }
