// Package peer works on a remote as a whole: it sends and fetches chunks, keeps pins, and
// collects, verifies and repairs the remote. The other side of a transfer is a [view.View].
// Nothing here knows a store, or takes one of its locks.
//
// A remote has no lock either. Each change is a conditional write of its manifest, which fails
// with [remote.ErrMoved] if someone else has come first. [Conn.Retry] then reads the new manifest,
// and runs the step again.
//
// A Conn, and all that is made of it, is for one goroutine.
package peer

import (
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/view"
)

// A Conn is a remote as it was when its manifest was last read.
type Conn struct {
	Client *remote.Client

	// Manifest and View are replaced by [Conn.Reload], and never changed. The manifest of a
	// place that holds no remote is empty.
	Manifest *manifest.Manifest
	View     *view.View

	// TableSize is the store's option of that name, from which that of the remote's files follows.
	TableSize int64

	// Packing, if set, says what to pack of a view in which the remote has some committed root.
	Packing func(ctx context.Context, v *view.View, committed chunks.Address) view.Packing

	id      string
	version string // of the manifest; empty if there is none
	tables  []*remote.Table
	links   linkSpool

	releaseStore func() // nil unless it reads another store

	named     map[chunks.Address]bool // by the pins; nil until it is needed
	pretended []chunks.Address        // what a dry run takes for pinned
}

// Connect reads the manifest of a remote, and fetches the indexes that the client lacks.
// The caller must close the Conn.
func Connect(ctx context.Context, client *remote.Client, tableSize int64) (*Conn, error) {
	c := &Conn{Client: client, TableSize: tableSize}
	if err := c.Reload(ctx); err != nil {
		return nil, err
	}
	return c, nil
}

// Recall returns a Conn for reading the files that a remote once listed. A collection there
// leaves such files for a grace. The caller must close the Conn.
func Recall(ctx context.Context, client *remote.Client, listed []manifest.Table) (*Conn, error) {
	c := &Conn{Client: client}
	if err := c.open(ctx, &manifest.Manifest{Remote: listed}); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Conn) packing(ctx context.Context, v *view.View, m *manifest.Manifest) view.Packing {
	if c.Packing == nil {
		return view.Packing{}
	}
	return c.Packing(ctx, v, m.Roots.Committed)
}

// maxTries is how often a step starts over because others came first.
const maxTries = 100

// Reload reads the remote's manifest again.
func (c *Conn) Reload(ctx context.Context) error {
	if c.IsStore() {
		return nil // A snapshot is never out of date.
	}
	objects, err := c.Client.Objects(ctx)
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		m, version, err := remote.ReadManifest(ctx, objects)
		if err != nil {
			return err
		}
		if version == "" && c.Exists() {
			return cause.BeyondRepair.Mark(fmt.Errorf("remote %s is out of reach, or %w: its manifest is gone", c.URL(), chunks.ErrDamaged))
		}
		c.Client.Relisted(m.Remote)
		err = c.open(ctx, m)
		if err == nil {
			c.version = version
			return nil
		}
		if !errors.Is(err, remote.ErrMoved) || try == maxTries {
			return err
		}
	}
}

func (c *Conn) open(ctx context.Context, m *manifest.Manifest) error {
	tables, err := c.Client.Open(ctx, m.Remote, c.tables)
	if err != nil {
		return err
	}
	for _, t := range tables {
		t.Peek() // A push reads little more than the roots, and a fetch downloads the rest.
	}
	c.Manifest = m
	c.View = viewOf(tables)
	c.id = m.ID
	c.tables = tables
	c.named = nil
	return nil
}

func viewOf(tables []*remote.Table) *view.View {
	return &view.View{Sources: view.RemoteSources(tables), Remotes: len(tables)}
}

// RestoreIndexes makes sure that the local disk still has the indexes of the remote's files.
func (c *Conn) RestoreIndexes() error { return c.Client.RestoreIndexes(c.tables) }

// Close releases the indexes.
func (c *Conn) Close() {
	if c.IsStore() {
		c.releaseStore()
	}
	c.ReleaseLinks()
	remote.Close(c.tables)
	c.tables = nil
}

// URL returns where the remote is.
func (c *Conn) URL() string { return c.Client.URL }

// ID returns the remote's identity. It is empty until a write of the present format gives it one.
func (c *Conn) ID() string { return c.id }

// Exists reports whether anything has been pushed to the place.
func (c *Conn) Exists() bool { return c.version != "" }

// CheckExists fails with [remote.ErrEmpty] unless the remote exists.
func (c *Conn) CheckExists() error {
	if !c.Exists() {
		return fmt.Errorf("remote %s %w", c.URL(), remote.ErrEmpty)
	}
	return nil
}

// Retry calls fn, and again on the remote as it then is for as long as others come first.
func (c *Conn) Retry(ctx context.Context, fn func() error) error {
	for try := 1; ; try++ {
		if err := fn(); !errors.Is(err, remote.ErrMoved) || try == maxTries {
			return err
		}
		if err := c.Reload(ctx); err != nil {
			return err
		}
	}
}

// publish makes m the remote's manifest, if that is still the one that c has read.
// Afterwards c is out of date.
func (c *Conn) publish(ctx context.Context, m *manifest.Manifest) error {
	objects, err := c.Client.Writable(ctx)
	if err != nil {
		return err
	}
	if err := remote.Publish(ctx, objects, c.Manifest, c.version, m); err != nil {
		return err
	}
	c.id = m.ID
	c.Client.Relisted(m.Remote)
	return nil
}

// change is publish for a caller that goes on with c.
func (c *Conn) change(ctx context.Context, m *manifest.Manifest) error {
	if err := c.publish(ctx, m); err != nil {
		return err
	}
	return c.Reload(ctx)
}

// roots returns all that keeps chunks alive on the remote.
func (c *Conn) roots() []chunks.Address {
	return append(c.pinRoots(), c.Manifest.Roots.Committed, c.Manifest.Roots.Working)
}

// newScratch makes a scratch folder in the store.
func (c *Conn) newScratch() (*scratch.Folder, error) {
	return scratch.Space{FS: c.Client.FS, Dir: c.Client.Store}.New()
}

// fileSize returns the size of new files for a remote of so many bytes, given a store's table
// size. Small files lose little to an interruption, and large ones keep lookups short.
func fileSize(tableSize, remoteSize int64) int64 {
	return min(max(tableSize/4, remoteSize/64), 1<<30)
}
