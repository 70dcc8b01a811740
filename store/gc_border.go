package store

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/tablefile"
)

// A border tells a plain collection where newgen ends.
//
// Nearly all the references of a new tree node lead to oldgen, all over it. To find
// each one there would read the whole index of a large store for a small change.
// There is no need: what is freed depends only on the search of newgen, which is
// exact. Oldgen is asked only so that a missing chunk stops the collection, and for
// that the first bytes of the address will do.
type border struct {
	view   *view
	filter bitset.Set // An address whose bit is clear is not in newgen.
	older  []*source

	lastOld   int // in older, where the last chunk was
	lastYoung atomic.Uint64
}

// newBorder returns the border in v, or nil if it would not pay: when newgen has
// more entries than the rest, or some that cannot be read.
func newBorder(v *view) *border {
	b := &border{view: v}
	var young, old int
	for _, src := range v.sources {
		if src.layer == inNewgen {
			young += src.Len()
		} else {
			b.older, old = append(b.older, src), old+src.Len()
		}
	}
	if young >= old {
		return nil
	}
	b.filter = bitset.New(8*young + 1)
	for _, src := range v.sources[len(b.older):] {
		for n := range src.Len() {
			e, err := src.Entry(n)
			if err != nil {
				return nil
			}
			b.filter.Add(b.bit(e.Address))
		}
	}
	return b
}

func (b *border) bit(a chunks.Address) int {
	return int(binary.LittleEndian.Uint64(a[8:]) % uint64(64*len(b.filter)))
}

// beyond reports whether the chunk at a is surely not in newgen, and seems to be in
// an older layer. In any doubt it says no, which leaves the rest to [view.find].
func (b *border) beyond(a chunks.Address) bool {
	if b.filter.Has(b.bit(a)) {
		if _, young, err := b.view.search(a, len(b.older), len(b.view.sources), &b.lastYoung); young || err != nil {
			return false
		}
	}
	for k := range b.older {
		i := (b.lastOld + k) % len(b.older)
		if table, ok := b.older[i].Source.(*tablefile.Table); ok {
			if n, _ := table.Guess(a); n >= 0 && !b.older[i].dead.Has(n) {
				b.lastOld = i
				return true
			}
		}
	}
	return false
}
