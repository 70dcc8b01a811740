package store

import (
	"context"

	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
)

// progressStep is how many bytes go by between two reports of progress.
const progressStep = 256 << 10

func (c *collector) startStep(step string, total int64) {
	c.progress, c.unreported = Progress{Step: step, Total: total}, 0
	c.tell()
}

func (c *collector) advance(bytes int64) {
	if c.progress.Done += bytes; c.progress.Total > 0 {
		c.progress.Total = max(c.progress.Total, c.progress.Done) // Deltas may have become whole.
	}
	if c.unreported += bytes; c.unreported >= progressStep {
		c.unreported = 0
		c.tell()
	}
}

func (c *collector) tell() {
	if c.options.Progress != nil && !c.locked {
		c.options.Progress(c.progress)
	}
}

// Copied implements [view.Pacer]. Nothing waits under the write lock.
func (c *collector) Copied(ctx context.Context, b *tableset.Builder, bytes int) error {
	if c.advance(int64(bytes)); !c.locked {
		return c.pace.Copied(ctx, b, bytes)
	}
	return context.Cause(ctx)
}

func (s *Snapshot) writes() oldgen.Writes {
	return oldgen.Writes{Sequence: s.roots.Sequence, Newgen: s.size(view.Newgen)}
}

func (s *Store) writes() (oldgen.Writes, error) {
	snap, err := s.Snapshot()
	if err != nil {
		return oldgen.Writes{}, err
	}
	defer snap.Close()
	return snap.writes(), nil
}
