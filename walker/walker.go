// Package walker finds the chunks that are reachable from some roots.
//
// The collector, verification and transfers all use this one walk. They differ
// in their boundary: the function that says whether to enter a chunk. A walk
// keeps no set of the chunks it has seen. The boundary does that in whatever
// way suits it, such as a bit for each index entry.
//
// A Walker is for one goroutine at a time.
package walker

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
)

// A Graph gives the references of chunks.
type Graph interface {
	// AppendRefs appends to refs the addresses that the chunk at a keeps alive.
	AppendRefs(ctx context.Context, refs []chunks.Address, a chunks.Address) ([]chunks.Address, error)
}

// A Boundary reports whether a walk should enter the chunk at a and go on to
// its references. Having said yes to an address, it must say no from then on.
// An answer of no must be final too: the walk may not ask again.
type Boundary func(a chunks.Address) (enter bool, err error)

// A Walker walks one graph within one boundary.
type Walker struct {
	graph Graph
	enter Boundary

	// recent spares the boundary most repeated questions. Two versions of a
	// tree node share nearly all their children.
	recent   []chunks.Address
	refusals int // how much more often the boundary has said no than yes
}

// A walk begins with room for few recent addresses, and a long one takes up to 4 MiB.
const minRecent, maxRecent = 1 << 9, 1 << 17

// New returns a Walker over graph that stops where enter says no.
func New(graph Graph, enter Boundary) *Walker {
	return &Walker{graph: graph, enter: enter, recent: make([]chunks.Address, minRecent)}
}

// A level is the references of one chunk that are still to be followed.
type level struct {
	from chunks.Address
	refs []chunks.Address
	next int
}

// Walk goes depth first from each root, following references in their order.
// Zero roots are skipped. Following a chunk's last reference takes no memory,
// so a history of any length is walked in constant space if each commit lists
// its parent last. An error names the chunk that led to the failure.
func (w *Walker) Walk(ctx context.Context, roots ...chunks.Address) error {
	stack := []level{{refs: roots}}
	var spare [][]chunks.Address
	for steps := 0; len(stack) > 0; steps++ {
		if steps%1024 == 0 && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		top := &stack[len(stack)-1]
		if len(top.refs) == 0 {
			return nil // There are no roots.
		}
		from, a := top.from, top.refs[top.next]
		top.next++
		if top.next == len(top.refs) {
			if !from.IsZero() {
				spare = append(spare, top.refs[:0])
			}
			stack = stack[:len(stack)-1]
		}

		var buf []chunks.Address
		if len(spare) > 0 {
			buf = spare[len(spare)-1]
		}
		refs, err := w.visit(ctx, buf, a)
		if err != nil && !from.IsZero() {
			return fmt.Errorf("%w (chunk %s refers to it)", err, from.Short())
		}
		if err != nil {
			return err
		}
		if len(refs) > 0 {
			spare = spare[:max(len(spare)-1, 0)]
			stack = append(stack, level{from: a, refs: refs})
		}
	}
	return nil
}

// visit returns the references to follow from a: none if a is past the boundary.
func (w *Walker) visit(ctx context.Context, buf []chunks.Address, a chunks.Address) ([]chunks.Address, error) {
	if *w.slot(&a) == a || a.IsZero() {
		return nil, nil
	}
	enter, err := w.enter(a)
	if err != nil {
		return nil, err
	}
	w.remember(&a, enter)
	if !enter {
		return nil, nil
	}
	return w.graph.AppendRefs(ctx, buf, a)
}

func (w *Walker) slot(a *chunks.Address) *chunks.Address {
	return &w.recent[int(binary.LittleEndian.Uint32(a[:]))&(len(w.recent)-1)]
}

// remember notes that the boundary has been asked about a. If it mostly says no, the walk
// keeps coming back, and more room pays. Otherwise that would only miss the processor's cache.
func (w *Walker) remember(a *chunks.Address, entered bool) {
	if entered {
		w.refusals--
	} else {
		w.refusals++
	}
	if w.refusals > 2*len(w.recent) && len(w.recent) < maxRecent {
		w.recent = make([]chunks.Address, 4*len(w.recent))
	}
	*w.slot(a) = *a
}
