package oldgen

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

const (
	// Beside a writer, the collector copies stintSize bytes, and then rests for
	// restFactor times as long as that took.
	stintSize, restFactor = 1 << 20, 3

	// leastLead is how many times as fast as they write it copies, at least, if it can.
	leastLead = 8

	// burstSize is how far copying may run ahead of a limit on its rate.
	burstSize = 256 << 10
)

// Writes says how far a store's writers have come. Not for users.
type Writes struct {
	Sequence uint64 // of the roots
	Newgen   int64  // its size
}

// A Pace slows a collection's copying. Not for users.
type Pace struct {
	limiter *rate.Limiter // or nil
	look    func() (Writes, error)

	// A stint is the copying since the last look.
	seen  Writes
	start time.Time
	bytes int64
	lead  int64 // its share of all that has been copied, less what writers have added
}

// NewPace returns a Pace that starts now, and calls look to notice writers. A rate of
// 0 is no limit. Not for users.
func NewPace(bytesPerSecond int64, now Writes, look func() (Writes, error)) *Pace {
	p := &Pace{look: look, seen: now, start: time.Now()}
	if bytesPerSecond > 0 {
		p.limiter = rate.NewLimiter(rate.Limit(bytesPerSecond), burstSize)
	}
	return p
}

// Copied counts bytes as copied to b, and sleeps if they come too fast.
func (p *Pace) Copied(ctx context.Context, b *tableset.Builder, bytes int) error {
	p.bytes += int64(bytes)
	if p.bytes >= stintSize {
		if err := p.giveWay(ctx, b); err != nil {
			return err
		}
	}
	for ; p.limiter != nil && bytes > 0 && ctx.Err() == nil; bytes -= burstSize {
		// Short sleeps overshoot, so let the debt mount up.
		if delay := p.limiter.ReserveN(time.Now(), min(bytes, burstSize)).Delay(); delay > 5*time.Millisecond {
			sleep(ctx, delay)
		}
	}
	return context.Cause(ctx)
}

// giveWay leaves the disk to writers for a while, if there are any: their syncs
// wait for all that the collector has queued. It does so only as long as it copies
// much faster than they write, for what they write meanwhile adds to the peak of the disk.
func (p *Pace) giveWay(ctx context.Context, b *tableset.Builder) error {
	now, err := p.look()
	if err != nil {
		return err
	}
	last := *p
	p.seen = now
	p.start = time.Now()
	p.bytes = 0
	p.lead += last.bytes/leastLead - max(now.Newgen-last.seen.Newgen, 0)
	if now.Sequence == last.seen.Sequence {
		return nil
	}
	if p.lead < 0 {
		// It is falling behind, and needs the processor as much as they do.
		if b.Effort == record.Usual {
			b.Effort = record.Quick
		}
		return nil
	}
	if err := b.Sync(); err != nil {
		return err
	}
	// A long stint was held up by something other than the disk.
	sleep(ctx, min(restFactor*time.Since(last.start), 50*time.Millisecond))
	p.start = time.Now()
	return nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// A sharedPacer lets several copiers use a Pacer in turn.
type sharedPacer struct {
	view.Pacer
	mu sync.Mutex
}

func (p *sharedPacer) Copied(ctx context.Context, b *tableset.Builder, bytes int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.Pacer.Copied(ctx, b, bytes)
}
