package catalog

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/prolly"
)

const (
	// So many edits are worth reading ahead for. The leaves of more would push each other out of the cache.
	minAhead, maxAhead = 8, 2048

	// leastLead is how many edits ahead a read must be. A nearer one would come too late, and be made twice.
	leastLead = 2
)

// readAhead reads the leaves that the edits fall in, on another core, until stop. The caller
// counts in applied the edits that it has come to.
func (m *Map) readAhead(applied *atomic.Int64) (stop func()) {
	c := m.catalog
	n := m.edits.Buffered()
	pays := n >= minAhead && n <= maxAhead && runtime.GOMAXPROCS(0) > 1
	if c.Ahead == nil || m.Root.IsZero() || !pays {
		return func() {}
	}
	ctx, cancel := context.WithCancel(c.Ctx)
	tree, keys := prolly.Open(c.Ahead(), m.Root), m.edits.BufferedKeys()
	var done sync.WaitGroup
	done.Go(func() {
		for i := 1; i < len(keys); i = max(i+1, int(applied.Load())+leastLead) {
			if _, _, err := tree.Get(ctx, keys[i]); err != nil {
				return // The edit meets it too, unless the tree is the transaction's own.
			}
		}
	})
	return func() {
		cancel()
		done.Wait()
	}
}
