package catalog

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

const (
	hotSlots = 1 << 13
	maxHot   = 512 // bytes of key and value
)

// Hot holds the small entries that have been read repeatedly, each with the version of its map.
// A descent through cached nodes waits for memory at every level, and this does so once. It is
// safe for concurrent use, and the nil Hot holds nothing.
type Hot struct {
	slots [hotSlots]struct {
		entry  atomic.Pointer[hotEntry]
		missed atomic.Uint64 // the hash of the last read that was not held
	}
}

type hotEntry struct {
	root chunks.Address
	prolly.Entry
}

var hotSeed = maphash.MakeSeed()

// get is [prolly.Map.Get] for the map at root.
func (h *Hot) get(c *Catalog, root *chunks.Address, key []byte) (prolly.Entry, bool, error) {
	if h == nil || c.Ctx.Err() != nil {
		return prolly.Open(c.Reader, *root).Get(c.Ctx, key)
	}
	hash := maphash.Bytes(hotSeed, key) ^ binary.LittleEndian.Uint64(root[:])
	slot := &h.slots[hash%hotSlots]
	if held := slot.entry.Load(); held != nil && held.root == *root && bytes.Equal(held.Key, key) {
		return held.Entry, true, nil
	}
	e, ok, err := prolly.Open(c.Reader, *root).Get(c.Ctx, key)
	if n := len(key); ok && n+len(e.Value) <= maxHot && slot.missed.Swap(hash) == hash {
		both := slices.Concat(key, e.Value) // so as not to hold on to the leaf
		slot.entry.Store(&hotEntry{*root, prolly.Entry{Key: both[:n:n], Value: slices.Clip(both[n:]), Link: e.Link}})
	}
	return e, ok, err
}
