package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

// Revive takes back the expiry of some chunks that have expired in the store but not on the
// remote, having fetched what they lead to. It waits for a running collection, and runs one.
// If one of them is a horizon, the chunks just beyond become horizons in its place.
func (p *Peer) Revive(ctx context.Context, expired []chunks.Address, options TransferOptions) error {
	s := p.store
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	// Until the expiries are gone nothing leads to the data, so no other collection may come between.
	unlock, err := s.lockCollection(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	needs, err := p.neededToRevive(ctx, expired)
	if err != nil {
		return err
	}
	if err := s.complete(ctx, p.conn, needs.fetch, needs.horizons, telling(options.Progress)); err != nil {
		return err
	}
	if err := p.checkWhole(ctx, needs.fetch); err != nil {
		return err
	}
	// The expired chunks may be in oldgen, so their data must go there too.
	c := newCollection(s, GCOptions{Progress: options.Progress})
	c.promote = needs.promote
	if err := c.run(ctx); err != nil {
		return err
	}
	return s.amend(ctx, func(base *Snapshot, m *manifest.Manifest) (bool, error) {
		expiries, err := view.CutsOf(base.view, expired, base.view.FindLocal)
		expiries.Deny(base.view, m.Oldgen, m.Newgen)
		return true, err
	})
}

// A revival is what it takes to give some chunks their data again.
type revival struct {
	fetch    []chunks.Address // with all that they lead to
	horizons []chunks.Address // those of them that arrive without it
	promote  []chunks.Address // all that the chunks will refer to
}

func (p *Peer) neededToRevive(ctx context.Context, expired []chunks.Address) (needs revival, _ error) {
	snap, err := p.store.wholeSnapshot(ctx)
	if err != nil {
		return needs, err
	}
	defer snap.Close()
	data, others, err := p.theirs().referencesOf(ctx, expired, snap.view)
	if err != nil {
		return needs, err
	}
	needs.horizons, err = view.Those(others, snap.view.LacksLocal)
	if err != nil {
		return needs, err
	}

	var absent []chunks.Address
	needs.fetch = data
	if snap.view.Lazy && p.serves(snap.files.manifest) {
		needs.fetch, err = view.Those(data, snap.view.Lacks) // It reads the rest from there.
	} else {
		// Until the chunks themselves are here, an expiry on the store's own remote counts for them.
		absent, err = view.Those(expired, snap.view.LacksLocal)
	}
	needs.horizons = slices.DeleteFunc(needs.horizons, func(a chunks.Address) bool { return slices.Contains(expired, a) })
	needs.fetch = slices.Concat(needs.fetch, absent, needs.horizons)
	needs.promote = slices.Concat(data, others, absent)
	return needs, err
}

// checkWhole fails unless the store can count on all that some chunks lead to. The other side
// may have lost part of that, without having expired it.
func (p *Peer) checkWhole(ctx context.Context, roots []chunks.Address) error {
	snap, err := p.store.wholeSnapshot(ctx)
	if err != nil {
		return err
	}
	defer snap.Close()
	edge, err := view.Frontier(ctx, snap.view, roots, func(view.Place) bool { return true })
	if err != nil {
		return err
	}
	for _, a := range edge {
		if left, err := snap.leftToRemote(a); !left || err != nil {
			lack := fmt.Errorf("%s has lost data that has expired here: %w", p.URL(), view.NotFound(a))
			return cmp.Or(err, cause.BeyondRepair.Mark(lack))
		}
	}
	return nil
}

// ReviveThere is [Peer.Revive] the other way round: it sends what some chunks lead to that have
// expired on the remote but not in the store.
func (p *Peer) ReviveThere(ctx context.Context, expired []chunks.Address, options TransferOptions) error {
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	snap, err := p.store.syncedSnapshot(ctx)
	if err != nil {
		return err
	}
	defer snap.Close()
	return p.conn.Retry(ctx, func() error {
		if err := p.checkIdentity(snap.files.manifest); err != nil {
			return err
		}
		both := p.joint(snap)
		data, others, err := both.referencesOf(ctx, expired, p.conn.View)
		if err != nil {
			return err
		}
		// The upload sends these records only with a chunk that the remote lacks.
		from := both.view.With(record.HorizonsOf(others))
		return p.conn.Revive(ctx, from, expired, slices.Concat(data, others), telling(options.Progress))
	})
}

// referencesOf returns the references of some chunks that are cut on the other side: the expirable ones,
// and the others of those chunks that are horizons there. It fails if one of the chunks has expired in r.
func (r *reader) referencesOf(ctx context.Context, referrers []chunks.Address, otherSide *view.View) (expirable, others []chunks.Address, _ error) {
	for _, a := range referrers {
		c, errGet := r.get(ctx, r.view, &a, lookup)
		expired, errExpired := r.expired(ctx, a)
		horizon, errHorizon := otherSide.IsHorizon(a)
		if err := cmp.Or(errGet, errExpired, errHorizon); err != nil {
			return nil, nil, err
		}
		if expired {
			return nil, nil, fmt.Errorf("the data of chunk %s has %w on both sides", a.Short(), chunks.ErrExpired)
		}
		for _, ref := range c.Refs {
			if ref.Expirable {
				expirable = append(expirable, ref.Address)
			} else if horizon {
				others = append(others, ref.Address)
			}
		}
	}
	return expirable, union(others, nil), nil
}
