package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// A Remote is an object store that holds table files and a manifest. Its methods
// must be safe for concurrent use, and do their own retrying.
type Remote interface {
	// Read returns length bytes of an object from offset on, or fewer at its
	// end. With a negative length it returns all of it, and its version. For
	// a missing object the error is [io/fs.ErrNotExist].
	Read(ctx context.Context, name string, offset, length int64) (data []byte, version string, err error)

	// Write stores an object atomically and durably, if the one of that name
	// has the version replaces, or if that is empty and there is none. If not,
	// the error is [io/fs.ErrExist].
	Write(ctx context.Context, name string, data *io.SectionReader, replaces string) error
}

// A CollectableRemote is a Remote that [Peer.GC] can delete files from.
type CollectableRemote interface {
	Remote

	// List calls found for each object, one at a time.
	List(ctx context.Context, found func(name string, size int64)) error

	// Delete removes an object. A missing one is no error.
	Delete(ctx context.Context, name string) error
}

// ErrRemoteMoved means that another push or a collection came first. Connect again.
var ErrRemoteMoved = remote.ErrMoved

func (s *Store) remoteFiles() remote.Local { return remote.Local{FS: s.fs, Store: s.dir} }

func (s *Store) client(url string) *remote.Client {
	client, _ := s.clients.LoadOrStore(url, &remote.Client{
		Local: s.remoteFiles(), URL: url, CacheSize: cmp.Or(s.options.RemoteCacheSize, 256<<20),
		Dial: func(ctx context.Context) (remote.Objects, error) {
			scheme, _, isURL := strings.Cut(url, "://")
			if !isURL {
				return remote.OpenPath(url)
			} else if s.options.Dial == nil {
				return nil, fmt.Errorf("a remote with the scheme %q needs the option Dial", scheme)
			}
			return s.options.Dial(ctx, url)
		},
	})
	return client.(*remote.Client)
}

// A Peer is a remote as it was when [Store.Connect] read its manifest. A call that changes
// the remote may read that again. It is a [chunks.Reader] of the remote's chunks, and is
// for one goroutine.
type Peer struct {
	store   *Store
	url     string
	client  *remote.Client
	version string
	tables  []*remote.Table

	// theirs is the remote alone, as a store without files of its own.
	theirs   *Snapshot
	manifest *manifest.Manifest
	pinned   map[chunks.Address]bool // nil until it is needed
	wouldPin []chunks.Address        // what a dry run takes for pinned
}

// Connect reads the manifest of a remote, and fetches the indexes that the store
// has not seen before. The URL is the path of a folder or of a snapshot file, or
// one for [Options.Dial]. A remote that nothing has been pushed to has zero roots.
// The caller must close the Peer.
func (s *Store) Connect(ctx context.Context, url string) (*Peer, error) {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	defer end()
	if url, err = remote.Normalize(url); err != nil {
		return nil, err
	}
	p := &Peer{store: s, url: url, client: s.client(url)}
	if !strings.Contains(url, "://") {
		p.client.Redial() // A snapshot file may have been replaced.
	}
	if err := p.load(ctx); err != nil {
		return nil, err
	}
	p.client.Prune(s.attached(), false)
	return p, nil
}

// maxTries is how often a change of a remote starts over because others came first.
const maxTries = 100

// load reads the remote's manifest, and opens the indexes.
func (p *Peer) load(ctx context.Context) error {
	objects, err := p.client.Objects(ctx)
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		m, version, err := remote.ReadManifest(ctx, objects)
		if err != nil {
			return err
		} else if version == "" && p.version != "" {
			return fmt.Errorf("remote %s is out of reach, or %w: its manifest is gone", p.url, chunks.ErrDamaged)
		}
		p.client.Relisted(m.Remote)
		tables, err := p.client.Open(ctx, m.Remote, p.tables)
		if errors.Is(err, ErrRemoteMoved) && try < maxTries {
			continue
		} else if err != nil {
			return err
		}
		for _, t := range tables {
			t.Peek() // A push reads little more than the roots, and a fetch downloads the rest.
		}
		p.manifest, p.version, p.tables, p.pinned = m, version, tables, nil
		p.theirs = p.alone()
		return nil
	}
}

// alone returns a snapshot of the remote alone.
func (p *Peer) alone() *Snapshot {
	snap := &Snapshot{store: p.store, journal: noJournal, roots: p.manifest.Roots, id: filesOpened.Add(1), files: &files{manifest: p.manifest}}
	snap.view.Sources, snap.view.Remotes = view.RemoteSources(p.tables), len(p.tables)
	return snap
}

// retry calls fn, and again on the remote as it then is for as long as others come first.
func (p *Peer) retry(ctx context.Context, fn func() error) error {
	for try := 1; ; try++ {
		if err := fn(); !errors.Is(err, ErrRemoteMoved) || try == maxTries {
			return err
		} else if err := p.load(ctx); err != nil {
			return err
		}
	}
}

// publish makes m the remote's manifest, if that is still the one that p has read.
func (p *Peer) publish(ctx context.Context, m *manifest.Manifest) error {
	objects, err := p.client.Writable(ctx)
	if err == nil {
		err = remote.Publish(ctx, objects, p.manifest, p.version, m)
	}
	if err == nil {
		p.client.Relisted(m.Remote)
	}
	return err
}

// change is publish for a caller that goes on with p.
func (p *Peer) change(ctx context.Context, m *manifest.Manifest) error {
	if err := p.publish(ctx, m); err != nil {
		return err
	}
	return p.load(ctx)
}

func (p *Peer) checkPushedTo() error {
	if p.version == "" {
		return fmt.Errorf("remote %s %w: nothing has been pushed there", p.url, chunks.ErrNotFound)
	}
	return nil
}

// Close releases the indexes.
func (p *Peer) Close() error {
	_ = p.theirs.Close()
	remote.Close(p.tables)
	p.tables = nil
	return nil
}

// URL returns the remote's URL, with a path made absolute.
func (p *Peer) URL() string { return p.url }

// Roots returns the remote's roots.
func (p *Peer) Roots() Roots { return p.theirs.Roots() }

// Get implements [chunks.Reader].
func (p *Peer) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	return p.theirs.Get(ctx, a)
}

// Expired reports whether the remote has the chunk at a without what its
// expirable references lead to.
func (p *Peer) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	return p.theirs.Expired(ctx, a)
}

// joint returns a snapshot of the store that also has the remote's chunks.
func (p *Peer) joint() (*Snapshot, error) {
	snap, err := p.store.Snapshot()
	if err != nil {
		return nil, err
	}
	snap.id = filesOpened.Add(1)
	snap.view.Sources = slices.Concat(p.theirs.view.Sources, snap.view.Sources)
	snap.view.Remotes += p.theirs.view.Remotes
	if elsewhere, theirs := snap.view.Elsewhere, &p.theirs.view; elsewhere != nil {
		snap.view.Elsewhere = func(ctx context.Context, a chunks.Address, cause error) (record.Record, error) {
			if at, listed, _ := theirs.Find(a); listed {
				return (&view.Reader{View: theirs}).Whole(ctx, at) // If that is gone, p is out of date.
			}
			return elsewhere(ctx, a, cause)
		}
	}
	return snap, nil
}

// TransferOptions say how to push, fetch, or write a snapshot file.
type TransferOptions struct {
	// Progress, if set, is called now and then, by one goroutine at a time.
	Progress func(Progress)
}

// A Transfer says what has been moved.
type Transfer struct {
	Chunks int64 `json:"chunks"`
	Bytes  int64 `json:"bytes"` // of table files, sent or received
}

// A meter adds up the progress of several goroutines.
type meter struct {
	mu       sync.Mutex
	progress Progress
	tell     func(Progress)
}

func (m *meter) add(done, more int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.progress.Done += done
	m.progress.Total = max(m.progress.Total+more, m.progress.Done)
	if m.tell != nil && done > 0 {
		m.tell(m.progress)
	}
}
