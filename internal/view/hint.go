package view

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
)

// Hints remember where some addresses were last found. Each version of a tree node
// repeats the references of the one before, which after many small writes lie in as
// many files. Without a hint, each would cost a search of them all.
//
// A hint may be stale, so it claims nothing: its user checks the entry.
// It mostly outlasts a snapshot, because writers only append files.
type Hints [1 << 16]atomic.Uint64 // two bytes of the address, the source, the number

func (h *Hints) slot(a chunks.Address) (slot *atomic.Uint64, tag uint64) {
	return &h[binary.LittleEndian.Uint16(a[16:])], uint64(binary.LittleEndian.Uint16(a[18:]))
}

func (h *Hints) get(a chunks.Address) (Place, bool) {
	if h == nil {
		return Place{}, false
	}
	slot, tag := h.slot(a)
	hint := slot.Load()
	return Place{Source: int(uint16(hint >> 32)), Number: int(uint32(hint))}, hint>>48 == tag
}

func (h *Hints) set(a chunks.Address, p Place) {
	if h != nil {
		slot, tag := h.slot(a)
		slot.Store(tag<<48 | uint64(uint16(p.Source))<<32 | uint64(uint32(p.Number)))
	}
}
