package store

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/gcgen/gcgen/chunks"
)

// A cache holds decompressed chunks. It never says that the store has a chunk:
// each entry notes where it was last seen, and a snapshot that cannot tell from
// that must look for itself.
type cache struct {
	mu          sync.Mutex
	entries     *simplelru.LRU[chunks.Address, cached]
	size, limit int64

	known func(chunks.Address) (chunks.Chunk, bool) // for a [view.Reader]
}

type cached struct {
	chunk chunks.Chunk

	// Any snapshot of these files has the chunk, if it has this many records of
	// the journal.
	files      uint64
	journalLen int
}

func (c cached) size() int64 { return int64(c.chunk.Size()) + 256 }

func newCache(limit int64) *cache {
	entries, _ := simplelru.NewLRU[chunks.Address, cached](math.MaxInt, nil) // Only a size below 1 fails.
	c := &cache{entries: entries, limit: limit}
	c.known = func(a chunks.Address) (chunks.Chunk, bool) {
		entry, ok := c.get(a)
		return entry.chunk, ok
	}
	return c
}

func (c *cache) get(a chunks.Address) (cached, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Get(a)
}

func (c *cache) put(a chunks.Address, entry cached) {
	if entry.size() > c.limit/4 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.entries.Contains(a) {
		c.size += entry.size()
	}
	c.entries.Add(a, entry)
	for c.size > c.limit {
		_, oldest, _ := c.entries.RemoveOldest()
		c.size -= oldest.size()
	}
}
