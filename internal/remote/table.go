package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
)

// FolderName is the folder in a store for all that it holds of remotes. All of
// that can be fetched again.
const FolderName = "remote"

// parallel is how many requests run at once.
const parallel = 8

// A Client reads the tables of one remote for one store.
type Client struct {
	FS        vfs.FS
	Store     string // the store's folder
	URL       string // for errors
	CacheSize int64

	// Dial is called when the remote is first needed, and until it succeeds.
	Dial func(context.Context) (Objects, error)

	// Received counts the bytes of tables that have been fetched.
	Received atomic.Int64

	mu      sync.Mutex
	objects Objects
}

// Objects returns the remote.
func (c *Client) Objects(ctx context.Context) (_ Objects, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.objects == nil {
		objects, err := c.Dial(ctx)
		if err != nil {
			return nil, err
		}
		c.objects = objects
	}
	return c.objects, nil
}

func (c *Client) read(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	objects, err := c.Objects(ctx)
	if err != nil {
		return nil, err
	}
	data, err := readRange(ctx, objects, c.URL, name, offset, length)
	c.Received.Add(int64(len(data)))
	return data, err
}

func (c *Client) path(name string) string { return filepath.Join(c.Store, FolderName, name) }

func withSuffix(table, suffix string) string {
	return strings.TrimSuffix(table, manifest.TableSuffix) + suffix
}

// A Table is a table file on a remote, whose index is on the local disk. Its Read
// method fails: use [Table.Fetch].
type Table struct {
	*tablefile.Table
	Listed manifest.Table
	Dead   bitset.Set
	Label  string // for messages
	Fresh  bool   // its index has just been fetched

	client    *Client
	index     vfs.File
	firstSlot int64

	fetching   chan struct{} // held while blocks are fetched on demand, and guards fetched
	fetched    bitset.Set
	last       atomic.Pointer[block]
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

// Open opens all tables that a remote lists, and fetches the indexes that are not here yet.
func (c *Client) Open(ctx context.Context, listed []manifest.Table) ([]*Table, error) {
	tables := make([]*Table, len(listed))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i, l := range listed {
		var err error
		if tables[i], err = c.openIndex(l); err == nil {
			continue
		}
		group.Go(func() error {
			index, err := c.read(ctx, l.Name, l.Index, l.Size-l.Index)
			if err == nil {
				err = c.SaveIndex(l, section(index))
			}
			if err == nil {
				if tables[i], err = c.openIndex(l); err == nil {
					tables[i].Fresh = true
				}
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		Close(tables)
		return nil, err
	}
	assignSlots(tables)
	return tables, nil
}

func (c *Client) openIndex(l manifest.Table) (*Table, error) {
	name := withSuffix(l.Name, ".index")
	index, err := c.FS.Open(c.path(name), vfs.Read)
	if err != nil {
		return nil, err
	}
	t := &Table{Listed: l, Label: FolderName + "/" + name, client: c, index: index, fetching: make(chan struct{}, 1)}
	if t.Table, err = tablefile.Open(l.Name+" of the remote", indexOnly{index, l.Index}, l.Size); err != nil {
		_ = index.Close()
		return nil, err
	}
	return t, nil
}

// SaveIndex checks the index of a table, and keeps it durably.
func (c *Client) SaveIndex(l manifest.Table, index *io.SectionReader) error {
	t, err := tablefile.Open(l.Name+" of the remote", indexOnly{index, l.Index}, l.Size)
	if err == nil && t.IndexOffset() != l.Index {
		err = fmt.Errorf("the remote's manifest is %w: it misplaces the index of %s", chunks.ErrDamaged, l.Name)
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
	} else if err := c.FS.Rename(draft, c.path(withSuffix(l.Name, ".index"))); err != nil {
		return err
	}
	return c.FS.SyncDir(c.path(""))
}

// Close closes tables, of which some may be nil.
func Close(tables []*Table) {
	for _, t := range tables {
		if t != nil {
			_ = t.index.Close() // It was only read.
		}
	}
}

// Fetch returns record i, having checked it against its address, unless it is a delta.
func (t *Table) Fetch(ctx context.Context, i int, buf *record.Buffer) (record.Record, error) {
	offset, length, err := t.Span(i)
	if err != nil {
		return record.Record{}, err
	}
	// Bytes that were wrong when they came are wrong in the cache too.
	for again := false; ; again = true {
		sealed, err := t.bytes(ctx, offset, int64(length), again)
		if err != nil {
			return record.Record{}, err
		}
		r, err := t.Decode(i, sealed, buf)
		if err == nil && !r.IsDelta() {
			buf.From = nil
			buf.Data, err = r.Check(buf.Data)
		}
		if err == nil || again {
			return r, err
		}
	}
}

// CheckTables fails unless the remote still has each listed table, to its last byte.
func (c *Client) CheckTables(ctx context.Context, listed []manifest.Table) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for _, l := range listed {
		group.Go(func() error {
			_, err := c.read(ctx, l.Name, l.Size-1, 1)
			return err
		})
	}
	return group.Wait()
}
