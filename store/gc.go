package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
	"github.com/gcgen/gcgen/walker"
)

// ErrCollecting means that another collection is running. See [GCOptions.NoWait].
var ErrCollecting = errors.New("another collection is running")

// GCOptions say how to collect. The zero GCOptions collect newgen.
type GCOptions struct {
	// Oldgen collects oldgen too. Without it, the cost follows the size of
	// newgen, and garbage in oldgen stays.
	Oldgen bool

	// DryRun makes the same plan and reports it, but changes no byte.
	DryRun bool

	// MaxUnused is the percentage of an oldgen table file that may be dead
	// before the file is rewritten.
	MaxUnused float64

	// NoWait returns [ErrCollecting] rather than wait for another collection.
	NoWait bool

	// Background tells the kernel not to cache the files that are written.
	Background bool

	// BytesPerSecond, if set, limits the rate of copying.
	BytesPerSecond int64

	// Prepare, if set, runs in a transaction just before the collection, to drop
	// roots or expire chunks. A dry run plans as if it had, and discards it.
	Prepare func(*Tx) error

	// Progress, if set, is called now and then, one call at a time, never under the write lock.
	Progress func(Progress)
}

// A GCReport says what a collection did, or what a dry run would do. Bytes are
// as stored when the collection began.
type GCReport struct {
	Oldgen bool `json:"oldgen"`
	DryRun bool `json:"dry_run"`

	ChunksVisited  int64 `json:"chunks_visited"`  // found live by a walk
	ChunksPromoted int64 `json:"chunks_promoted"` // moved to oldgen
	ChunksKept     int64 `json:"chunks_kept"`     // left in newgen
	ChunksFreed    int64 `json:"chunks_freed"`

	BytesPromoted int64 `json:"bytes_promoted"`
	BytesKept     int64 `json:"bytes_kept"`
	BytesFreed    int64 `json:"bytes_freed"`

	// The size of all table files and the journal, and of the table files
	// written. A dry run cannot know what compression will save, so it gives
	// the last two as if that were nothing.
	BytesBefore  int64 `json:"bytes_before"`
	BytesAfter   int64 `json:"bytes_after"`
	BytesWritten int64 `json:"bytes_written"`

	Duration time.Duration `json:"duration_ns"`
}

// GC frees the chunks that neither root leads to, while others go on reading and
// writing. If it is interrupted, it loses nothing, and keeps the space that it
// has won. With nothing to do, it changes no file.
func (s *Store) GC(ctx context.Context, options GCOptions) (GCReport, error) {
	if !(options.MaxUnused >= 0 && options.MaxUnused <= 100) {
		return GCReport{}, fmt.Errorf("MaxUnused is %v, and must be from 0 to 100", options.MaxUnused)
	} else if options.BytesPerSecond < 0 {
		return GCReport{}, errors.New("BytesPerSecond must not be negative")
	}
	return newCollector(s, options).run(ctx)
}

func (c *collector) run(ctx context.Context) (GCReport, error) {
	start := time.Now()
	run := c.collect
	if c.options.DryRun {
		run = c.dryRun
	}
	err := run(ctx)
	c.report.Duration = time.Since(start)
	return c.report, c.store.note(err)
}

// A collector is one collection.
type collector struct {
	store   *Store
	options GCOptions
	report  GCReport
	pace    *oldgen.Pace
	promote []chunks.Address // more roots, which count as committed
	offload *offload         // nil unless chunks that the remote has are to go

	frozen *Snapshot // of step 1: only its chunks can be freed
	latest *Snapshot // what the catch-up has come to
	marks  []*marks  // for each source of frozen
	walker *walker.Walker
	border *view.Border // or nil
	phase  phase
	walked map[any]int // how many records of each file the catch-up has seen

	frozenFiles map[string]bool

	promotion *oldgen.Promotion
	promoted  []manifest.Table
	kept      *view.Copier

	progress   Progress
	unreported int64
	locked     bool // the write lock is held
}

func newCollector(s *Store, options GCOptions) *collector {
	return &collector{store: s, options: options, report: GCReport{Oldgen: options.Oldgen, DryRun: options.DryRun}}
}

func (c *collector) collect(ctx context.Context) error {
	ctx, end, err := c.store.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	unlock, err := c.lockCollection(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	return c.steps(ctx)
}

// steps needs the collection lock.
func (c *collector) steps(ctx context.Context) error {
	defer c.close()
	for _, step := range []func(context.Context) error{
		c.freeze,        // 1. Note the roots and start a new journal.
		c.markCommitted, // 2. What this finds in newgen is promoted.
		c.markWorking,   // 3. What this finds in newgen is kept.
		c.copyLive,
		c.catchUpAndSwap, // 4 and 5. Rescue what writers have come to need; publish.
		c.rewriteOldgen,
		c.pruneRemoteFiles,
	} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) lockCollection(ctx context.Context) (unlock func(), err error) {
	s := c.store
	if !c.options.NoWait {
		return s.lockFolder(ctx, s.oldgen.Path(""), s.waiter(collectionLock))
	}
	if unlock, err = s.fs.TryLock(s.oldgen.Path("")); errors.Is(err, vfs.ErrLocked) {
		err = ErrCollecting
	}
	return unlock, err
}

func (c *collector) lockWrites(ctx context.Context) (*writer, error) {
	w, err := c.store.lock(ctx)
	if err == nil {
		w.collector = true
	}
	return w, err
}

// freeze leaves all chunks so far in table files, and takes the snapshot of them.
func (c *collector) freeze(ctx context.Context) error {
	s := c.store
	if c.options.Prepare != nil {
		if err := s.Update(ctx, c.options.Prepare); err != nil {
			return err
		}
	}
	w, err := c.lockWrites(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	s.remove(s.debris(w.base.files.manifest)) // No other collection can own any.
	c.report.BytesBefore = w.base.size(view.Newgen) + w.base.size(view.Oldgen)
	if len(w.base.journal.Roots()) > 0 {
		if err := w.seal(w.base.files.manifest.Next(), w.base.roots, nil); err != nil {
			return err
		}
	}
	frozen, err := s.Snapshot()
	if err == nil {
		c.startMarking(frozen)
	}
	return err
}

// dryRun takes no lock: it plans on a snapshot, journal and all.
func (c *collector) dryRun(ctx context.Context) error {
	snap, err := c.store.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	return c.plan(ctx, snap)
}

func (c *collector) plan(ctx context.Context, snap *Snapshot) error {
	if c.options.Prepare != nil {
		if err := snap.imagine(ctx, c.options.Prepare); err != nil {
			return err
		}
	}
	c.report.BytesBefore = snap.size(view.Newgen) + snap.size(view.Oldgen)
	c.startMarking(snap)
	if err := c.markCommitted(ctx); err != nil {
		return err
	} else if err := c.markWorking(ctx); err != nil {
		return err
	} else if err := c.tally(); err != nil {
		return err
	}
	cost, err := c.estimate()
	c.report.BytesAfter, c.report.BytesWritten = c.report.BytesBefore+cost.growth, cost.written
	return err
}

// close lets go of the frozen files, and removes what has not been published.
func (c *collector) close() {
	for _, snap := range []*Snapshot{c.frozen, c.latest} {
		if snap != nil {
			_ = snap.Close()
		}
	}
	if c.promotion != nil {
		c.promotion.Discard()
		c.kept.Discard()
	}
	c.marks = nil
}
