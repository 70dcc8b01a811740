package peer

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/progress"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// GCOptions say how to collect a remote. See store.RemoteGCOptions; no field here has a default.
type GCOptions struct {
	DryRun    bool
	Scrub     bool
	Repack    bool
	MaxUnused float64
	Grace     time.Duration
	Now       func() time.Time
	Tell      progress.Func

	// Expire returns the records to add to the remote as the Conn has it then.
	Expire func(context.Context) (*record.List, error)
}

// A GCReport says what a collection of a remote did, or what a dry run would do.
type GCReport struct {
	LiveChunks, FreedChunks int64
	LiveBytes, FreedBytes   int64

	BytesBefore, BytesAfter, BytesWritten int64
	Sweep                                 remote.Sweep
}

// A collection is one collection of a remote. When one of its writes loses to another's, it goes
// on from what the winner has left.
type collection struct {
	*Conn
	options GCOptions
	sweeper remote.Sweeper
	marks   marks
	report  GCReport
}

// GC frees the chunks that neither the remote's roots nor its pins lead to.
func (c *Conn) GC(ctx context.Context, options GCOptions) (GCReport, error) {
	objects, err := c.Client.Objects(ctx)
	if err != nil {
		return GCReport{}, err
	}
	sweeper, ok := remote.SweeperOf(objects)
	if !ok {
		return GCReport{}, fmt.Errorf("%s cannot be collected: its files cannot be listed and deleted", c.URL())
	}
	defer c.ReleaseLinks()
	g := &collection{Conn: c, options: options, sweeper: sweeper}
	g.report.BytesBefore = manifest.Size(c.Manifest.Remote)
	steps := []func(context.Context) error{g.expire, g.kill, g.purge, g.sweep}
	if options.DryRun {
		steps = []func(context.Context) error{g.dryRun}
	}
	for _, step := range steps {
		if err := c.Retry(ctx, func() error { return step(ctx) }); err != nil {
			return g.report, err
		}
	}
	return g.report, nil
}

// expiries returns the records that the options add.
func (g *collection) expiries(ctx context.Context) (*record.List, error) {
	g.options.Tell.Begin("reading")
	if err := g.spoolLinks(ctx); err != nil {
		return nil, err
	}
	return g.options.Expire(ctx)
}

// nextEpoch returns the next manifest, in a new epoch if the present one has lasted a grace.
func (g *collection) nextEpoch() *manifest.Manifest {
	m, now := g.Manifest.Next(), g.options.Now().UTC()
	due := m.Epoch == 0 || remote.Over(m.EpochBegan, now, g.options.Grace)
	if due && m.Epoch < math.MaxUint32 {
		m.Epoch++
		m.EpochBegan = now
	}
	return m
}

// expire publishes the expiries and the epoch.
func (g *collection) expire(ctx context.Context) error {
	added, err := g.expiries(ctx)
	if err != nil {
		return err
	}
	m := g.nextEpoch()
	if added.Len() == 0 && m.Epoch == g.Manifest.Epoch {
		return nil
	}
	return g.Add(ctx, added, m)
}

// Add sends some records that nothing refers to, and publishes m, the next manifest, with them.
func (c *Conn) Add(ctx context.Context, added *record.List, m *manifest.Manifest) error {
	var addresses []chunks.Address
	for _, r := range added.Records() {
		addresses = append(addresses, r.Address)
	}
	if _, err := c.upload(ctx, c.View.With(added), addresses, m, nil); err != nil {
		return err
	}
	return c.change(ctx, m)
}

// kill publishes the dead entries. From then on a push sends those chunks again if it needs them.
func (g *collection) kill(ctx context.Context) error {
	after, err := g.judge(ctx, g.View)
	unchanged := g.report.FreedChunks == 0 && !g.Manifest.Holes
	if err != nil || unchanged {
		return err
	}
	m := g.Manifest.Next()
	m.Holes = false // The walk would have stopped at one, so all that leads to one is dead.
	m.FreedAt = m.Generation
	for i, src := range after {
		m.Remote[i].Dead = src.Dead.Encode()
	}
	return g.change(ctx, m)
}

// judge marks v, which begins with the remote's files, and returns those with their new dead entries.
func (g *collection) judge(ctx context.Context, v *view.View) ([]*view.Source, error) {
	g.options.Tell.Begin("marking")
	plan, err := g.marks.plan(ctx, g.Conn, v)
	if err != nil {
		return nil, err
	}
	r := &g.report
	r.LiveChunks, r.FreedChunks = 0, 0
	before, after := g.View.Sources, view.RemoteSources(g.tables)
	for i, src := range after {
		src.Dead = plan.Files[i].Garbage().Union(src.Dead)
		r.FreedChunks += int64(src.Dead.Count() - before[i].Dead.Count())
		r.LiveChunks += int64(src.Len() - src.Dead.Count())
	}
	deadBefore, _, err := g.planner(&GCOptions{}).Estimate(ctx, before)
	if err != nil {
		return nil, err
	}
	dead, _, err := g.planner(&GCOptions{}).Estimate(ctx, after)
	r.FreedBytes = max(dead-deadBefore, 0)
	r.LiveBytes = manifest.Size(g.Manifest.Remote) - dead
	return after, err
}

// purge rewrites the files that are too much dead.
func (g *collection) purge(ctx context.Context) error {
	g.ReleaseLinks()
	written, err := g.rewrite(ctx, &g.options, g.options.Tell)
	g.report.BytesWritten += written
	g.report.BytesAfter = manifest.Size(g.Manifest.Remote)
	return err
}

// sweep starts the grace of the files that are no longer listed, and deletes those whose grace is over.
func (g *collection) sweep(ctx context.Context) error {
	g.options.Tell.Begin("deleting")
	if m := g.Manifest.Next(); remote.Age(m, g.options.Now().UTC(), g.options.Grace) {
		if err := g.change(ctx, m); err != nil {
			return err
		}
	}
	if err := g.planSweep(ctx, g.Manifest); err != nil {
		return err
	}
	return g.report.Sweep.Delete(ctx, g.sweeper)
}

func (g *collection) planSweep(ctx context.Context, m *manifest.Manifest) (err error) {
	g.report.Sweep, err = remote.PlanSweep(ctx, g.sweeper, m, g.options.Now(), g.options.Grace)
	return err
}

// dryRun changes nothing. Its files to delete are only those that are unlisted already.
func (g *collection) dryRun(ctx context.Context) error {
	added, err := g.expiries(ctx)
	if err != nil {
		return err
	}
	g.marks = marks{} // Those of an earlier try may rest on other expiries.
	after, err := g.judge(ctx, g.View.With(added))
	if err != nil {
		return err
	}
	freed, written, err := g.planner(&g.options).Estimate(ctx, after)
	if err != nil {
		return err
	}
	g.report.BytesAfter = manifest.Size(g.Manifest.Remote) - freed
	g.report.BytesWritten = written
	return g.planSweep(ctx, g.nextEpoch())
}
