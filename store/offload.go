package store

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/walker"
)

// Offload makes the remote the layer below oldgen, and collects both generations,
// freeing also the live chunks that the remote has. Those are read from there from
// then on. It leaves what strong references from the roots lead to, and all that
// keep leads to. It downloads nothing.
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
	theirs *view
	keep   []chunks.Address
}

// unmarkOffloaded takes back the marks of the chunks that can be left to the remote.
func (c *collector) unmarkOffloaded(ctx context.Context) error {
	ours := &c.frozen.view
	pinned := make(marking, len(ours.sources))
	elsewhere := func(a chunks.Address) (bool, error) {
		has, err := ours.hasLocal(a)
		return !has, err
	}
	if _, err := pinned.reach(ctx, &graph{view: ours}, c.offload.keep, elsewhere); err != nil {
		return err
	}
	roots := []chunks.Address{c.frozen.roots.Committed, c.frozen.roots.Working}
	if _, err := pinned.reach(ctx, &graph{view: ours, strongOnly: true}, roots, elsewhere); err != nil {
		return err
	}
	for i, m := range c.marks {
		for n := range m.live.All() {
			if pinned[i].Has(n) {
				continue
			}
			e, err := m.Entry(n)
			if err != nil {
				return err
			}
			if safe, err := c.offload.canTake(ours, e.Address); err != nil {
				return err
			} else if safe {
				m.unmark(n, e.Size)
			}
		}
	}
	// A writer that refers to one of those meanwhile gets to keep it.
	c.walker = walker.New(&graph{view: ours}, c.enter)
	return nil
}

// canTake reports whether the remote has that very chunk, and with all that it
// refers to here.
func (o *offload) canTake(ours *view, a chunks.Address) (bool, error) {
	if listed, err := o.theirs.has(a); !listed {
		return false, err
	} else if expired, err := ours.expired(a); expired || err != nil {
		return false, err
	}
	expired, err := o.theirs.expired(a)
	return !expired, err
}
