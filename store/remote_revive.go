package store

import (
	"context"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

// Revive takes back the expiry of some chunks that have expired in the store but not on the
// remote, having fetched what they lead to. It waits for a running collection, and runs one.
func (p *Peer) Revive(ctx context.Context, expired []chunks.Address, options TransferOptions) error {
	s := p.store
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	return s.fetchForGood(ctx, GCOptions{Progress: options.Progress}, func(snap *Snapshot) ([]chunks.Address, error) {
		cut, err := p.theirs.expirables(ctx, expired)
		if m := snap.files.manifest; err == nil && (!m.Lazy || !p.serves(m)) {
			err = p.complete(ctx, cut, options.Progress)
		}
		return cut, err
	}, func() error {
		return s.amend(ctx, func(w *writer, m *manifest.Manifest) (bool, error) {
			return true, denyExpiries(w.base.view.FindLocal, &w.base.view, expired, m.Oldgen, m.Newgen)
		})
	})
}

// ReviveThere is [Peer.Revive] the other way round: it sends what some chunks lead to that have
// expired on the remote but not in the store.
func (p *Peer) ReviveThere(ctx context.Context, expired []chunks.Address, options TransferOptions) error {
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	return p.retry(ctx, func() error {
		snap, err := p.joint()
		if err != nil {
			return err
		}
		defer snap.Close()
		m := p.manifest.Next()
		cut, err := snap.expirables(ctx, expired)
		if err == nil {
			err = denyExpiries(p.theirs.view.Find, &p.theirs.view, expired, m.Remote)
		}
		if err == nil {
			_, err = p.upload(ctx, snap, cut, m, options.Progress)
		}
		if err != nil {
			return err
		}
		return p.change(ctx, m)
	})
}

// expirables returns what the expirable references of some chunks lead to, none of which may
// have expired.
func (s *Snapshot) expirables(ctx context.Context, referrers []chunks.Address) (targets []chunks.Address, _ error) {
	for _, a := range referrers {
		c, err := s.Get(ctx, a)
		if err != nil {
			return nil, err
		} else if expired, err := s.view.Expired(a); err != nil {
			return nil, err
		} else if expired {
			return nil, fmt.Errorf("the data of chunk %s has %w on both sides", a.Short(), chunks.ErrExpired)
		}
		for _, ref := range c.Refs {
			if ref.Expirable {
				targets = append(targets, ref.Address)
			}
		}
	}
	return targets, nil
}

// denyExpiries marks dead, in some lists of the files of v, the expiry records of some chunks.
func denyExpiries(find func(chunks.Address) (view.Place, bool, error), v *view.View, referrers []chunks.Address, lists ...[]manifest.Table) error {
	dead := map[string]bitset.Set{}
	for _, a := range referrers {
		if p, ok, err := find(record.ExpiryAddress(a)); err != nil {
			return err
		} else if src := v.Sources[p.Source]; ok {
			dead[src.Listed.Name] = dead[src.Listed.Name].Union(src.Dead).Union(bitset.Of(p.Number))
		}
	}
	for _, list := range lists {
		for i, t := range list {
			if entries, ok := dead[t.Name]; ok {
				list[i].Dead = entries.Encode()
			}
		}
	}
	return nil
}

// fetchForGood brings chunks into the store that oldgen may come to refer to. It calls fetch,
// promotes what the roots that it returns lead to, and then calls use. No other collection
// comes between.
func (s *Store) fetchForGood(ctx context.Context, options GCOptions, fetch func(*Snapshot) ([]chunks.Address, error), use func() error) error {
	c := newCollector(s, options)
	unlock, err := c.lockCollection(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	snap, err := s.Snapshot()
	if err != nil {
		return err
	}
	c.promote, err = fetch(snap)
	if _ = snap.Close(); err != nil {
		return err
	} else if err := s.note(c.steps(ctx)); err != nil {
		return err
	}
	return use()
}

// complete fetches all that some roots lead to that is not on the local disk and that the remote
// has, also below the chunks that are here.
func (p *Peer) complete(ctx context.Context, roots []chunks.Address, progress func(Progress)) error {
	for len(roots) > 0 {
		snap, err := p.store.Snapshot()
		if err != nil {
			return err
		}
		lacking, err := snap.frontier(ctx, roots...)
		if _ = snap.Close(); err == nil {
			lacking, err = those(lacking, p.theirs.view.Has)
		}
		if err != nil || len(lacking) == 0 {
			return err
		}
		if _, err := p.newFetcher(lacking, progress).run(ctx, func(*Tx) error { return nil }); err != nil {
			return err
		}
		roots = lacking // A fetch stops at a local chunk, below which more may be lacking.
	}
	return nil
}
