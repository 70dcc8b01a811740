package store

import (
	"context"
	"maps"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/view"
)

// A survey says what some local records need of a remote, at one moment.
type survey struct {
	was  *manifest.Manifest // the store's
	upTo view.Position      // where newgen ended

	// there has the chunks that the remote has.
	there []chunks.Address

	// gone has the chunks that the store has counted on so far, and the remote lacks.
	gone map[chunks.Address]bool

	// lost has the chunks that the remote lacks, and the store had lost before.
	lost []chunks.Address

	// expired has the local chunks that count as expired only because the remote says so.
	expired []chunks.Address

	// related says that the remote has any chunk of the needs, at either end.
	related bool

	// drops says that there also has chunks which are local, and are about to be dropped.
	drops bool
}

// survey surveys all local records, garbage too: a write may bring any of it back to life.
func (p *Peer) survey(ctx context.Context) (*survey, error) {
	snap, err := p.store.syncedSnapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	return p.surveyOf(ctx, snap, view.LocalEntries(snap.view))
}

// goneAndLive returns the chunks that the remote lacks, and that the roots lead to without the
// expirable references of the chunks for which cut says yes.
func (p *Peer) goneAndLive(ctx context.Context, snap *Snapshot, cut func(chunks.Address) (bool, error)) ([]chunks.Address, error) {
	live := view.NewMarking(snap.view)
	if _, err := live.Reach(ctx, &view.Graph{View: snap.view, Cut: cut}, snap.rootList(), snap.view.LacksLocal); err != nil {
		return nil, err
	}
	found, err := p.surveyCut(ctx, snap, live, cut)
	if err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(found.gone)), nil
}

// surveyOf surveys some local records.
func (p *Peer) surveyOf(ctx context.Context, snap *Snapshot, records view.Marking) (*survey, error) {
	return p.surveyCut(ctx, snap, records, view.Never)
}

// surveyCut is surveyOf without the expirable references of the chunks for which cut says yes.
func (p *Peer) surveyCut(ctx context.Context, snap *Snapshot, records view.Marking, cut func(chunks.Address) (bool, error)) (*survey, error) {
	found := &survey{was: snap.files.manifest, upTo: view.EndOf(snap.view), gone: map[chunks.Address]bool{}}
	theirs := p.conn.View
	seen := map[chunks.Address]bool{}
	note := func(need view.Need) error {
		if need.IsExpiry() {
			found.expired = append(found.expired, need.From)
			return nil
		}
		if need.Expirable {
			if skip, err := cut(need.From); skip || err != nil {
				return err
			}
		}
		if seen[need.To] {
			return nil
		}
		there, err := theirs.Has(need.To)
		if err != nil {
			return err
		}
		if !there {
			return found.noteLack(snap, theirs, need)
		}
		seen[need.To] = true
		found.there = append(found.there, need.To)
		found.related = true
		return nil
	}
	if err := snap.view.EachNeed(ctx, records, note); err != nil {
		return nil, err
	}
	// A root is a reference too.
	for _, root := range snap.rootList() {
		local, err := snap.view.HasLocal(root)
		if !local && err == nil && !root.IsZero() {
			err = note(view.Need{To: root})
		}
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// noteLack notes a need that the remote lacks.
func (found *survey) noteLack(snap *Snapshot, theirs *view.View, need view.Need) error {
	countedOn, err := snap.leftToRemote(need.To)
	if err != nil {
		return err
	}
	if !countedOn && !snap.relocated() {
		found.lost = append(found.lost, need.To)
		return nil
	}
	found.gone[need.To] = true
	isThere, err := theirs.Has(need.From)
	found.related = found.related || isThere
	return err
}

// publishSurveyed publishes a listing that was made for a survey, as [Peer.publishListing] does. It
// fails with [ErrRemoteMoved] if the writes since the survey need more than the listing holds.
func (p *Peer) publishSurveyed(ctx context.Context, needs *survey, l listing, fn func(*Tx) error) error {
	return p.publishListing(ctx, func(base *Snapshot) (listing, error) {
		now, was := base.files.manifest, needs.was
		if now.RemoteURL != was.RemoteURL || now.RemoteGeneration != was.RemoteGeneration {
			return l, ErrRemoteMoved // Another process has attached meanwhile.
		}
		since, err := p.surveyOf(ctx, base, needs.upTo.Since(base.view))
		if err != nil {
			return l, err
		}
		for a := range since.gone {
			if _, known := needs.gone[a]; !known {
				return l, ErrRemoteMoved
			}
		}
		if l.lazy || l.pin.Name == "" {
			return l, nil
		}
		uncovered, err := view.Those(since.there, l.cover.Lacks)
		if err == nil && len(uncovered) > 0 {
			err = ErrRemoteMoved
		}
		return l, err
	}, fn)
}
