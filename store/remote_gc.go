package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// NoGrace is the [RemoteGCOptions.Grace] that deletes retired files at once.
const NoGrace time.Duration = -1

// RemoteGCOptions say how to collect a remote. The zero RemoteGCOptions are the defaults.
type RemoteGCOptions struct {
	// DryRun makes the same plan and reports it, but changes nothing there.
	DryRun bool

	// MaxUnused is the percentage of a file that may be dead before the file is rewritten.
	// The default is 5, and a negative one allows none.
	MaxUnused float64

	// Grace is how long a file stays after the remote has ceased to list it, for those who
	// are still reading it. The default is 7 days; see [NoGrace].
	Grace time.Duration

	// Now gives the time for the grace. The default is [time.Now].
	Now func() time.Time

	// Prepare, if set, runs in a transaction of the remote's chunks and roots, to expire some.
	// It runs again if a push comes between. It must not set the roots.
	Prepare func(*Tx) error

	// Progress, if set, is called now and then.
	Progress func(Progress)
}

// A RemoteGCReport says what a collection of a remote did, or what a dry run would do. The sizes
// before and after are those of the files that the remote lists.
type RemoteGCReport struct {
	GCReport

	BytesRead int64 `json:"bytes_read"`

	// Files that are no longer listed are deleted once their grace is over, and wait till then.
	FilesDeleted int   `json:"files_deleted"`
	BytesDeleted int64 `json:"bytes_deleted"`
	FilesWaiting int   `json:"files_waiting"`
	BytesWaiting int64 `json:"bytes_waiting"`
}

// A remoteCollector is one collection of a remote. It holds no lock. Each of its changes is a
// conditional write, and when one is lost it goes on from what the winner has left.
type remoteCollector struct {
	*Peer
	options RemoteGCOptions
	report  RemoteGCReport
	sweeper remote.Sweeper
	marks   remoteMarks
}

// GC frees the chunks of the remote that neither its roots nor its pins lead to, while others
// go on pushing, reading and collecting. It downloads the indexes, the records that have
// references, and the live part of the files that it rewrites.
func (p *Peer) GC(ctx context.Context, options RemoteGCOptions) (RemoteGCReport, error) {
	if !(options.MaxUnused <= 100) {
		return RemoteGCReport{}, fmt.Errorf("MaxUnused is %v, and must be at most 100", options.MaxUnused)
	}
	options.MaxUnused, options.Grace = max(cmp.Or(options.MaxUnused, 5), 0), cmp.Or(options.Grace, 7*24*time.Hour)
	if options.Now == nil {
		options.Now = time.Now
	}
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return RemoteGCReport{}, err
	}
	defer end()
	objects, err := p.client.Objects(ctx)
	sweeper, ok := objects.(remote.Sweeper)
	if err = cmp.Or(err, p.checkPushedTo()); err != nil {
		return RemoteGCReport{}, err
	} else if !ok {
		return RemoteGCReport{}, fmt.Errorf("%s cannot be collected: its files cannot be listed and deleted", p.url)
	}

	defer func() { p.wouldPin, p.pinned = nil, nil }()
	if err := p.retry(ctx, func() error { return p.spareStore(ctx, options) }); err != nil {
		return RemoteGCReport{}, err
	}

	c := &remoteCollector{Peer: p, options: options, sweeper: sweeper}
	c.report.Oldgen, c.report.DryRun, c.report.BytesBefore = true, options.DryRun, manifest.Size(p.manifest.Remote)
	start, received := time.Now(), p.client.Received.Load()
	steps := []func(context.Context) error{c.prepare, c.kill, c.purge, c.sweep}
	if options.DryRun {
		steps = []func(context.Context) error{c.plan}
	}
	for i := 0; i < len(steps) && err == nil; i++ {
		err = p.retry(ctx, func() error { return steps[i](ctx) })
	}
	c.marks.release()
	c.report.Duration, c.report.BytesRead = time.Since(start), p.client.Received.Load()-received
	return c.report, err
}

// spareStore sets the pin of the collecting store itself, if that has offloaded and lacks one there.
func (p *Peer) spareStore(ctx context.Context, options RemoteGCOptions) (err error) {
	m := p.store.manifest()
	if m == nil || !p.serves(m) || !p.lacksPin(m) {
		return nil
	} else if !options.DryRun {
		return p.attach(ctx, m.Lazy, options.Progress)
	}
	p.wouldPin, err = p.needed(ctx)
	p.pinned = nil
	return err
}

func (c *remoteCollector) tell(step string) {
	if c.options.Progress != nil {
		c.options.Progress(Progress{Step: step})
	}
}

// prepared returns the remote as the option Prepare leaves it, and the records that it adds.
func (c *remoteCollector) prepared(ctx context.Context) (_ *Snapshot, added []chunks.Address, _ error) {
	c.tell("reading")
	snap := c.alone()
	if err := c.marks.spool(ctx, c.Peer); err != nil || c.options.Prepare == nil {
		return snap, nil, err
	}
	err := snap.imagine(ctx, func(tx *Tx) error {
		if err := c.options.Prepare(tx); err != nil {
			return err
		} else if tx.Roots() != c.Roots() {
			return errors.New("a collection of a remote cannot set its roots")
		}
		for _, r := range tx.batch.Held().Records() {
			added = append(added, r.Address)
		}
		return nil
	})
	return snap, added, err
}

// nextEpoch returns the next manifest, in a new epoch if the present one has lasted a grace.
func (c *remoteCollector) nextEpoch() *manifest.Manifest {
	m, now := c.manifest.Next(), c.options.Now().UTC()
	if m.Epoch < math.MaxUint32 && (m.Epoch == 0 || remote.Over(m.EpochBegan, now, c.options.Grace)) {
		m.Epoch, m.EpochBegan = m.Epoch+1, now
	}
	return m
}

// prepare publishes the expiries and the epoch.
func (c *remoteCollector) prepare(ctx context.Context) error {
	snap, added, err := c.prepared(ctx)
	m := c.nextEpoch()
	if err != nil || len(added) == 0 && m.Epoch == c.manifest.Epoch {
		return err
	} else if _, err := c.upload(ctx, snap, added, m, nil); err != nil {
		return err
	}
	return c.change(ctx, m)
}

// kill publishes the dead entries. From then on a push sends those chunks again if it needs them.
func (c *remoteCollector) kill(ctx context.Context) error {
	m, _, err := c.judge(ctx, c.theirs)
	if err != nil || c.report.ChunksFreed == 0 {
		return err
	}
	return c.change(ctx, m)
}

// judge marks snap, and returns the next manifest and the files as they would then be.
func (c *remoteCollector) judge(ctx context.Context, snap *Snapshot) (*manifest.Manifest, []*view.Source, error) {
	c.tell("marking")
	live, err := c.marks.markOn(ctx, c.Peer, &snap.view)
	if err != nil {
		return nil, nil, doubt(err)
	}
	m, r := c.manifest.Next(), &c.report
	r.ChunksVisited, r.ChunksFreed, r.BytesKept = 0, 0, 0
	before, after := snap.view.Sources[:len(m.Remote)], view.RemoteSources(c.tables)
	for i, src := range after {
		src.Dead = live[i].Complement(src.Len()).Union(src.Dead)
		m.Remote[i].Dead = src.Dead.Encode()
		r.ChunksFreed += int64(src.Dead.Count() - before[i].Dead.Count())
		r.ChunksVisited += int64(src.Len() - src.Dead.Count())
	}
	freedBefore, _, errBefore := c.planner(true, 0).Estimate(ctx, before)
	freed, _, err := c.planner(true, 0).Estimate(ctx, after)
	r.ChunksKept, r.BytesFreed, r.BytesKept = r.ChunksVisited, max(freed-freedBefore, 0), manifest.Size(m.Remote)-freed
	return m, after, cmp.Or(errBefore, err)
}

func (c *remoteCollector) purge(ctx context.Context) error {
	c.marks.release()
	written, err := c.rewrite(ctx, true, c.options.MaxUnused, c.options.Progress)
	c.report.BytesWritten += written
	c.report.BytesAfter = manifest.Size(c.manifest.Remote)
	return err
}

// sweep starts the grace of the files that are no longer listed, and deletes those whose grace is over.
func (c *remoteCollector) sweep(ctx context.Context) error {
	c.tell("deleting")
	if m := c.manifest.Next(); remote.Age(m, c.options.Now().UTC(), c.options.Grace) {
		if err := c.change(ctx, m); err != nil {
			return err
		}
	}
	sweep, err := c.planSweep(ctx, c.manifest)
	if err != nil {
		return err
	}
	return sweep.Delete(ctx, c.sweeper)
}

func (c *remoteCollector) planSweep(ctx context.Context, m *manifest.Manifest) (remote.Sweep, error) {
	sweep, err := remote.PlanSweep(ctx, c.sweeper, m, c.options.Now(), c.options.Grace)
	r := &c.report
	r.FilesDeleted, r.BytesDeleted, r.FilesWaiting, r.BytesWaiting = len(sweep.Due), sweep.DueBytes, sweep.Waiting, sweep.WaitingBytes
	return sweep, err
}

// plan is the dry run. Its files to delete are only those that are unlisted already.
func (c *remoteCollector) plan(ctx context.Context) error {
	snap, _, err := c.prepared(ctx)
	if err != nil {
		return err
	}
	c.marks.forget() // They may rest on expiries that are only imagined.
	_, after, err := c.judge(ctx, snap)
	if err != nil {
		return err
	}
	freed, written, err := c.planner(true, c.options.MaxUnused).Estimate(ctx, after)
	if err != nil {
		return err
	}
	c.report.BytesAfter, c.report.BytesWritten = manifest.Size(c.manifest.Remote)-freed, written
	_, err = c.planSweep(ctx, c.nextEpoch())
	return err
}
