// Package addrindex finds addresses in a list that its user keeps. It takes a
// tenth of the memory of a Go map.
package addrindex

import (
	"encoding/binary"

	"github.com/gcgen/gcgen/chunks"
)

// An Index is a hash table of the numbers of items, counted from 0.
type Index struct {
	// Item returns bytes that begin with the address of an item.
	Item func(n int) []byte

	// A slot is zero, or has a number plus one in the bits that it takes to count the slots. The other
	// bits are some of the address, so that a search seldom looks at a wrong item.
	slots []uint32
}

// slot returns the slot that holds a, or else the free one where it belongs, and the bits of a for it.
func (x *Index) slot(a *chunks.Address) (slot *uint32, tag uint32) {
	numberMask := uint32(len(x.slots) - 1)
	tag = binary.LittleEndian.Uint32(a[8:]) &^ numberMask
	for at := binary.LittleEndian.Uint32(a[4:]); ; at++ {
		slot := &x.slots[at&numberMask]
		if *slot == 0 {
			return slot, tag
		}
		if *slot&^numberMask == tag && chunks.Address(x.Item(int(*slot&numberMask-1))) == *a {
			return slot, tag
		}
	}
}

// Find returns the number of the last item with the address a, or -1.
func (x *Index) Find(a chunks.Address) int {
	if len(x.slots) == 0 {
		return -1
	}
	slot, tag := x.slot(&a)
	return int(*slot&^tag) - 1
}

// Add indexes item n. All before it must have been added.
func (x *Index) Add(n int) {
	unplaced := n
	if 3*n >= 2*len(x.slots) {
		x.slots = make([]uint32, max(64, 2*len(x.slots)))
		unplaced = 0
	}
	for i := unplaced; i <= n; i++ {
		slot, tag := x.slot((*chunks.Address)(x.Item(i)))
		*slot = tag | uint32(i+1)
	}
}
