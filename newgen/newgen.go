// Package newgen is the new generation of a store, where all chunks land: a
// journal for small transactions, and young table files for large ones and for
// journals that have filled up.
//
// Package store is its only intended user. A Gen is safe for concurrent use;
// writing needs the store's write lock.
package newgen

import (
	"github.com/gcgen/gcgen/internal/journal"
	"github.com/gcgen/gcgen/internal/manifest"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/internal/tablefile"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
)

// Folder returns where the store in dir keeps newgen.
func Folder(fsys vfs.FS, dir string) tableset.Folder {
	return tableset.Folder{FS: fsys, Store: dir, Name: "newgen"}
}

// A Gen is newgen as one manifest lists it.
type Gen struct {
	Tables  tableset.Set
	Journal *journal.Journal // nil if it could not be opened

	journalName string
}

// Open opens the files that m lists, sharing those that prior has open. It goes
// on past those that it cannot open.
func Open(folder tableset.Folder, m *manifest.Manifest, prior Gen) (Gen, []tableset.Fault) {
	tables, faults := folder.Open(m.Newgen, prior.Tables)
	g := Gen{Tables: tables, journalName: m.Journal}
	if prior.Journal != nil && prior.journalName == m.Journal {
		g.Journal = prior.Journal.Share()
		return g, faults
	}
	var err error
	label := folder.Label(m.Journal)
	if g.Journal, err = journal.Open(folder.FS, folder.Path(m.Journal), label); err != nil {
		faults = append(faults, tableset.Fault{File: label, Err: err})
	}
	return g, faults
}

// Close closes the files that no other Gen shares.
func (g Gen) Close() {
	g.Tables.Close()
	if g.Journal != nil {
		g.Journal.Close()
	}
}

// Seal writes the records of a journal, and then some uncompressed ones, to a
// young table file, and creates an empty journal. It lists both in m, which the
// caller then publishes. Sealing holds up a writer, so it spends no time on
// compression: that is left to the collection that finds a record still live.
func Seal(folder tableset.Folder, m *manifest.Manifest, full *journal.View, more []record.Record) error {
	b := folder.NewBuilder(tablefile.MaxSize)
	b.Provisional = true
	defer b.Discard()

	var buf record.Buffer
	for i := range full.Len() {
		r, err := full.Read(i, &buf)
		if err == nil {
			err = b.Copy(&r)
		}
		if err != nil {
			return err
		}
	}
	for _, r := range more {
		buf.Data = r.Compress(buf.Data[:0], record.Snappy, nil)
		if err := b.Copy(&r); err != nil {
			return err
		}
	}
	sealed, err := b.Finish()
	if err != nil {
		return err
	}
	m.Newgen, m.Journal = append(m.Newgen, sealed.Listed()...), vfs.UniqueName()+manifest.JournalSuffix
	if err := journal.Create(folder.FS, folder.Path(m.Journal)); err != nil {
		return err
	}
	b.Keep()
	return folder.Sync()
}
