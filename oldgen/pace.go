package store

import (
	"context"
	"time"

	"github.com/gcgen/gcgen/internal/tableset"
)

const (
	// progressStep is how many bytes go by between two reports of progress.
	progressStep = 256 << 10

	// Beside a writer, the collector copies stintSize bytes, and then rests for
	// restFactor times as long as that took.
	stintSize, restFactor = 1 << 20, 3
)

// A stint is the copying since the collector last looked for writers.
type stint struct {
	bytes int64
	start time.Time

	sequence uint64 // of the roots, at that look
	newgen   int64  // its size, at that look
	lead     int64  // half of all that has been copied, less what writers have added
}

// pace counts bytes as copied to b, and sleeps if they come too fast.
func (c *collector) pace(ctx context.Context, b *tableset.Builder, bytes int) error {
	c.advance(int64(bytes))
	if c.stint.bytes += int64(bytes); c.stint.bytes >= stintSize && !c.locked {
		if err := c.giveWay(ctx, b); err != nil {
			return err
		}
	}
	for ; c.limiter != nil && !c.locked && bytes > 0 && ctx.Err() == nil; bytes -= progressStep {
		// Short sleeps overshoot, so let the debt mount up.
		if delay := c.limiter.ReserveN(time.Now(), min(bytes, progressStep)).Delay(); delay > 5*time.Millisecond {
			sleep(ctx, delay)
		}
	}
	return context.Cause(ctx)
}

// giveWay leaves the disk to writers for a while, if there are any: their syncs
// wait for all that the collector has queued. It does so only as long as it copies
// twice as fast as they write, so that they cannot outrun it.
func (c *collector) giveWay(ctx context.Context, b *tableset.Builder) error {
	snap, err := c.store.Snapshot()
	if err != nil {
		return err
	}
	last := c.stint
	c.stint = newStint(snap)
	_ = snap.Close()
	c.stint.lead = last.lead + last.bytes/2 - max(c.stint.newgen-last.newgen, 0)
	if c.stint.sequence == last.sequence || c.stint.lead < 0 {
		return nil
	} else if err := b.Sync(); err != nil {
		return err
	}
	// A long stint was held up by something other than the disk.
	sleep(ctx, min(restFactor*time.Since(last.start), 50*time.Millisecond))
	c.stint.start = time.Now()
	return nil
}

func newStint(snap *Snapshot) stint {
	return stint{start: time.Now(), sequence: snap.roots.Sequence, newgen: snap.size(inNewgen)}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func (c *collector) startStep(step string, total int64) {
	c.progress, c.unreported = Progress{Step: step, Total: total}, 0
	c.tell()
}

func (c *collector) advance(bytes int64) {
	c.progress.Done += bytes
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
