package store

import (
	"context"
	"slices"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/collect"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/view"
)

// A collection is one run of the collector. Package collect decides what is freed, and copies the
// rest. What is left to do here is to take locks and snapshots, and to publish manifests.
type collection struct {
	pacer
	store   *Store
	options GCOptions
	began   time.Time
	report  GCReport

	// packing is as of the freeze.
	packing view.Packing

	// promote has more roots, which count as committed.
	promote []chunks.Address

	// spare is as [collect.Goal.Spare]. It is nil but for an offload.
	spare func(ctx context.Context, frozen *Snapshot, live view.Marking) (view.Marking, error)
}

func newCollection(s *Store, options GCOptions) *collection {
	c := &collection{store: s, options: options, began: time.Now()}
	c.tell = telling(options.Progress)
	c.report = GCReport{Oldgen: options.Oldgen, DryRun: options.DryRun}
	return c
}

// run takes the steps of a collection. It needs the collection lock.
func (c *collection) run(ctx context.Context) error {
	c.store.collects.Store(true)
	defer c.store.collects.Store(false)
	err := c.takeSteps(ctx)
	c.noteDuration()
	if err == nil {
		c.store.counters.addCollection(c.report)
	}
	return err
}

func (c *collection) takeSteps(ctx context.Context) error {
	for _, step := range []func(context.Context) error{c.prepare, c.collectFrozen, c.store.forgetHoles, c.rewriteOldgen} {
		if err := step(ctx); err != nil {
			return c.store.note(err)
		}
	}
	// Indexes that only save a download go too, once they are large beside the store.
	c.store.pruneRemoteFiles(c.options.Oldgen && c.store.local.Size() > c.report.BytesAfter/2)
	if c.options.Scrub {
		return c.store.scrubFolder(ctx)
	}
	return nil
}

// tableSize returns the cap on the files that the collection writes.
func (c *collection) tableSize(m *manifest.Manifest) int64 {
	if c.options.TableSize == 0 {
		return c.store.tableSize(m)
	}
	return min(c.store.tableSize(m), max(c.options.TableSize, leastTableSize(m)))
}

func (c *collection) noteDuration() { c.report.Duration = time.Since(c.began) }

// prepare runs the option Prepare. That cannot be taken back, so a collection that would be
// refused for want of space is refused first.
func (c *collection) prepare(ctx context.Context) error {
	if c.options.Prepare == nil {
		return nil
	}
	ample, err := c.store.hasAmpleSpace()
	if err != nil {
		return err
	}
	if !ample {
		cost, err := newCollection(c.store, c.options).rehearse(ctx)
		if err != nil {
			return err
		}
		if err := c.store.checkSpace(cost.Peak); err != nil {
			return err
		}
	}
	return c.store.Update(ctx, c.options.Prepare)
}

// collectFrozen frees the garbage among the chunks that the store has now.
func (c *collection) collectFrozen(ctx context.Context) error {
	s := c.store
	// 1. Note the roots, and start a new journal.
	defer s.frozenFiles.Store(nil)
	frozen, err := c.freeze(ctx)
	if err != nil {
		return err
	}
	defer frozen.Close()
	c.start(c.options.BytesPerSecond, frozen.writes(), s.writes)

	// 2 and 3. Mark from the committed root, and then from the working root.
	goal := c.goal(&frozen.reader, frozen.files.manifest)
	c.packing = frozen.packing(ctx)
	goal.Packing = c.packing
	if c.spare != nil {
		goal.Spare = func(ctx context.Context, live view.Marking) (view.Marking, error) { return c.spare(ctx, frozen, live) }
	}
	plan, err := c.plan(ctx, frozen.view, goal)
	if err != nil {
		return err
	}
	cost, err := plan.Cost(c.options.MaxUnused)
	if err != nil {
		return err
	}
	if err := s.checkSpace(cost.Peak); err != nil {
		return err
	}
	c.beginStep("copying", cost.Written)
	execution, err := plan.Execute(ctx, s.newgen, s.oldgen, c.copyOptions())
	if err != nil {
		return err
	}
	defer execution.Discard()

	// 4 and 5. Rescue what writers have come to need, and publish.
	if plan.Changes() {
		if err := c.catchUpAndSwap(ctx, execution); err != nil {
			return err
		}
	}
	c.report.BytesWritten = execution.Written()
	return c.tally(plan)
}

// freeze leaves all chunks so far in table files, and returns the snapshot of them.
func (c *collection) freeze(ctx context.Context) (*Snapshot, error) {
	s := c.store
	w, err := s.lockAsCollector(ctx)
	if err != nil {
		return nil, err
	}
	defer w.release()
	c.report.BytesBefore = w.base.view.LocalSize()
	if err := w.emptyJournal(); err != nil {
		return nil, err
	}
	frozen, err := s.wholeSnapshot(ctx)
	if err != nil || !c.options.Oldgen {
		return frozen, err
	}
	s.frozenFiles.Store(tableFilesOf(frozen.view.Sources))
	return frozen, nil
}

func tableFilesOf(sources []*view.Source) *map[string]bool {
	files := map[string]bool{}
	for _, src := range sources {
		files[src.File] = src.Table != nil
	}
	return &files
}

// goal returns what a collection of the state that r reads is to do.
func (c *collection) goal(r *reader, m *manifest.Manifest) collect.Goal {
	goal := collect.Goal{
		Through:   view.Newgen,
		Committed: append(slices.Clone(c.promote), r.roots.Committed),
		Working:   []chunks.Address{r.roots.Working},
		TableSize: c.tableSize(m),
		Scrub:     c.options.Scrub,
		Marked:    c.advance,
	}
	if c.options.Oldgen || m.Holes {
		goal.Through = view.Oldgen
	}
	return goal
}

func (c *collection) plan(ctx context.Context, v *view.View, goal collect.Goal) (*collect.Plan, error) {
	size := v.Size(view.Newgen)
	if goal.Through == view.Oldgen {
		size = v.LocalSize()
	}
	c.beginStep("marking", size)
	plan, err := collect.NewPlan(ctx, v, goal)
	if err == nil {
		c.reportProgress()
	}
	return plan, err
}

// rehearse is the dry run. It takes no lock: it plans on a snapshot, journal and all.
func (c *collection) rehearse(ctx context.Context) (collect.Cost, error) {
	defer c.noteDuration()
	snap, err := c.store.wholeSnapshot(ctx)
	if err != nil {
		return collect.Cost{}, err
	}
	defer snap.Close()
	state := &snap.reader
	if c.options.Prepare != nil {
		state, _, err = snap.imagine(ctx, c.options.Prepare)
		if err != nil {
			return collect.Cost{}, err
		}
	}
	plan, err := c.plan(ctx, state.view, c.goal(state, snap.files.manifest))
	if err != nil {
		return collect.Cost{}, err
	}
	cost, err := plan.Cost(c.options.MaxUnused)
	if err != nil {
		return cost, err
	}
	c.report.BytesBefore = state.view.LocalSize()
	c.report.BytesAfter = c.report.BytesBefore + cost.Growth
	c.report.BytesWritten = cost.Written
	return cost, c.tally(plan)
}

// tally puts a plan's counts in the report.
func (c *collection) tally(plan *collect.Plan) error {
	t, err := plan.Tally()
	r := &c.report
	r.ChunksVisited = t.Visited
	r.ChunksPromoted, r.BytesPromoted = t.Promoted.Chunks, t.Promoted.Bytes
	r.ChunksKept, r.BytesKept = t.Kept.Chunks, t.Kept.Bytes
	r.ChunksFreed, r.BytesFreed = t.Freed.Chunks, t.Freed.Bytes
	return err
}

func (c *collection) copyOptions() view.CopyOptions {
	return view.CopyOptions{Pacer: &c.pacer, Uncache: c.options.Background}
}
