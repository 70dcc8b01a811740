package store

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
)

// hints remembers where some addresses were last found. Each version of a tree node
// repeats the references of the one before, which after many small writes lie in as
// many files. Without a hint, each would cost a search of them all.
//
// A hint may be stale, or come from another store, so it claims nothing: its user
// checks the entry. It mostly outlasts a snapshot, because writers only append files.
var hints [1 << 16]atomic.Uint64 // two bytes of the address, the source, the number

func hintSlot(a chunks.Address) (slot *atomic.Uint64, tag uint64) {
	return &hints[binary.LittleEndian.Uint16(a[16:])], uint64(binary.LittleEndian.Uint16(a[18:]))
}

func hintFor(a chunks.Address) (place, bool) {
	slot, tag := hintSlot(a)
	hint := slot.Load()
	return place{source: int(uint16(hint >> 32)), number: int(uint32(hint))}, hint>>48 == tag
}

func setHint(a chunks.Address, p place) {
	slot, tag := hintSlot(a)
	slot.Store(tag<<48 | uint64(uint16(p.source))<<32 | uint64(uint32(p.number)))
}
