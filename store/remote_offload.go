package store

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/walker"
)

// Offload makes the remote the layer below oldgen, and collects both generations,
// freeing also the live chunks that the remote has. Those are read from there from
// then on. It leaves what strong references from the roots lead to, and all that
// keep or a chunk that the remote lacks leads to, and fetches what the store lacks of keep.
//
// Before it frees anything, it pins that on the remote, and checks the remote's copy of
// every live chunk. It fails if it would give away a chunk that has expired there but not
// here, and with [ErrRemoteMoved] if a collection there takes one first.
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
	if err := p.attach(ctx, lazy, options.Progress); err != nil {
		return GCReport{}, err
	} else if err := p.complete(ctx, keep, options.Progress); err != nil {
		return GCReport{}, err
	}
	defer p.client.ClearDownloads(true)
	c := newCollector(s, GCOptions{Oldgen: true, Progress: options.Progress})
	c.offload = &offload{peer: p, theirs: &p.theirs.view, keep: keep}
	start := time.Now()
	unlock, err := c.lockCollection(ctx)
	if err != nil {
		return c.report, err
	}
	defer unlock() // Until the pin is narrowed, no other offload may come to need more.
	if err = s.note(c.steps(ctx)); err == nil {
		// Only now does the store need no more than that. A pin that is too wide does no harm.
		_ = p.pin(ctx, c.offload.needed, false)
	}
	c.report.Duration = time.Since(start)
	return c.report, err
}

type offload struct {
	peer   *Peer
	theirs *view.View // as the store lists it
	keep   []chunks.Address
	needed []chunks.Address // of the remote, afterwards
}

// secure pins what the store will need of the remote once only some chunks stay, and checks the
// remote's copies. Those of the chunks that stay count too: what is dropped may refer to them,
// and a later collection frees them without asking.
func (c *collector) secure(ctx context.Context, stay view.Marking) error {
	ours, p := &c.frozen.view, c.offload.peer
	needed, err := frontierOf(ctx, ours, []chunks.Address{c.frozen.roots.Committed, c.frozen.roots.Working}, func(p view.Place) bool {
		return stay[p.Source].Has(p.Number)
	})
	if err != nil {
		return err
	}
	// Oldgen may refer to a chunk that stays in newgen, and a plain collection would not see that.
	for _, m := range c.marks {
		for n := range m.keep.All() {
			e, err := m.Entry(n)
			if err != nil {
				return err
			}
			needed = append(needed, e.Address)
		}
	}
	if c.offload.needed, err = those(needed, c.offload.theirs.Has); err != nil {
		return err
	} else if err := p.pin(ctx, c.offload.needed, true); err != nil {
		return err
	}
	return p.retry(ctx, func() error {
		theirs := &p.theirs.view
		wanted := view.NewMarking(theirs)
		err := c.eachOther(view.NewMarking(ours), func(_ *marks, _ int, e record.Entry) error {
			at, ok, err := theirs.Find(e.Address)
			if ok {
				wanted.Mark(theirs, at)
			}
			return err
		})
		if err != nil {
			return err
		}
		return p.checkCopies(ctx, wanted, c.options.Progress)
	})
}

// unmarkOffloaded takes back the marks of the chunks that can be left to the remote.
func (c *collector) unmarkOffloaded(ctx context.Context) error {
	ours := &c.frozen.view
	stay := view.NewMarking(ours)
	elsewhere := func(a chunks.Address) (bool, error) {
		has, err := ours.HasLocal(a)
		return !has, err
	}
	if _, err := stay.Reach(ctx, &view.Graph{View: ours}, c.offload.keep, elsewhere); err != nil {
		return err
	}
	roots := []chunks.Address{c.frozen.roots.Committed, c.frozen.roots.Working}
	if _, err := stay.Reach(ctx, &view.Graph{View: ours, StrongOnly: true}, roots, elsewhere); err != nil {
		return err
	}
	// What the remote lacks stays whole, for a later write may come to share it.
	err := c.eachOther(stay, func(_ *marks, _ int, e record.Entry) error {
		safe, err := c.offload.canTake(ours, e)
		if !safe && err == nil {
			_, err = stay.Reach(ctx, &view.Graph{View: ours}, []chunks.Address{e.Address}, elsewhere)
		}
		return err
	})
	if err == nil {
		err = c.secure(ctx, stay)
	}
	if err != nil {
		return err
	}
	// A writer that refers to one of the rest meanwhile gets to keep it.
	c.walker = walker.New(&view.Graph{View: ours}, c.enter)
	return c.eachOther(stay, func(m *marks, n int, e record.Entry) error {
		m.unmark(n, e.Size)
		return nil
	})
}

// eachOther calls fn for each live chunk that is not in stay.
func (c *collector) eachOther(stay view.Marking, fn func(m *marks, n int, e record.Entry) error) error {
	for i, m := range c.marks {
		for n := range m.live.All() {
			if stay[i].Has(n) {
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
