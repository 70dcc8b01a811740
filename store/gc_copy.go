package store

import (
	"context"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
)

// copyLive writes what steps 2 and 3 found in newgen to new files.
func (c *collector) copyLive(ctx context.Context) error {
	s := c.store
	cost, err := c.estimate()
	if err != nil {
		return err
	} else if err := c.checkSpace(cost.peak); err != nil {
		return err
	}
	c.startStep("copying", cost.written)
	options := c.copyOptions(c.tableSize())
	c.promotion, c.kept = oldgen.NewPromotion(s.oldgen, options), view.NewCopier(s.newgen, options)
	for _, m := range c.marks {
		if m.fate == adopted && !c.promotion.Adopt(s.newgen.Path(m.Table.Listed.Name), m.Size) {
			m.fate = copied
		}
		if m.fate == copied {
			if err := c.promotion.CopyAll(ctx, m.Source, m.promote); err != nil {
				return doubt(err)
			}
		}
	}
	adopted, written, err := c.promotion.Finish()
	c.promoted, c.report.BytesWritten = slices.Concat(adopted, written), manifest.Size(written)
	return err
}

func (c *collector) copyOptions(limit int64) view.CopyOptions {
	return view.CopyOptions{Limit: limit, Pacer: c, Uncache: c.options.Background}
}

// copyKept writes the records that have been kept or rescued since it was last
// called, and returns all the files of them.
func (c *collector) copyKept(ctx context.Context) ([]manifest.Table, error) {
	for _, m := range c.marks {
		if m.fate == copied {
			if err := c.kept.CopyAll(ctx, m.Source, m.keep); err != nil {
				return nil, doubt(err)
			}
			clear(m.keep)
		}
	}
	return c.kept.Files()
}

// rewriteOldgen takes dead entries off the disk and merges small files. Each
// rewrite has a swap of its own, so that it needs room for one file only.
func (c *collector) rewriteOldgen(ctx context.Context) error {
	c.close()
	for {
		snap, err := c.store.Snapshot()
		if err != nil {
			return err
		}
		c.report.BytesAfter = snap.size(view.Newgen) + snap.size(view.Oldgen)
		next, due, err := c.nextRewrite(snap)
		if due {
			err = c.rewrite(ctx, next)
		}
		_ = snap.Close()
		if !due || err != nil {
			return err
		}
	}
}

func (c *collector) nextRewrite(snap *Snapshot) (next oldgen.Rewrite, due bool, err error) {
	if c.options.Oldgen {
		purges, err := snap.files.oldgen.Purges(c.options.MaxUnused)
		if err != nil {
			return next, false, err
		} else if len(purges) > 0 {
			if c.progress.Step != "rewriting" {
				var total int64
				for _, p := range purges {
					total += p.Size
				}
				c.startStep("rewriting", total)
			}
			err = c.checkSpace(purges[0].Size)
			return purges[0], err == nil, err
		}
	}
	if next, due = snap.files.oldgen.Merge(c.store.tableSize(snap.files.manifest)); !due {
		return next, false, nil
	}
	if err = c.checkSpace(next.Size); errors.Is(err, vfs.ErrNoSpace) {
		return next, false, nil // A merge frees nothing, and can wait.
	}
	c.startStep("merging", next.Size)
	return next, err == nil, err
}

func (c *collector) rewrite(ctx context.Context, r oldgen.Rewrite) error {
	s := c.store
	to := view.NewCopier(s.oldgen, c.copyOptions(tablefile.MaxSize))
	defer to.Discard()
	written, err := r.Write(ctx, s.oldgen, to)
	if err != nil {
		return err
	}
	c.report.BytesWritten += manifest.Size(written)

	w, err := c.lockWrites(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	r.Apply(m, written)
	if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	to.Keep()
	return w.publish(m)
}
