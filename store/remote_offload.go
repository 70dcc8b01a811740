package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/progress"
	"github.com/gcgen/gcgen/internal/view"
)

// Offload makes the remote the layer below oldgen, and collects both generations,
// freeing also the live chunks that the remote has. Those are read from there from
// then on. It leaves what strong references from the roots lead to, and all that
// keep or a chunk that the remote lacks leads to, and fetches what the store lacks of keep.
//
// Before it frees anything, it checks the remote's copy of every live chunk, and pins
// there what the store will need. It fails if it would give away a chunk that has expired there
// but not here, and with [ErrRemoteMoved] if a collection there takes one first.
//
// From then on the store counts only on what its pin covers. A transaction that refers to any
// other chunk of the remote fetches it, and a lazy clone fetches as any store does.
func (p *Peer) Offload(ctx context.Context, keep []chunks.Address, options TransferOptions) (GCReport, error) {
	s := p.store
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return GCReport{}, err
	}
	defer end()
	if err := p.conn.Client.RefuseReadOnly(ctx); err != nil {
		return GCReport{}, err
	}
	o := &offload{Peer: p, keep: keep, tell: telling(options.Progress)}
	if err := o.prepare(ctx); err != nil {
		return GCReport{}, err
	}
	defer p.conn.Client.ClearDownloads(true)
	defer p.conn.ReleaseLinks()

	unlock, err := s.lockCollection(ctx)
	if err != nil {
		return GCReport{}, err
	}
	defer unlock() // Until the pin is narrowed, no other offload may come to need more.
	c := newCollection(s, GCOptions{Oldgen: true, Progress: options.Progress})
	c.spare = o.spare
	if err := c.run(ctx); err != nil {
		return c.report, err
	}
	_ = p.narrowPin(ctx) // A pin that is too wide does no harm.
	return c.report, nil
}

// An offload is one call of [Peer.Offload].
type offload struct {
	*Peer
	keep []chunks.Address
	tell progress.Func
}

// prepare brings the store's listing up to date, if it has one, and fetches what is to stay.
func (o *offload) prepare(ctx context.Context) error {
	m, err := o.store.manifest()
	if err != nil {
		return err
	}
	if err := o.checkIdentity(m); err != nil {
		return err
	}
	if err := o.checkAttachable(); err != nil || len(m.Remote) == 0 {
		return err
	}
	if err := o.attach(ctx, o.tell, nil); err != nil {
		return err
	}
	return o.store.complete(ctx, o.conn, o.keep, nil, o.tell)
}

// spare returns the live records of a collection that can be left to the remote, having checked and
// pinned them there.
func (o *offload) spare(ctx context.Context, frozen *Snapshot, live view.Marking) (view.Marking, error) {
	ours := frozen.view
	stay, err := o.staying(ctx, frozen, live)
	if err != nil {
		return nil, err
	}
	// The pin names the chunks at which the store will go over to the remote.
	edge, err := view.Frontier(ctx, ours, frozen.rootList(), stay.Has)
	if err != nil {
		return nil, err
	}
	edge, err = view.Those(edge, o.canPin)
	if err != nil {
		return nil, err
	}
	needs, err := o.survey(ctx)
	if err != nil {
		return nil, err
	}
	if len(needs.gone) > 0 {
		return nil, ErrRemoteMoved // It has been collected since prepare.
	}
	needs.there = union(needs.there, edge)
	needs.drops = true

	// The copies of the chunks that stay count too: what is dropped may refer to them,
	// and a later collection frees them without asking.
	check := func(peer.Cover) error {
		return o.conn.CheckCopies(ctx, o.conn.NewCover(), frozen.local(ctx), live, o.tell)
	}
	cover, err := o.widenPin(ctx, needs, check, nil)
	if err != nil {
		return nil, err
	}
	spare := view.NewMarking(ours)
	err = live.Each(ours, func(p view.Place, e record.Entry) error {
		if stay.Has(p) {
			return nil
		}
		covered, err := cover.Has(e.Address)
		if covered {
			spare.Mark(ours, p)
		}
		return err
	})
	return spare, err
}

// canPin reports whether the remote has a chunk at a. An expiry record is none: a push may take
// it back, and a pin that named it would then stop every collection there.
func (o *offload) canPin(a chunks.Address) (bool, error) {
	p, there, err := o.conn.View.Find(a)
	if !there {
		return false, err
	}
	e, err := o.conn.View.Entry(p)
	return e.Kind != record.Expiry, err
}

// union returns the addresses of two lists, each once.
func union(a, b []chunks.Address) []chunks.Address {
	all := slices.Concat(a, b)
	slices.SortFunc(all, func(a, b chunks.Address) int { return slices.Compare(a[:], b[:]) })
	return slices.Compact(all)
}

// staying returns the live records that must stay on the local disk.
func (o *offload) staying(ctx context.Context, frozen *Snapshot, live view.Marking) (view.Marking, error) {
	ours := frozen.view
	stay, err := view.ReachLocal(ctx, ours, o.keep...)
	if err != nil {
		return nil, err
	}
	// A walk of strong references leaves marks above what it has not seen, so it needs its own.
	strong := view.NewMarking(ours)
	if _, err := strong.Reach(ctx, &view.Graph{View: ours, Cut: view.Always}, frozen.rootList(), ours.LacksLocal); err != nil {
		return nil, err
	}
	// What the remote lacks stays whole, for a later write may come to share it.
	err = live.Each(ours, func(p view.Place, e record.Entry) error {
		if stay.Has(p) || strong.Has(p) {
			return nil
		}
		if there, err := o.remoteCanTake(ours, e); there || err != nil {
			return err
		}
		_, err := stay.Reach(ctx, &view.Graph{View: ours}, []chunks.Address{e.Address}, ours.LacksLocal)
		return err
	})
	for i := range stay {
		stay[i] = stay[i].Union(strong[i])
	}
	return stay, err
}

// remoteCanTake reports whether the remote has that very chunk. Expiry records stay,
// since one on the remote does not count for a chunk that is here.
func (o *offload) remoteCanTake(ours *view.View, e record.Entry) (bool, error) {
	theirs := o.conn.View
	listed, err := theirs.Has(e.Address)
	if !listed || e.Kind != record.Inner {
		return listed && e.Kind == record.Leaf, err
	}
	expiredThere, err := theirs.Expired(e.Address)
	if err != nil || !expiredThere {
		return err == nil, err
	}
	if expiredHere, err := ours.Expired(e.Address); expiredHere || err != nil {
		return expiredHere, err
	}
	// Keeping it would not do: a collection stops at the chunks above it.
	return false, fmt.Errorf("on the remote, the data of chunk %s has %w, so this store must keep it", e.Address.Short(), chunks.ErrExpired)
}
