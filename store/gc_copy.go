package store

import (
	"context"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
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
	c.promotion = oldgen.NewPromotion(&c.frozen.view, s.oldgen, c.hasBase(promoting), options)
	c.kept = view.NewCopier(&c.frozen.view, s.newgen, c.hasBase(keeping), options)
	for i, m := range c.marks {
		if m.fate == adopted && !c.promotion.Adopt(s.newgen.Path(m.Table.Listed.Name), m.Size) {
			m.fate = copied
		}
		if m.fate == copied {
			if err := c.promotion.CopyAll(ctx, i, m.promote); err != nil {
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
	for i, m := range c.marks {
		if m.fate == copied {
			if err := c.kept.CopyAll(ctx, i, m.keep); err != nil {
				return nil, doubt(err)
			}
			clear(m.keep)
		}
	}
	return c.kept.Files()
}

// rewriteOldgen takes dead entries off the disk and merges small files. Each
// step has a swap of its own, so that it needs room for one file only.
func (c *collector) rewriteOldgen(ctx context.Context) error {
	c.close()
	planner := &oldgen.Planner{Purge: c.options.Oldgen, MaxUnused: c.options.MaxUnused, Overlap: !c.options.Background}
	for {
		if more, err := c.rewriteOnce(ctx, planner); !more || err != nil {
			return err
		}
	}
}

func (c *collector) rewriteOnce(ctx context.Context, planner *oldgen.Planner) (more bool, _ error) {
	s := c.store
	snap, err := s.Snapshot()
	if err != nil {
		return false, err
	}
	defer snap.Close()
	c.report.BytesAfter = snap.size(view.Newgen) + snap.size(view.Oldgen)
	free, err := s.fs.Free(s.dir)
	if err != nil {
		return false, err
	}
	planner.TableSize = s.tableSize(snap.files.manifest)
	step, left, err := planner.Next(ctx, snap.view.Sources[snap.view.Remotes:][:len(snap.files.oldgen.Tables)], free)
	if step == nil {
		return false, err
	} else if err := c.checkSpace(step.Size); err != nil {
		return false, err
	}
	defer step.Discard()
	if left == 0 && step.Size > 0 {
		c.startStep("merging", step.Size)
	} else if left > 0 && c.progress.Step != "rewriting" {
		c.startStep("rewriting", left)
	}
	written, err := step.Write(ctx, s.oldgen, c.copyOptions(0))
	if err != nil {
		return false, err
	}
	c.report.BytesWritten += manifest.Size(written.Listed())

	w, err := c.lockWrites(ctx)
	if err != nil {
		return false, err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	var ok bool
	if m.Oldgen, ok = step.Apply(m.Oldgen, written.Listed()); !ok {
		return false, errors.New("oldgen has changed under the collection's lock")
	} else if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	step.Keep()
	return true, w.publish(m)
}

// pruneRemoteFiles removes what the store holds of remotes and no longer needs. A collection
// of oldgen also removes what only saves a download, once that is large beside the store.
func (c *collector) pruneRemoteFiles(context.Context) error {
	local := c.store.remoteFiles()
	local.Prune(c.store.attached(), c.options.Oldgen && local.Size() > c.report.BytesAfter/2)
	return nil
}
