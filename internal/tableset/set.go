// Package tableset manages the table files of one folder: opening those that a
// manifest lists, sharing them between manifests, and writing new ones.
package tableset

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/vfs"
)

// A Folder is a folder of a store that holds table files.
type Folder struct {
	FS    vfs.FS
	Store string // the store's folder
	Name  string // this folder's name in it

	Pages *tablefile.PageCache // for the indexes of its tables; may be nil
}

// Path returns the path of a file in f, or of f itself if name is empty.
func (f Folder) Path(name string) string { return filepath.Join(f.Store, f.Name, name) }

// Label returns what messages call a file in f.
func (f Folder) Label(name string) string { return f.Name + "/" + name }

// Sync makes the names in f durable.
func (f Folder) Sync() error { return f.FS.SyncDir(f.Path("")) }

// A Table is an open table file as one manifest lists it.
type Table struct {
	*tablefile.Table
	Listed manifest.Table
	Dead   bitset.Set

	file  vfs.File
	users *atomic.Int32
}

// Uncache tells the kernel that the file will not be read again soon.
func (t *Table) Uncache() { t.file.Advise(vfs.DontCache, 0, t.IndexOffset()) }

// Bytes returns the whole file.
func (t *Table) Bytes() *io.SectionReader { return io.NewSectionReader(t.file, 0, t.Listed.Size) }

// LiveSize returns the bytes that t would take without its dead entries.
func (t *Table) LiveSize() (int64, error) {
	size := t.Listed.Size
	for i := range t.Dead.All() {
		e, err := t.Entry(i)
		if err != nil {
			return 0, err
		}
		size -= e.Size
	}
	return size, nil
}

// A Set is some open table files, oldest first.
type Set []*Table

// A Fault is a file that a manifest names and that cannot be used.
type Fault struct {
	File string
	Err  error
}

// Open opens the listed table files, sharing those that prior has open. It
// returns those that it could open, and a fault for each of the others.
func (f Folder) Open(listed []manifest.Table, prior Set) (Set, []Fault) {
	shared := make(map[string]*Table, len(prior))
	for _, t := range prior {
		shared[t.Listed.Name] = t
	}
	var set Set
	var faults []Fault
	for _, l := range listed {
		if t, err := f.open(l, shared[l.Name]); err != nil {
			faults = append(faults, Fault{File: f.Label(l.Name), Err: err})
		} else {
			set = append(set, t)
		}
	}
	return set, faults
}

func (f Folder) open(listed manifest.Table, shared *Table) (*Table, error) {
	t := &Table{Listed: listed}
	label := f.Label(listed.Name)
	var err error
	if shared != nil {
		t.Table, t.file, t.users = shared.Table, shared.file, shared.users
	} else {
		t.file, err = f.FS.Open(f.Path(listed.Name), vfs.Read)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("the store is %w: table file %s is missing", chunks.ErrDamaged, label)
		}
		if err != nil {
			return nil, err
		}
		t.users = new(atomic.Int32)
		t.Table, err = f.openSized(label, t.file, listed.Size)
	}
	t.users.Add(1)
	if err == nil {
		t.Dead, err = bitset.Decode(listed.Dead, t.Len())
		if err != nil {
			err = fmt.Errorf("the dead entries of %s are %w: %w", label, chunks.ErrDamaged, err)
		}
	}
	if err != nil {
		Set{t}.Close()
		return nil, err
	}
	return t, nil
}

func (f Folder) openSized(label string, file vfs.File, want int64) (*tablefile.Table, error) {
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	if size != want {
		return nil, fmt.Errorf("table file %s is %w: it has %d bytes, not %d", label, chunks.ErrDamaged, size, want)
	}
	table, err := tablefile.Open(label, file, size)
	if err == nil {
		table.SharePages(f.Pages)
	}
	return table, err
}

// Close closes the files that no other Set shares.
func (s Set) Close() {
	for _, t := range s {
		if t.users.Add(-1) == 0 {
			_ = t.file.Close() // It was only read, or has been synced.
		}
	}
}

// Listed returns the manifest's entries for s.
func (s Set) Listed() []manifest.Table {
	listed := make([]manifest.Table, len(s))
	for i, t := range s {
		listed[i] = t.Listed
	}
	return listed
}
