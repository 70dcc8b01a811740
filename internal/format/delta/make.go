package delta

import (
	"encoding/binary"
	"math"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

// These estimate bytes in a table file. A new reference mostly leads to the same file, and
// is a number. One that a delta could copy mostly does not, and is an address.
const (
	insertedRefCost = 4
	copiedRefCost   = 32
	baseCost        = 40 // of naming the base
	editSize        = 64 // of the steps for one more edit

	// A whole payload shrinks by one factor as a rule, and by the other if it is repetitive.
	// Unlike chunks of such data have much in common too, which is no gain.
	compression, bestCompression = 2, 4
)

// Wear says how far the deltas on one base have come. The zero Wear is before the first.
type Wear struct {
	age  int // how many times they have grown
	cost int // of the last one

	settled bool
}

// Settled returns w for a chunk that has been a delta, and has lost its base. No later
// version waits on the choice, so any delta will do that is smaller than the chunk.
func (w Wear) Settled() Wear { return Wear{age: w.age, cost: math.MaxInt, settled: true} }

// WearOf returns the wear after a delta with that script, so many inserted references,
// and so many bytes of data.
func WearOf(script []byte, refs, data int) Wear {
	in := wire.NewReader(script)
	age := int(min(in.Uvarint(), chunks.MaxSize))
	return Wear{age: age, cost: in.Len() + refs*insertedRefCost + data}
}

// Make returns the delta from base to c, unless c is better stored whole.
//
// Each delta on a base repeats the changes of the one before. If they grow evenly, n of
// them cost half of n times the last, and the cost for each version is least when that
// sum has come to the cost of a whole record.
func Make(base, c chunks.Chunk, wear Wear) (Delta, bool) {
	var d Delta
	var steps []byte
	refMatcher.match(base.Refs, c.Refs, len(c.Refs), func(copied int, inserted []chunks.Ref, moved int) {
		steps = appendStep(steps, copied, len(inserted), moved)
		d.Refs = append(d.Refs, inserted...)
	})
	whole := len(c.Payload)/compression + len(c.Refs)*copiedRefCost
	saved := len(c.Payload)/bestCompression + len(d.Refs)*insertedRefCost + (len(c.Refs)-len(d.Refs))*copiedRefCost - baseCost
	budget := min(saved, max(wear.cost, 2*whole/(wear.age+2)))
	if wear.settled {
		budget = whole
	}
	// It will mostly be the last delta and one more edit.
	d.Data = make([]byte, 0, max(min(wear.cost, budget), 0)+editSize)
	ok := budget > 0 && byteMatcher.match(base.Payload, c.Payload, budget, func(copied int, inserted []byte, moved int) {
		d.Data = append(appendStep(d.Data, copied, len(inserted), moved), inserted...)
	})
	cost := len(steps) + len(d.Refs)*insertedRefCost + len(d.Data)
	if !ok || cost > budget || len(c.Refs) > limit(len(base.Refs), len(d.Refs)) || len(c.Payload) > limit(len(base.Payload), len(d.Data)) {
		return Delta{}, false
	}
	if cost > wear.cost {
		wear.age++
	}
	d.Script = append(binary.AppendUvarint(nil, uint64(wear.age)), steps...)
	return d, true
}
