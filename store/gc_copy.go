package store

import (
	"context"
	"errors"

	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/manifest"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/internal/tablefile"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/oldgen"
)

const readAhead = 256 << 10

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
	c.promoted, c.kept = s.oldgen.NewBuilder(c.tableSize()), s.newgen.NewBuilder(c.tableSize())
	for _, m := range c.marks {
		if m.fate == adopted {
			if t, err := oldgen.Adopt(s.oldgen, s.newgen.Path(m.table.Listed.Name), m.size); err != nil {
				m.fate = copied
			} else {
				m.adoptedAs, c.links = t, append(c.links, s.oldgen.Path(t.Name))
			}
		}
		if m.fate == copied {
			if err := c.copy(ctx, c.promoted, m.source, m.promote); err != nil {
				return doubt(err)
			}
		}
	}
	tables, err := c.finish(c.promoted)
	if err == nil && len(tables)+len(c.links) > 0 {
		err = s.oldgen.Sync()
	}
	return err
}

// copyKept writes the records that have been kept or rescued since it was last
// called, and returns all the files of them.
func (c *collector) copyKept(ctx context.Context) (tableset.Set, error) {
	before := c.report.ChunksKept
	for _, m := range c.marks {
		if m.fate == copied {
			if err := c.copy(ctx, c.kept, m.source, m.keep); err != nil {
				return nil, doubt(err)
			}
			c.report.ChunksKept += int64(m.keep.Count())
			clear(m.keep)
		}
	}
	tables, err := c.finish(c.kept)
	if err == nil && c.report.ChunksKept > before {
		err = c.store.newgen.Sync()
	}
	return tables, err
}

// copy adds some records of src to b, in file order.
func (c *collector) copy(ctx context.Context, b *tableset.Builder, src *source, numbers bitset.Set) error {
	var buf record.Buffer
	if numbers.Count() > src.Len()/8 {
		buf.ReadAhead = readAhead
	}
	for n := range numbers.All() {
		r, err := src.Read(n, &buf)
		if err != nil {
			return err
		}
		size := len(r.Data) + record.EntrySize
		if err = addRecord(b, src, &r); err == nil {
			err = c.pace(ctx, b, size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addRecord adds a record of src to b: as it is stored, unless that was in haste.
func addRecord(b *tableset.Builder, src *source, r *record.Record) error {
	if !src.provisional() {
		return b.Copy(r)
	}
	plain, err := r.Plain()
	if err != nil {
		return err
	}
	return b.Compress(plain)
}

func (c *collector) finish(b *tableset.Builder) (tableset.Set, error) {
	tables, err := b.Finish()
	if c.options.Background {
		for _, t := range tables {
			t.Uncache()
		}
	}
	return tables, err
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
		c.report.BytesAfter = snap.size(inNewgen) + snap.size(inOldgen)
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
	b := s.oldgen.NewBuilder(tablefile.MaxSize)
	defer b.Discard()
	replaced := map[string]bool{}
	for _, t := range r.Tables {
		replaced[t.Listed.Name] = true
		if err := c.copy(ctx, b, tableSource(s.oldgen, t, inOldgen), t.Dead.Complement(t.Len())); err != nil {
			return err
		}
	}
	tables, err := c.finish(b)
	if err != nil {
		return err
	} else if err := s.oldgen.Sync(); err != nil {
		return err
	}
	written := tables.Listed()
	c.report.BytesWritten += manifest.Size(written)

	w, err := c.lockWrites(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	m.Oldgen = nil
	for _, t := range w.base.files.manifest.Oldgen {
		if replaced[t.Name] {
			m.Oldgen, written = append(m.Oldgen, written...), nil
		} else {
			m.Oldgen = append(m.Oldgen, t)
		}
	}
	if c.options.Oldgen {
		m.OldgenKept = manifest.Size(m.Oldgen)
	}
	b.Keep()
	return w.publish(m)
}
