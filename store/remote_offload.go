package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/walker"
)

// Offload makes the remote the layer below oldgen, and collects both generations,
// freeing also the live chunks that the remote has. Those are read from there from
// then on. It leaves what strong references from the roots lead to, and all that
// keep or a chunk that the remote lacks leads to. It downloads nothing. It fails if
// it would give away a chunk that has expired there but not here.
func (p *Peer) Offload(ctx context.Context, keep []chunks.Address, options TransferOptions) (GCReport, error) {
	s := p.store
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return GCReport{}, err
	}
	defer end()
	snap, err := s.Snapshot()
	if err != nil {
		return GCReport{}, err
	}
	lazy := snap.files.manifest.Lazy
	_ = snap.Close()
	if err := p.attach(ctx, lazy); err != nil {
		return GCReport{}, err
	} else if err := p.client.CheckTables(ctx, p.manifest.Remote); err != nil {
		return GCReport{}, err
	}
	defer p.client.ClearDownloads(true)
	c := newCollector(s, GCOptions{Oldgen: true, Progress: options.Progress})
	c.offload = &offload{theirs: &p.theirs.view, keep: keep}
	return c.run(ctx)
}

type offload struct {
	theirs *view.View
	keep   []chunks.Address
}

// unmarkOffloaded takes back the marks of the chunks that can be left to the remote.
func (c *collector) unmarkOffloaded(ctx context.Context) error {
	ours := &c.frozen.view
	pinned := view.NewMarking(ours)
	elsewhere := func(a chunks.Address) (bool, error) {
		has, err := ours.HasLocal(a)
		return !has, err
	}
	if _, err := pinned.Reach(ctx, &view.Graph{View: ours}, c.offload.keep, elsewhere); err != nil {
		return err
	}
	roots := []chunks.Address{c.frozen.roots.Committed, c.frozen.roots.Working}
	if _, err := pinned.Reach(ctx, &view.Graph{View: ours, StrongOnly: true}, roots, elsewhere); err != nil {
		return err
	}
	// What the remote lacks stays whole, for a later write may come to share it.
	err := c.eachUnpinned(pinned, func(_ *marks, _ int, e record.Entry) error {
		safe, err := c.offload.canTake(ours, e)
		if !safe && err == nil {
			_, err = pinned.Reach(ctx, &view.Graph{View: ours}, []chunks.Address{e.Address}, elsewhere)
		}
		return err
	})
	if err != nil {
		return err
	}
	// A writer that refers to one of the rest meanwhile gets to keep it.
	c.walker = walker.New(&view.Graph{View: ours}, c.enter)
	return c.eachUnpinned(pinned, func(m *marks, n int, e record.Entry) error {
		m.unmark(n, e.Size)
		return nil
	})
}

func (c *collector) eachUnpinned(pinned view.Marking, fn func(m *marks, n int, e record.Entry) error) error {
	for i, m := range c.marks {
		for n := range m.live.All() {
			if pinned[i].Has(n) {
				continue
			}
			e, err := m.Entry(n)
			if err == nil {
				err = fn(m, n, e)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// canTake reports whether the remote has that very chunk. Expiry records stay,
// since one on the remote does not count for a chunk that is here.
func (o *offload) canTake(ours *view.View, e record.Entry) (bool, error) {
	if listed, err := o.theirs.Has(e.Address); !listed || e.Kind != record.Inner {
		return listed && e.Kind == record.Leaf, err
	}
	here, errHere := ours.Expired(e.Address)
	there, err := o.theirs.Expired(e.Address)
	if err = cmp.Or(errHere, err); err == nil && there && !here {
		// Keeping it would not do: a collection stops at the chunks above it.
		err = fmt.Errorf("on the remote, the data of chunk %s has %w, so this store must keep it", e.Address.Short(), chunks.ErrExpired)
	}
	return err == nil, err
}
