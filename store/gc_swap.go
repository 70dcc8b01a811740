package store

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

const (
	// maxRounds ends the catch-up even under a writer that it cannot outrun.
	maxRounds = 8

	// smallBacklog is how many records may be caught up with under the lock.
	smallBacklog = 256
)

// catchUpAndSwap goes round without the write lock until little is left to
// catch up with, and then does that little and the swap under it.
func (c *collector) catchUpAndSwap(ctx context.Context) error {
	if !c.needsSwap() {
		return c.tally()
	}
	for round := 1; ; round++ {
		c.startStep("catching up", 0)
		latest, err := c.store.Snapshot()
		if err != nil {
			return err
		}
		if c.latest != c.frozen {
			_ = c.latest.Close()
		}
		c.latest = latest
		if err := c.catchUp(ctx); err != nil {
			return err
		} else if _, err := c.copyKept(ctx); err != nil {
			return err
		}
		c.startStep("swapping", 0)
		if swapped, err := c.trySwap(ctx, round == maxRounds); err != nil {
			return err
		} else if swapped {
			return c.tally()
		}
	}
}

// catchUp walks from the latest roots and from every chunk written since step 1,
// for even one that no root leads to may be referred to later. What it finds in
// newgen is kept, never promoted: it may refer to chunks that are not frozen.
func (c *collector) catchUp(ctx context.Context) error {
	latest := c.latest
	reader := view.Reader{View: &latest.view}
	read := reader.Stored
	if latest.view.Remotes > 0 {
		read = reader.Linked // A base in oldgen may lead to newgen, and a walk would stop at it.
	}
	var refs []chunks.Address
	for i, src := range latest.view.Sources {
		for n := c.walked[src.ID]; n < src.Len() && src.Layer == view.Newgen; n++ {
			e, err := src.Entry(n)
			if err == nil && (e.Kind == record.Inner || e.Delta) {
				var r record.Record
				if r, err = read(ctx, view.Place{Source: i, Number: n}); err == nil {
					refs, err = c.appendNeeded(refs[:0], src, &r)
				}
				if err == nil {
					err = c.walker.Walk(ctx, refs...)
				}
			}
			if err != nil {
				return doubt(err)
			}
		}
		c.walked[src.ID] = src.Len()
	}
	// The manifest's own roots are what the store falls back to without its journal.
	fallback := latest.files.manifest.Roots
	return doubt(c.walker.Walk(ctx, latest.roots.Committed, latest.roots.Working, fallback.Committed, fallback.Working))
}

// appendNeeded appends what a new record keeps alive. In the journal that includes
// what it has let go, since a recovery may keep the record and lose its expiry. A delta
// needs its base, which leads to all the references that it copies.
func (c *collector) appendNeeded(refs []chunks.Address, src *view.Source, r *record.Record) ([]chunks.Address, error) {
	if !r.Base.IsZero() {
		refs = append(refs, r.Base)
	}
	for _, ref := range r.Refs {
		if ref.Expirable && src.Table == nil {
			if frozen, err := c.frozen.view.HasLocal(ref.Address); err != nil {
				return nil, err
			} else if frozen {
				refs = append(refs, ref.Address)
			}
		}
	}
	return c.latest.view.AppendKept(refs, r)
}

func (c *collector) backlog(latest *Snapshot) int {
	backlog := 0
	for _, src := range latest.view.Sources {
		if src.Layer == view.Newgen {
			backlog += src.Len() - c.walked[src.ID]
		}
	}
	return backlog
}

func (c *collector) trySwap(ctx context.Context, must bool) (bool, error) {
	w, err := c.lockWrites(ctx)
	if err != nil {
		return false, err
	}
	defer w.release()
	if !must && c.backlog(w.base) > smallBacklog {
		return false, nil
	}
	unlocked := c.latest
	c.latest, c.locked = w.base, true
	defer func() { c.latest, c.locked = unlocked, false }()

	// Were the journal to lose its end, older roots would come back, and those
	// have not been walked.
	if err := w.sync(w.base.journal); err != nil {
		return false, err
	}
	if err := c.catchUp(ctx); err != nil {
		return false, err
	}
	m, err := c.nextManifest(ctx)
	if err != nil {
		return false, err
	}
	c.promotion.Keep()
	c.kept.Keep()
	return true, w.publish(m)
}

// nextManifest returns the latest manifest with the frozen files replaced.
func (c *collector) nextManifest(ctx context.Context) (*manifest.Manifest, error) {
	kept, err := c.copyKept(ctx)
	if err != nil {
		return nil, err
	}
	m := c.latest.files.manifest.Next()
	fresh := m.Newgen[len(c.frozen.files.manifest.Newgen):] // Writers only append.
	m.Oldgen, m.Newgen = c.survivors().Listed(), nil
	for _, marks := range c.marks {
		if marks.fate == stays && marks.Layer == view.Newgen && marks.Table != nil {
			m.Newgen = append(m.Newgen, marks.Table.Listed)
		}
	}
	m.Oldgen, m.Newgen = append(m.Oldgen, c.promoted...), append(m.Newgen, kept...)
	m.NewgenKept = manifest.Size(m.Newgen)
	if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	m.Newgen = slices.Concat(m.Newgen, fresh)
	c.report.BytesWritten += manifest.Size(kept)
	return m, nil
}
