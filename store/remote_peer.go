package store

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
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

// ErrRemoteMoved means that another push came first. Connect again.
var ErrRemoteMoved = remote.ErrMoved

func (s *Store) client(url string) *remote.Client {
	client, _ := s.clients.LoadOrStore(url, &remote.Client{
		FS: s.fs, Store: s.dir, URL: url, CacheSize: cmp.Or(s.options.RemoteCacheSize, 256<<20),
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

// A Peer is a remote as it was when [Store.Connect] read its manifest. It is a
// [chunks.Reader] of the remote's chunks. It is for one goroutine.
type Peer struct {
	store   *Store
	url     string
	client  *remote.Client
	version string
	tables  []*remote.Table

	// theirs is the remote alone, as a store without files of its own.
	theirs   *Snapshot
	manifest *manifest.Manifest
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
	objects, err := p.client.Objects(ctx)
	if err != nil {
		return nil, err
	} else if p.manifest, p.version, err = remote.ReadManifest(ctx, objects); err != nil {
		return nil, err
	} else if p.tables, err = p.client.Open(ctx, p.manifest.Remote); err != nil {
		return nil, err
	}
	for _, t := range p.tables {
		t.Peek() // A push reads little more than the roots, and a fetch downloads the rest.
	}
	p.theirs = &Snapshot{store: s, journal: noJournal, roots: p.manifest.Roots, id: filesOpened.Add(1)}
	p.theirs.view.Sources, p.theirs.view.Remotes = view.RemoteSources(p.tables), len(p.tables)
	return p, nil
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
	return snap, nil
}

// attach makes the remote the layer below oldgen.
func (p *Peer) attach(ctx context.Context, lazy bool) error {
	if remote.IsArchive(p.url) {
		return fmt.Errorf("%s is a snapshot file: data can be left only to a folder or a bucket", p.url)
	}
	w, err := p.store.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	if includes := remote.Includes(p.manifest.Remote, m.Remote); !includes && m.RemoteURL == p.url && remote.Includes(m.Remote, p.manifest.Remote) {
		return nil // Another process has attached a later manifest.
	} else if !includes {
		return fmt.Errorf("the store reads from table files at %s that %s does not list", m.RemoteURL, p.url)
	} else if len(m.Remote) == len(p.manifest.Remote) && m.RemoteURL == p.url && m.Lazy == lazy {
		return nil
	}
	m.Remote, m.RemoteURL, m.Lazy = p.manifest.Remote, p.url, lazy
	return w.publish(m)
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
