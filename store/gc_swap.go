package store

import (
	"context"
	"errors"
	"math"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/collect"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
)

const (
	// maxRounds ends the catch-up even under a writer that it cannot outrun.
	maxRounds = 8

	// smallBacklog is how many records may be caught up with under the lock.
	smallBacklog = 256
)

// catchUpAndSwap goes round without the write lock until little is left to
// catch up with, and then does that little and the swap under it.
func (c *collection) catchUpAndSwap(ctx context.Context, execution *collect.Execution) error {
	backlog := math.MaxInt
	for round := 1; ; round++ {
		c.beginStep("catching up", 0)
		latest, err := c.store.wholeSnapshot(ctx)
		if err != nil {
			return err
		}
		err = execution.CatchUp(ctx, latest.view, latest.allRoots())
		_ = latest.Close()
		if err != nil {
			return err
		}
		c.beginStep("swapping", 0)
		// A backlog that has stopped shrinking is that of the writers' transactions, and no round will be better.
		swapped, err := c.trySwap(ctx, execution, func(now int) bool {
			before := backlog
			backlog = now
			return now <= smallBacklog || now > before/2 || round == maxRounds
		})
		if swapped || err != nil {
			return err
		}
	}
}

// allRoots returns the snapshot's roots, and those of its manifest. The store falls back to the
// latter if it loses its journal.
func (s *Snapshot) allRoots() []chunks.Address {
	fallback := s.files.manifest.Roots
	return append(s.rootList(), fallback.Committed, fallback.Working)
}

// trySwap publishes the collection, if it accepts the backlog that writers would have to wait for.
func (c *collection) trySwap(ctx context.Context, execution *collect.Execution, accepts func(backlog int) bool) (bool, error) {
	w, err := c.store.lockAsCollector(ctx)
	if err != nil {
		return false, err
	}
	defer w.release()
	if !accepts(execution.Backlog(w.base.view)) {
		return false, nil
	}
	c.locked = true
	defer func() { c.locked = false }()

	if err := execution.CatchUp(ctx, w.base.view, w.base.allRoots()); err != nil {
		return false, err
	}
	m := w.base.files.manifest.Next()
	if err := execution.Apply(m); err != nil {
		return false, err
	}
	return true, w.publish(m)
}

// rewriteOldgen takes dead entries off the disk and merges small files. Each
// step has a swap of its own, so that it needs room for one file only.
func (c *collection) rewriteOldgen(ctx context.Context) error {
	planner := &oldgen.Planner{Purge: c.options.Oldgen, MaxUnused: c.options.MaxUnused, Scrub: c.options.Scrub}
	planner.Packing, planner.Promoted, planner.Repack = c.packing, c.report.BytesPromoted, c.options.Repack
	planner.Overlap = !c.options.Background && c.options.TableSize == 0
	planner.Split = c.options.TableSize > 0
	for {
		if more, err := c.rewriteOnce(ctx, planner); !more || err != nil {
			return err
		}
	}
}

func (c *collection) rewriteOnce(ctx context.Context, planner *oldgen.Planner) (more bool, _ error) {
	s := c.store
	snap, err := s.Snapshot()
	if err != nil {
		return false, err
	}
	defer snap.Close()
	c.report.BytesAfter = snap.view.LocalSize()
	free, err := s.fs.Free(s.dir)
	if err != nil {
		return false, err
	}
	planner.TableSize = c.tableSize(snap.files.manifest)
	planner.Younger = snap.view.Layer(view.Newgen)
	step, purgesLeft, err := planner.Next(ctx, snap.view.Layer(view.Oldgen), free)
	if step == nil {
		return false, err
	}
	if err := s.checkSpace(step.Size); err != nil {
		return false, err
	}
	defer step.Discard()
	if purgesLeft == 0 && step.Size > 0 {
		c.beginStep("merging", step.Size)
	} else if purgesLeft > 0 && c.progress.Step != "rewriting" {
		c.beginStep("rewriting", purgesLeft)
	}
	written, err := step.Write(ctx, s.oldgen, c.copyOptions())
	if err != nil {
		return false, err
	}
	c.report.BytesWritten += manifest.Size(written.Listed())
	return true, c.swapRewritten(ctx, step, written.Listed())
}

func (c *collection) swapRewritten(ctx context.Context, step *oldgen.Step, written []manifest.Table) error {
	w, err := c.store.lockAsCollector(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	after, ok := step.Apply(m.Oldgen, written)
	if !ok {
		return errors.New("oldgen has changed under the collection's lock")
	}
	m.Oldgen = after
	if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	step.Keep()
	return w.publish(m)
}
