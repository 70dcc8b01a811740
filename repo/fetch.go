package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// FetchOptions say how to fetch.
type FetchOptions struct {
	// Branches, if set, limits the fetch to these branches and no tags.
	Branches []string

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// Fetch brings the branches of a remote to its tracking refs, and creates the tags that are new. It
// moves no branch. It also brings what a merge of each with the branch of its name needs, so that
// this works offline. The url is as for [Repo.Push], or the folder of another repository. If it has no
// name, it becomes "origin" if there is none, and otherwise "fetched", until the next such fetch.
//
// In the report, a tracking ref is Forced if it has moved back or sideways.
func (r *Repo) Fetch(ctx context.Context, url string, options FetchOptions) (TransferReport, error) {
	p := &puller{options: PullOptions{Branches: options.Branches, Progress: options.Progress}, onlyTrack: true}
	report, err := r.runPuller(ctx, url, p)
	report.Refs = append(report.Tracking, report.Refs...)
	return report.TransferReport, err
}

// A remoteHead is what a remote's roots say.
type remoteHead struct {
	root    *rootMap
	refs    []ref
	heads   []chunks.Address // the commits of those
	current string
	deleted []string // branches
}

// rootOf returns a root of a remote, for reading.
func rootOf(ctx context.Context, peer *store.Peer, root chunks.Address) *rootMap {
	return &rootMap{state: &state{ctx: ctx}, stored: prolly.Open(peer, root)}
}

func readRemote(ctx context.Context, peer *store.Peer, branches []string) (h remoteHead, err error) {
	if err := checkPushedTo(peer); err != nil {
		return h, err
	}
	h.root = rootOf(ctx, peer, peer.Roots().Committed)
	current, ok, err := h.root.get(currentKey)
	if !ok && err == nil { // It is another store.
		current, ok, err = rootOf(ctx, peer, peer.Roots().Working).get(currentKey)
	}
	if !ok {
		return h, cmp.Or(err, fmt.Errorf("%s holds no repository", peer.URL()))
	}
	h.current = string(current.Value)
	h.refs, err = h.root.branchesAndTags(branches)
	if err != nil {
		return h, cause.OnRemote.Mark(fmt.Errorf("on the remote: %w", err))
	}
	for _, r := range h.refs {
		h.heads = append(h.heads, r.To)
	}
	if len(branches) > 0 {
		return h, nil
	}
	deleted, err := h.root.list(deletedPrefix)
	for _, e := range deleted {
		h.deleted = append(h.deleted, string(e.Key))
	}
	return h, err
}

// trackBranches moves the tracking refs. It fails until their commits have their data, and a fetch
// also until it has the bases for their merges.
func (p *puller) trackBranches(h remoteHead) error {
	name, err := p.nameToFetch(p.peer.URL())
	if name == "" && err == nil && p.onlyTrack {
		return fmt.Errorf("%s is a snapshot file, which has no tracking refs: clone it, or pull from it", p.peer.URL())
	}
	if name == "" || err != nil {
		return err
	}
	p.report.Tracking, err = p.trackAll(name, h.refs, len(p.options.Branches) == 0)
	if err != nil {
		return err
	}
	branches := slices.DeleteFunc(slices.Clone(h.refs), func(r ref) bool { return r.Tag })
	for _, r := range branches {
		head, err := p.commit(r.To)
		if err == nil {
			_, err = p.lacksData(head)
		}
		if err != nil {
			return err
		}
	}
	if len(p.expired) > 0 {
		return errRevive
	}
	if !p.onlyTrack || p.basesAreGone {
		return nil
	}
	return p.checkBasesOf(branches)
}

// checkBasesOf returns one [lostBaseError] for the merges of some branches with those of the same names.
func (p *puller) checkBasesOf(branches []ref) error {
	var all lostBaseError
	for _, r := range branches {
		local, ok, err := p.committed.get(r.key)
		if ok {
			err = p.checkBasesAreHere(local.Link, r.To)
		}
		lost, isLost := errors.AsType[lostBaseError](err)
		if unlessCutShort(err) != nil && !isLost {
			return err
		}
		all.commits = append(all.commits, lost.commits...)
		all.virtual = append(all.virtual, lost.virtual...)
	}
	if len(all.commits) > 0 {
		return all
	}
	return nil
}

// fetch is fetchQuietly, and tells those who wait for writes.
func (r *Repo) fetch(ctx context.Context, peer *store.Peer, heads []chunks.Address, options store.FetchOptions, fn func(*state) error) (store.Transfer, error) {
	transfer, err := r.fetchQuietly(ctx, peer, heads, options, fn)
	r.watchers.wake()
	r.auto.poke()
	return transfer, err
}

// fetchQuietly fetches heads and the kept bases that they need, in a transaction that goes on with fn. If that lacks
// the base of a merge, it tries again with what the remote has of that: retention cannot know what others have merged.
func (r *Repo) fetchQuietly(ctx context.Context, peer *store.Peer, heads []chunks.Address, options store.FetchOptions, fn func(*state) error) (store.Transfer, error) {
	foreseen, err := query(ctx, r, func(s *state) ([]*keptBase, error) {
		if options.Lazy {
			return nil, nil
		}
		return s.basesToBring(peer, heads)
	})
	if err != nil && !isLoss(err) {
		return store.Transfer{}, err
	}
	var brought []*keptBase
	for {
		transfer, err := r.fetchWithBases(ctx, peer, heads, slices.Concat(foreseen, brought), options, fn)
		lost, isLost := wantedBases(err)
		if !isLost && isLoss(err) && len(foreseen) > 0 {
			foreseen = nil // The peer may have lost only one of those, and the heads are of use without it.
			continue
		}
		if !isLost {
			return transfer, err
		}
		more, errOffer := offeredBases(ctx, peer, lost)
		more = slices.DeleteFunc(more, func(k *keptBase) bool {
			return slices.ContainsFunc(brought, func(old *keptBase) bool { return slices.Equal(old.commits, k.commits) })
		})
		if errOffer != nil || len(more) == 0 {
			return transfer, cmp.Or(errOffer, err)
		}
		for _, k := range more {
			k.Needed, k.Shared = false, false // Those marks are about the peer's heads.
		}
		brought = append(brought, more...)
	}
}

// isLoss reports whether some chunk cannot be read, and will be no better on another try.
func isLoss(err error) bool {
	return errors.Is(err, chunks.ErrNotFound) || errors.Is(err, chunks.ErrDamaged) || errors.Is(err, chunks.ErrExpired)
}

// fetchWithBases fetches heads and some of the peer's kept bases, in a transaction that goes on with fn.
func (r *Repo) fetchWithBases(ctx context.Context, peer *store.Peer, heads []chunks.Address, bases []*keptBase, options store.FetchOptions, fn func(*state) error) (store.Transfer, error) {
	wanted := slices.Clone(heads)
	for _, k := range bases {
		wanted = append(wanted, k.data)
	}
	return peer.Fetch(ctx, wanted, options, r.inTx(ctx, func(s *state) error {
		s.other = peer
		if err := s.adoptBases(bases); err != nil {
			return err
		}
		return fn(s)
	}))
}
