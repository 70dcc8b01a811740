package newgen

import (
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/journal"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/tableset"
)

// tailRecords is how many of a large batch's last records stay out of its table files.
// They are the top of its graph, which the next transaction turns into garbage, and a
// file without garbage is promoted without a copy.
const tailRecords = 16

// A Batch is the records of one transaction. It holds them in memory until they pass a
// quarter of the journal's size, or all of it if most are deltas. It then spills them to
// table files. It must be discarded. Not for users.
type Batch struct {
	folder                 tableset.Folder
	journalSize, tableSize int64

	held    record.List       // the records added last, or all of them
	spilled *tableset.Builder // the others, if there are any
}

// NewBatch returns an empty Batch, for a journal and table files of those sizes. Not for users.
func NewBatch(folder tableset.Folder, journalSize, tableSize int64) *Batch {
	return &Batch{folder: folder, journalSize: journalSize, tableSize: tableSize}
}

// Large reports whether a batch of size bytes would spill.
func (b *Batch) Large(size int64) bool { return size > b.journalSize/4 }

// Empty reports whether b has no record.
func (b *Batch) Empty() bool { return b.spilled == nil && b.held.Len() == 0 }

// Spilled reports whether b has begun table files.
func (b *Batch) Spilled() bool { return b.spilled != nil }

// Held returns the records that have not been spilled.
func (b *Batch) Held() *record.List { return &b.held }

// Add adds an uncompressed record, and keeps its memory.
func (b *Batch) Add(r record.Record) (err error) {
	b.held.Add(r)
	for err == nil && b.holdsTooMuch() {
		err = b.Spill().Compress(b.held.Take())
	}
	return err
}

// holdsTooMuch reports whether a record must go from memory to a table file.
func (b *Batch) holdsTooMuch() bool {
	if b.spilled != nil {
		return b.Large(b.held.Size()) || b.held.Len() > tailRecords
	}
	// Files of its own pay for new data, which is then promoted without a copy. Edits of many
	// nodes are copied in any case, so it is better to save the syncs and the compression.
	mostlyEdits := 2*b.held.Deltas() > b.held.Len()
	if mostlyEdits {
		return b.held.Size() > b.journalSize
	}
	return b.Large(b.held.Size())
}

// Spill returns the builder of b's table files.
func (b *Batch) Spill() *tableset.Builder {
	if b.spilled == nil {
		b.spilled = b.folder.NewBuilder(b.tableSize)
	}
	return b.spilled
}

// Has reports whether the record at a has been added.
func (b *Batch) Has(a chunks.Address) (bool, error) {
	if i, _ := b.held.Find(a); i >= 0 || b.spilled == nil {
		return i >= 0, nil
	}
	return b.spilled.Has(a)
}

// HasHorizon reports whether a horizon record may have been added.
func (b *Batch) HasHorizon() bool { return b.spilled != nil || b.held.HasHorizon() }

// Get returns the record at a, if it has been added. Reading flushes, so an error may
// be a failed write.
func (b *Batch) Get(a chunks.Address) (record.Record, bool, error) {
	if i, _ := b.held.Find(a); i >= 0 {
		return b.held.Records()[i], true, nil
	}
	if b.spilled == nil {
		return record.Record{}, false, nil
	}
	return b.spilled.Get(a, &record.Buffer{})
}

// Fits reports whether b can be appended to a journal.
func (b *Batch) Fits(j *journal.View) bool {
	return b.spilled == nil && j.Size()+b.held.Size() < b.journalSize
}

// Append writes b to the journal of g, and returns the view that ends with it. It is
// durable once the journal has been synced.
func (b *Batch) Append(g Gen, generation uint64, roots manifest.Roots) (*journal.View, error) {
	return g.Journal.Append(generation, roots, &b.held)
}

// Seal is the function [Seal] for a journal and b, whose files it lists in m too.
func (b *Batch) Seal(m *manifest.Manifest, full *journal.View) error {
	if b.spilled != nil {
		tables, err := b.spilled.Finish()
		if err != nil {
			return err
		}
		m.Newgen = append(m.Newgen, tables.Listed()...)
		b.spilled.Keep()
	}
	return Seal(b.folder, m, full, b.held.Records())
}

// Discard removes the files that have not been sealed.
func (b *Batch) Discard() {
	if b.spilled != nil {
		b.spilled.Discard()
	}
}
