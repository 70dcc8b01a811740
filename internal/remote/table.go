package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
)

// A Table is a table file on a remote, whose index is on the local disk. Its Read
// method fails: use [Table.Fetch].
type Table struct {
	*tablefile.Table
	Listed manifest.Table
	Dead   bitset.Set
	Pinned bitset.Set
	Label  string // for messages
	Fresh  bool   // its index has just been fetched

	client    *Client
	index     io.ReaderAt // the file stays open, unless it is small
	firstSlot int64

	fetching   chan struct{} // held while blocks are fetched on demand, and guards fetched
	fetched    bitset.Set
	spool      atomic.Pointer[spool]
	last       atomic.Pointer[block]
	readUpTo   atomic.Int64 // where the last read of its download ended
	peeks      atomic.Int64 // how many more records to fetch alone
	downloaded atomic.Bool  // it has a file of its own for blocks
}

// indexOnly reads a table file of which only the end is there.
type indexOnly struct {
	file  io.ReaderAt
	start int64
}

func (r indexOnly) ReadAt(p []byte, off int64) (int, error) {
	if off < r.start {
		return 0, io.EOF
	}
	return r.file.ReadAt(p, off-r.start)
}

// Relisted notes that the remote lists some tables now, even if it lacked them before.
func (c *Client) Relisted(listed []manifest.Table) {
	for _, l := range listed {
		c.gone.Delete(l.Name)
	}
	c.NoteListed(c.URL, listed)
}

// Open opens all tables that a remote lists, and fetches the indexes that are not here yet.
// Unless it fails, it takes over those of prior that are still listed, and closes the others.
func (c *Client) Open(ctx context.Context, listed []manifest.Table, prior []*Table) ([]*Table, error) {
	tables, left := make([]*Table, len(listed)), map[string]*Table{}
	for _, t := range prior {
		left[t.Listed.Name] = t
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i, l := range listed {
		var err error
		if t := left[l.Name]; t != nil && bytes.Equal(t.Listed.Dead, l.Dead) {
			tables[i], left[l.Name] = t, nil
			continue
		}
		tables[i], err = c.openIndex(l)
		if err == nil {
			continue
		}
		group.Go(func() error {
			if err := c.FetchIndex(ctx, l); err != nil {
				return err
			}
			t, err := c.openIndex(l)
			if err != nil {
				return err
			}
			t.Fresh = true
			tables[i] = t
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		Close(slices.DeleteFunc(tables, func(t *Table) bool { return slices.Contains(prior, t) }))
		return nil, err
	}
	Close(slices.Collect(maps.Values(left)))
	assignSlots(tables)
	return tables, nil
}

// FetchIndex brings the index of a table to the local disk, in place of any copy there.
func (c *Client) FetchIndex(ctx context.Context, l manifest.Table) error {
	index, err := c.read(ctx, l, l.Index, l.Size-l.Index)
	if err != nil {
		return err
	}
	return c.SaveIndex(l, section(index))
}

// IndexLabel returns what messages call the local copy of a table's index.
func IndexLabel(table string) string { return FolderName + "/" + withSuffix(table, indexSuffix) }

// smallIndex is the size up to which an index is held in memory, and takes no open file.
const smallIndex = 256 << 10

func (c *Client) openIndex(l manifest.Table) (*Table, error) {
	name := withSuffix(l.Name, indexSuffix)
	t := &Table{Listed: l, Label: IndexLabel(l.Name), client: c, fetching: make(chan struct{}, 1)}
	var err error
	if l.Size-l.Index > smallIndex {
		t.index, err = c.FS.Open(c.path(name), vfs.Read)
	} else {
		var data []byte
		data, err = vfs.ReadFile(c.FS, c.path(name))
		t.index = section(data)
	}
	if err != nil {
		return nil, err
	}
	if err := t.decodeIndex(); err != nil {
		Close([]*Table{t})
		return nil, err
	}
	if t.small() {
		t.Peek()
	}
	return t, nil
}

func (t *Table) decodeIndex() (err error) {
	l := t.Listed
	t.Table, err = tablefile.OpenRemote(l.Name, indexOnly{t.index, l.Index}, l.Size)
	if err != nil {
		return err
	}
	t.SharePages(t.client.Pages)
	t.Dead, err = bitset.Decode(l.Dead, t.Len())
	if err == nil {
		t.Pinned, err = bitset.Decode(l.Pinned, t.Len())
	}
	if err != nil {
		return cause.BeyondRepair.Mark(fmt.Errorf("the list of the remote's files is %w: %w", chunks.ErrDamaged, err))
	}
	return nil
}

// OpenLocal opens some tables if all their indexes are on the local disk. It makes no request.
func (c *Client) OpenLocal(listed []manifest.Table) (_ []*Table, ok bool) {
	var tables []*Table
	for _, l := range listed {
		t, err := c.openIndex(l)
		if err != nil {
			Close(tables)
			return nil, false
		}
		tables = append(tables, t)
	}
	assignSlots(tables)
	return tables, true
}

// SaveIndex checks the index of a table, and keeps it durably.
func (c *Client) SaveIndex(l manifest.Table, index *io.SectionReader) error {
	t, err := tablefile.OpenRemote(l.Name, indexOnly{index, l.Index}, l.Size)
	if err == nil && t.IndexOffset() != l.Index {
		err = cause.BeyondRepair.Mark(fmt.Errorf("the remote's manifest is %w: it misplaces the index of %s", chunks.ErrDamaged, l.Name))
	}
	if err == nil {
		err = t.CheckIndex()
	}
	if err == nil {
		err = vfs.MkdirAll(c.FS, c.path(""))
	}
	if err != nil {
		return err
	}
	// Another process may be saving or reading the same index.
	temp, err := scratch.Space{FS: c.FS, Dir: c.Store}.New()
	if err != nil {
		return err
	}
	defer temp.Remove()
	draft := filepath.Join(temp.Path, "index")
	f, err := c.FS.Open(draft, vfs.Create)
	if err != nil {
		return err
	}
	if err = copyTo(context.Background(), f, 0, io.NewSectionReader(index, 0, index.Size())); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := c.FS.Rename(draft, c.path(withSuffix(l.Name, indexSuffix))); err != nil {
		return err
	}
	return c.FS.SyncDir(c.path(""))
}

// RestoreIndexes saves again each index of some open tables that is no longer on the local disk. A
// collection removes those that the store does not list.
func (c *Client) RestoreIndexes(tables []*Table) error {
	names, err := c.FS.List(c.path(""))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, t := range tables {
		l := t.Listed
		if slices.Contains(names, withSuffix(l.Name, indexSuffix)) {
			continue
		}
		if err := c.SaveIndex(l, io.NewSectionReader(t.index, 0, l.Size-l.Index)); err != nil {
			return err
		}
	}
	return nil
}

// Close closes tables, of which some may be nil.
func Close(tables []*Table) {
	for _, t := range tables {
		if t == nil {
			continue
		}
		t.client.release(t)
		if file, ok := t.index.(io.Closer); ok {
			_ = file.Close() // It was only read.
		}
	}
}

// Fetch returns record i, having checked it against its address, unless it is a delta.
func (t *Table) Fetch(ctx context.Context, i int, buf *record.Buffer) (record.Record, error) {
	// Bytes that were wrong when they came are wrong in the cache too.
	for again := false; ; again = true {
		var failure error
		r, err := t.ReadWith(func(offset int64, length int) (sealed []byte, _ error) {
			sealed, failure = t.bytes(ctx, offset, int64(length), again)
			return sealed, failure
		}, i, buf)
		if failure != nil {
			return record.Record{}, failure
		}
		if err == nil && !r.IsDelta() {
			buf.From = nil
			buf.Data, err = r.Check(buf.Data)
		}
		if err == nil || again {
			return r, err
		}
	}
}

// CheckRemoteIndex fails unless the remote has the very index that the local disk has.
func (t *Table) CheckRemoteIndex(ctx context.Context) error {
	const piece = maxRun * blockSize
	for at := t.Listed.Index; at < t.Listed.Size; at += piece {
		there, err := t.client.read(ctx, t.Listed, at, min(piece, t.Listed.Size-at))
		if err != nil {
			return err
		}
		here := make([]byte, len(there))
		if n, _ := t.index.ReadAt(here, at-t.Listed.Index); !bytes.Equal(here[:n], there) {
			return cause.DamagedRemote.Mark(fmt.Errorf("table file %s of the remote is %w: its index has changed", t.Listed.Name, chunks.ErrDamaged))
		}
	}
	return nil
}

// CheckPresent fails unless the remote has the table's file, to its last byte.
func (t *Table) CheckPresent(ctx context.Context) error {
	_, err := t.client.read(ctx, t.Listed, t.Listed.Size-1, 1)
	return err
}
