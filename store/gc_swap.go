package store

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/manifest"
	"github.com/gcgen/gcgen/internal/record"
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
	var buf record.Buffer
	var refs []chunks.Address
	for _, src := range latest.view.sources {
		for n := c.walked[src.id]; n < src.Len() && src.layer == inNewgen; n++ {
			e, err := src.Entry(n)
			if err == nil && e.Kind == record.Inner {
				var r record.Record
				if r, err = src.Read(n, &buf); err == nil {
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
		c.walked[src.id] = src.Len()
	}
	// The manifest's own roots are what the store falls back to without its journal.
	fallback := latest.files.manifest.Roots
	return doubt(c.walker.Walk(ctx, latest.roots.Committed, latest.roots.Working, fallback.Committed, fallback.Working))
}

// appendNeeded appends what a new record keeps alive. In the journal that includes
// what it has let go, since a recovery may keep the record and lose its expiry.
func (c *collector) appendNeeded(refs []chunks.Address, src *source, r *record.Record) ([]chunks.Address, error) {
	for _, ref := range r.Refs {
		if ref.Expirable && src.table == nil {
			if frozen, err := c.frozen.view.hasLocal(ref.Address); err != nil {
				return nil, err
			} else if frozen {
				refs = append(refs, ref.Address)
			}
		}
	}
	return c.latest.view.appendKept(refs, r)
}

func (c *collector) backlog(latest *Snapshot) int {
	backlog := 0
	for _, src := range latest.view.sources {
		if src.layer == inNewgen {
			backlog += src.Len() - c.walked[src.id]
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
	c.promoted.Keep()
	c.kept.Keep()
	c.links = nil
	return true, w.publish(m)
}

// nextManifest returns the latest manifest with the frozen files replaced.
func (c *collector) nextManifest(ctx context.Context) (*manifest.Manifest, error) {
	kept, err := c.copyKept(ctx)
	if err != nil {
		return nil, err
	}
	promoted, err := c.promoted.Finish()
	if err != nil {
		return nil, err
	}
	m := c.latest.files.manifest.Next()
	fresh := m.Newgen[len(c.frozen.files.manifest.Newgen):] // Writers only append.
	m.Oldgen, m.Newgen = c.survivors().Listed(), nil
	for _, marks := range c.marks {
		if marks.fate == adopted {
			m.Oldgen = append(m.Oldgen, marks.adoptedAs)
		} else if marks.fate == stays && marks.layer == inNewgen && marks.table != nil {
			m.Newgen = append(m.Newgen, marks.table.Listed)
		}
	}
	m.Oldgen, m.Newgen = append(m.Oldgen, promoted.Listed()...), append(m.Newgen, kept.Listed()...)
	m.NewgenKept = manifest.Size(m.Newgen)
	if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	m.Newgen = slices.Concat(m.Newgen, fresh)
	c.report.BytesWritten += manifest.Size(promoted.Listed()) + manifest.Size(kept.Listed())
	return m, nil
}
