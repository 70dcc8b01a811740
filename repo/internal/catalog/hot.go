package catalog

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/overflow"
)

const (
	hotSlots    = 1 << 13
	hotVersions = 1 << 10
	maxHot      = 512 // bytes of key and value

	// maxHotEdits is how many edits a map can take at once and keep its hot entries. More would spoil most slots.
	maxHotEdits = hotSlots / 8
)

// Hot holds the small entries that have been read repeatedly. A descent through cached nodes waits
// for memory at every level, and this does so once. It is safe for concurrent use, and the nil Hot holds nothing.
//
// An entry outlasts a write to another key. The versions of a map that follow from one another by known edits
// are a line, and each slot knows the last version that has edited a key of it.
type Hot struct {
	slots [hotSlots]struct {
		entry  atomic.Pointer[hotEntry]
		missed atomic.Uint64 // the hash of the last read that was not held
		edited atomic.Uint64 // the number of a version
	}
	versions [hotVersions]atomic.Pointer[hotVersion]

	numbers atomic.Uint64 // of all versions, in the order in which they were made
	editing sync.Mutex
}

type hotVersion struct {
	root   chunks.Address
	line   uint64 // the number of its first version
	number uint64

	hasNext bool // guarded by Hot.editing
}

type hotEntry struct {
	line, number uint64 // of the version that it was read in
	prolly.Entry
}

var hotSeed = maphash.MakeSeed()

func (h *Hot) versionSlot(root *chunks.Address) *atomic.Pointer[hotVersion] {
	return &h.versions[binary.LittleEndian.Uint32(root[:])%hotVersions]
}

// version returns what is known of the map at root. If that is nothing, it begins a line.
func (h *Hot) version(root *chunks.Address) *hotVersion {
	slot := h.versionSlot(root)
	if v := slot.Load(); v != nil && v.root == *root {
		return v
	}
	number := h.numbers.Add(1)
	v := &hotVersion{root: *root, line: number, number: number}
	slot.Store(v)
	return v
}

// hash differs between lines, so that maps with the same keys do not share their slots.
func (v *hotVersion) hash(key []byte) uint64 { return maphash.Bytes(hotSeed, key) + v.line }

// get is [prolly.Map.Get] for the map at root.
func (h *Hot) get(c *Catalog, root *chunks.Address, key []byte) (prolly.Entry, bool, error) {
	if h == nil || c.Ctx.Err() != nil {
		return prolly.Open(c.Reader, *root).Get(c.Ctx, key)
	}
	v := h.version(root)
	hash := v.hash(key)
	slot := &h.slots[hash%hotSlots]
	if held := slot.entry.Load(); held != nil && held.line == v.line && bytes.Equal(held.Key, key) {
		editedBetween := slot.edited.Load() > min(held.number, v.number)
		if !editedBetween || held.number == v.number {
			return held.Entry, true, nil
		}
	}
	e, ok, err := prolly.Open(c.Reader, *root).Get(c.Ctx, key)
	if n := len(key); ok && n+len(e.Value) <= maxHot && slot.missed.Swap(hash) == hash {
		both := slices.Concat(key, e.Value) // so as not to hold on to the leaf
		slot.entry.Store(&hotEntry{v.line, v.number, prolly.Entry{Key: both[:n:n], Value: slices.Clip(both[n:]), Link: e.Link}})
	}
	return e, ok, err
}

// noteEdits says that two maps differ in no other keys than those of some edits. That is true of their
// addresses for good, whatever becomes of the transaction.
func (h *Hot) noteEdits(from, to chunks.Address, edits *overflow.Set) {
	if h == nil || from == to || edits.Overflowed() || edits.Buffered() > maxHotEdits {
		return
	}
	last := h.versionSlot(&from).Load()
	if last == nil || last.root != from {
		return // Nobody has read it.
	}
	h.editing.Lock()
	defer h.editing.Unlock()
	if last.hasNext {
		return // A line cannot fork: an edit on one side would not show on the other.
	}
	last.hasNext = true
	next := &hotVersion{root: to, line: last.line, number: h.numbers.Add(1)}
	for _, key := range edits.BufferedKeys() {
		h.slots[next.hash(key)%hotSlots].edited.Store(next.number)
	}
	h.versionSlot(&to).Store(next)
}
