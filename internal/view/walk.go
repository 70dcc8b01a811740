package view

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/walker"
)

// AppendKept appends the addresses that r keeps alive. An expired chunk keeps
// its expiry record in place of its expirable references.
func (v *View) AppendKept(kept []chunks.Address, r *record.Record) ([]chunks.Address, error) {
	var expired bool
	if slices.ContainsFunc(r.Refs, record.Expirable) {
		var err error
		if expired, err = v.Expired(r.Address); err != nil {
			return nil, err
		} else if expired {
			kept = append(kept, record.ExpiryAddress(r.Address))
		}
	}
	for i := range r.Refs {
		if !expired || !r.Refs[i].Expirable {
			kept = append(kept, r.Refs[i].Address)
		}
	}
	return kept, nil
}

// A Graph is a view as one walk sees it.
type Graph struct {
	reader Reader
	View   *View

	// Known is as for a [Reader].
	Known func(chunks.Address) (chunks.Chunk, bool)

	// StrongOnly leaves out expirable references.
	StrongOnly bool

	// Settled, if set, reports whether a base leads to nothing that the walk wants. The
	// references that a delta copies from it are then left out.
	Settled func(base chunks.Address) bool
}

func (g *Graph) read(ctx context.Context, p Place) (record.Record, error) {
	g.reader.View, g.reader.Known = g.View, g.Known
	if g.Settled != nil {
		if r, err := g.reader.Stored(ctx, p); err != nil || !r.IsDelta() || g.Settled(r.Base) {
			return r, err
		}
	}
	return g.reader.Linked(ctx, p)
}

// AppendRefs implements [walker.Graph].
func (g *Graph) AppendRefs(ctx context.Context, refs []chunks.Address, a chunks.Address) ([]chunks.Address, error) {
	p, err := g.View.Locate(a)
	if err != nil {
		return nil, err
	}
	r, err := g.read(ctx, p)
	if err != nil {
		return nil, err
	}
	if refs, err = g.View.AppendKept(refs, &r); g.StrongOnly {
		refs = slices.DeleteFunc(refs, func(a chunks.Address) bool {
			return slices.Contains(r.Refs, chunks.Ref{Address: a, Expirable: true}) && !slices.Contains(r.Refs, chunks.Ref{Address: a})
		})
	}
	return refs, err
}

// A Marking is a bit for each entry of a view that a walk has come to.
type Marking []bitset.Set

// NewMarking returns an empty Marking of v.
func NewMarking(v *View) Marking { return make(Marking, len(v.Sources)) }

// HasWhole reports whether the walk has come to the chunk at a, and found it whole.
func (m Marking) HasWhole(v *View, a chunks.Address) (bool, error) {
	p, ok, err := v.FindWhole(a)
	return ok && m[p.Source].Has(p.Number), err
}

// Never is the stop of a [Marking.Reach] that goes all the way.
func Never(chunks.Address) (bool, error) { return false, nil }

// Mark sets the bit of p, and reports whether it was clear.
func (m Marking) Mark(v *View, p Place) bool {
	if m[p.Source] == nil {
		m[p.Source] = bitset.New(v.Sources[p.Source].Len())
	} else if m[p.Source].Has(p.Number) {
		return false
	}
	m[p.Source].Add(p.Number)
	return true
}

// Reach marks what some roots lead to in g, short of where stop says so, and
// returns its size.
func (m Marking) Reach(ctx context.Context, g *Graph, roots []chunks.Address, stop func(chunks.Address) (bool, error)) (size int64, err error) {
	err = walker.New(g, func(a chunks.Address) (bool, error) {
		if stop, err := stop(a); stop || err != nil {
			return false, err
		}
		p, err := g.View.Locate(a)
		if err != nil || !m.Mark(g.View, p) {
			return false, err
		}
		e, err := g.View.Entry(p)
		size += e.Size
		return e.Kind == record.Inner, err
	}).Walk(ctx, roots...)
	return size, err
}
