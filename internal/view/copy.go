package view

import (
	"context"

	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/tableset"
)

// ReadAhead is the [record.Buffer.ReadAhead] of a reader that wants most of a file.
const ReadAhead = 256 << 10

// A Pacer is told of each record that has been copied to b, and may sleep.
type Pacer interface {
	Copied(ctx context.Context, b *tableset.Builder, bytes int) error
}

// CopyOptions say how to copy.
type CopyOptions struct {
	Limit   int64 // the size of a file
	Pacer   Pacer
	Uncache bool // the kernel need not cache what is written
}

// A Copier copies records of a view to new table files in one folder. It must be
// discarded.
type Copier struct {
	*tableset.Builder
	folder  tableset.Folder
	options CopyOptions
	durable int // how many of the files are, names and all
}

// NewCopier returns a Copier to folder.
func NewCopier(folder tableset.Folder, options CopyOptions) *Copier {
	return &Copier{Builder: folder.NewBuilder(options.Limit), folder: folder, options: options}
}

// CopyAll copies some records of src, in file order.
func (c *Copier) CopyAll(ctx context.Context, src *Source, numbers bitset.Set) error {
	var buf record.Buffer
	if numbers.Count() > src.Len()/8 {
		buf.ReadAhead = ReadAhead
	}
	for n := range numbers.All() {
		r, err := src.Read(n, &buf)
		if err != nil {
			return err
		}
		size := len(r.Data) + record.EntrySize
		if err = AddRecord(c.Builder, src, &r); err == nil {
			err = c.options.Pacer.Copied(ctx, c.Builder, size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// AddRecord adds a record of src to b: as it is stored, unless that was in haste.
func AddRecord(b *tableset.Builder, src *Source, r *record.Record) error {
	if !src.Provisional() {
		return b.Copy(r)
	}
	plain, err := r.Plain()
	if err != nil {
		return err
	}
	return b.Compress(plain)
}

// Files makes the files so far durable, and lists them all. More records may follow.
func (c *Copier) Files() ([]manifest.Table, error) {
	tables, err := c.Finish()
	if err != nil || len(tables) == c.durable {
		return tables.Listed(), err
	}
	for _, t := range tables[c.durable:] {
		if c.options.Uncache {
			t.Uncache()
		}
	}
	c.durable = len(tables)
	return tables.Listed(), c.folder.Sync()
}
