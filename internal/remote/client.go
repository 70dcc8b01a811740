package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/web"
)

// FolderName is the folder in a store for all that it holds of remotes. All of
// that can be fetched again.
const FolderName = "remote"

// parallel is how many requests run at once.
const parallel = 8

// A Client reads the tables of one remote for one store.
type Client struct {
	Local
	URL       string // for errors
	CacheSize int64
	Pages     *tablefile.PageCache // may be nil
	Traffic   *Traffic             // may be nil

	// Dial is called when the remote is first needed, and until it succeeds.
	Dial func(context.Context) (Objects, error)

	// Received counts the bytes of tables that have been fetched.
	Received atomic.Int64

	mu      sync.Mutex
	objects Objects
	site    atomic.Pointer[web.Remote] // objects, if it is one; mu may be held for long
	probed  atomic.Bool
	gone    sync.Map // the names of tables that were found deleted
	recent  recentBlocks
}

// Redial makes the next use dial again.
func (c *Client) Redial() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.objects = nil
}

// Writable returns the remote, having once tested its conditional writes.
func (c *Client) Writable(ctx context.Context) (Objects, error) {
	objects, err := c.Objects(ctx)
	if err != nil || c.probed.Load() {
		return objects, err
	}
	dialled, _ := uncounted(objects)
	if f, ok := dialled.(*folder); ok {
		return objects, f.checkPlace()
	}
	err = checkConditions(ctx, objects)
	c.probed.Store(err == nil)
	return objects, err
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
		site, _ := objects.(*web.Remote)
		c.site.Store(site)
	}
	return counted{c.objects, c.Traffic}, nil
}

// read reads part of a table that a manifest has listed. If that has been collected since,
// the error is ErrMoved.
func (c *Client) read(ctx context.Context, l manifest.Table, offset, length int64) ([]byte, error) {
	name := l.Name
	objects, err := c.Objects(ctx)
	if err != nil {
		return nil, err
	}
	if _, gone := c.gone.Load(name); !gone {
		data, err := readTable(ctx, objects, l, offset, length)
		c.Received.Add(int64(len(data)))
		if err == nil && int64(len(data)) != length {
			return nil, cause.DamagedRemote.Mark(fmt.Errorf("remote %s is %w: it gave %d bytes of table file %s, not %d", c.URL, chunks.ErrDamaged, len(data), name, length))
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return data, err
		}
		m, version, err := ReadManifest(ctx, objects)
		if err != nil {
			return nil, err
		}
		if version == "" || Lists(m, name) {
			return nil, fmt.Errorf("remote %s %w %s", c.URL, ErrLacksFile, name)
		}
		c.gone.Store(name, true)
	}
	return nil, fmt.Errorf("%w: %s no longer has table file %s", ErrMoved, c.URL, name)
}

// release frees what c holds of a table that is being closed.
func (c *Client) release(t *Table) {
	c.recent.drop(t)
	if site := c.site.Load(); site != nil {
		site.Forget(t.Listed.Name)
	}
}

func withSuffix(table, suffix string) string {
	return strings.TrimSuffix(table, manifest.TableSuffix) + suffix
}
