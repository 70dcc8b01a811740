// Package cache holds decompressed chunks, and the blocks that they are packed in. A hit takes no lock.
//
// Each address has a few slots that it can take. A hand goes round all slots, and evicts
// the chunks that nobody has used since it last came by.
package cache

import (
	"encoding/binary"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
)

const (
	ways = 4

	// There is a slot for so many bytes of the limit, and each chunk counts for
	// overhead more than its size.
	slotBytes, overhead = 1 << 10, 256
	maxSets             = 1 << 20
)

// An Entry is a chunk in the cache. That never says that a store has it.
type Entry struct {
	address chunks.Address
	used    atomic.Bool

	// Seen is for the cache's user, to note where it has last seen the chunk.
	Seen  atomic.Uint64
	Chunk chunks.Chunk

	// Value is set in place of Chunk by [Cache.PutValue], or beside it by [Cache.PutWith].
	Value any
	size  int64
}

// A Cache is safe for concurrent use.
type Cache struct {
	slots   []atomic.Pointer[Entry]
	offered []atomic.Uint32 // four bytes of each of the addresses last turned away

	limit int64

	mu   sync.Mutex // for changes
	hand int
	size atomic.Int64
}

// New returns a Cache of so many bytes.
func New(limit int64) *Cache {
	slots := ways << bits.Len64(uint64(min(max(limit/slotBytes/ways, 1), maxSets)-1))
	return &Cache{slots: make([]atomic.Pointer[Entry], slots), offered: make([]atomic.Uint32, slots), limit: limit}
}

func (c *Cache) slot(a *chunks.Address) int {
	return int(binary.LittleEndian.Uint32(a[8:])) & (len(c.slots) - 1)
}

func (c *Cache) set(a *chunks.Address) []atomic.Pointer[Entry] {
	return c.slots[c.slot(a)&^(ways-1):][:ways]
}

// Get returns the entry at a, or nil.
func (c *Cache) Get(a *chunks.Address) *Entry {
	set := c.set(a)
	for i := range set {
		if e := set[i].Load(); e != nil && e.address == *a {
			if !e.used.Load() {
				e.used.Store(true)
			}
			return e
		}
	}
	return nil
}

// Chunk is Get for the chunk alone.
func (c *Cache) Chunk(a chunks.Address) (chunks.Chunk, bool) {
	if e := c.Get(&a); e != nil {
		return e.Chunk, true
	}
	return chunks.Chunk{}, false
}

// Offer is Put, but it takes a chunk without references only the second time. So one pass
// through a large map or blob neither takes memory nor evicts what is in use.
func (c *Cache) Offer(a chunks.Address, chunk chunks.Chunk, seen uint64) {
	if tag := binary.LittleEndian.Uint32(a[12:]); len(chunk.Refs) > 0 || c.offered[c.slot(&a)].Swap(tag) == tag {
		c.Put(a, chunk, seen)
	}
}

// Fits reports whether a chunk would evict no other.
func (c *Cache) Fits(chunk chunks.Chunk) bool {
	return c.size.Load()+int64(chunk.Size())+overhead <= c.limit
}

// Put adds a chunk, and keeps its memory.
func (c *Cache) Put(a chunks.Address, chunk chunks.Chunk, seen uint64) {
	c.PutWith(a, chunk, seen, nil)
}

// PutWith is Put with a small note on the chunk.
func (c *Cache) PutWith(a chunks.Address, chunk chunks.Chunk, seen uint64, note any) {
	e := &Entry{address: a, Chunk: chunk, Value: note, size: int64(chunk.Size()) + overhead}
	e.Seen.Store(seen)
	c.put(e)
}

// PutValue adds something other than a chunk, which takes so many bytes. Its key must be no chunk's address.
func (c *Cache) PutValue(key chunks.Address, value any, size int) {
	c.put(&Entry{address: key, Value: value, size: int64(size) + overhead})
}

// Drop makes room by removing the entry at a, if there is one.
func (c *Cache) Drop(a chunks.Address) {
	c.mu.Lock()
	defer c.mu.Unlock()
	set := c.set(&a)
	for i := range set {
		if e := set[i].Load(); e != nil && e.address == a {
			c.store(&set[i], nil)
		}
	}
}

// Limit returns the bytes that c may hold.
func (c *Cache) Limit() int64 { return c.limit }

func (c *Cache) put(e *Entry) {
	a := e.address
	if e.size > c.limit/4 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.size.Load()+e.size > c.limit {
		c.hand = (c.hand + 1) % len(c.slots)
		if old := c.slots[c.hand].Load(); old != nil && !old.used.Swap(false) {
			c.store(&c.slots[c.hand], nil)
		}
	}
	// Its own slot is best, then an empty one, then one that is not in use.
	set, best, bestRank := c.set(&a), 0, -1
	for i := range set {
		rank := 0
		switch old := set[i].Load(); {
		case old == nil:
			rank = 2
		case old.address == a:
			rank = 3
		case !old.used.Load():
			rank = 1
		}
		if rank > bestRank {
			best, bestRank = i, rank
		}
	}
	c.store(&set[best], e)
}

func (c *Cache) store(slot *atomic.Pointer[Entry], e *Entry) {
	if old := slot.Swap(e); old != nil {
		c.size.Add(-old.size)
	}
	if e != nil {
		c.size.Add(e.size)
	}
}
