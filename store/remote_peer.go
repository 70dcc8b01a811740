package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/progress"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/retry"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/web"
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

// Errors about a remote as a whole.
var (
	// ErrRemoteMoved means that another push or a collection came first. Connect again.
	ErrRemoteMoved = remote.ErrMoved

	// ErrWrongRemote means that the place on which a store depends holds nothing, another remote,
	// or a state of it that lacks the store's data. Nothing was changed.
	ErrWrongRemote = errors.New("is not the remote that the store has known")
)

// client returns the store's one client of the remote at url.
func (s *Store) client(url string) *remote.Client {
	dial := func(ctx context.Context) (remote.Objects, error) { return s.dial(ctx, url) }
	cacheSize := cmp.Or(s.options.RemoteCacheSize, 256<<20)
	fresh := &remote.Client{Local: s.local, URL: url, CacheSize: cacheSize, Pages: s.oldgen.Pages, Traffic: &s.counters.traffic, Dial: dial}
	client, _ := s.clients.LoadOrStore(url, fresh)
	return client.(*remote.Client)
}

// dial opens the remote at url. The option Dial has the first say on any URL.
func (s *Store) dial(ctx context.Context, url string) (remote.Objects, error) {
	scheme, _, isURL := strings.Cut(url, "://")
	if !isURL {
		return remote.OpenPath(url)
	}
	if s.options.Dial != nil {
		objects, err := s.options.Dial(ctx, url)
		declined := errors.Is(err, errors.ErrUnsupported)
		if !declined || !web.Handles(url) {
			return objects, err
		}
	}
	if !web.Handles(url) {
		return nil, fmt.Errorf("a remote with the scheme %q needs the option Dial", scheme)
	}
	return web.Open(url, scratch.Space{FS: s.local.FS, Dir: s.local.Store}, retry.Limits{})
}

// freshClient is client for a caller that is about to read the remote's manifest.
func (s *Store) freshClient(url string) *remote.Client {
	client := s.client(url)
	if !strings.Contains(url, "://") {
		client.Redial() // A snapshot file may have been replaced.
	}
	return client
}

func (s *Store) connect(ctx context.Context, url string) (*peer.Conn, error) {
	conn, err := peer.Connect(ctx, s.freshClient(url), s.options.TableSize)
	if err != nil {
		return nil, err
	}
	conn.Packing = s.remotePacking
	return conn, nil
}

// connectExisting is connect for a place that must hold a remote.
func (s *Store) connectExisting(ctx context.Context, url string) (*peer.Conn, error) {
	conn, err := s.connect(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := conn.CheckExists(); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// A Peer is a remote as it was when [Store.Connect] read its manifest. A call that changes
// the remote may read that again. It is a [chunks.Reader] of the remote's chunks, and is
// for one goroutine.
type Peer struct {
	store    *Store
	conn     *peer.Conn
	reader   *reader // see theirs
	accepted bool
}

// Connect reads the manifest of a remote, and fetches the indexes that the store
// has not seen before. The URL is the path of a folder or of a snapshot file, an http or
// https URL, or one for [Options.Dial]. A remote that nothing has been pushed to has zero roots.
// The folder of another store will do for [Peer.Fetch]. The caller must close the Peer.
func (s *Store) Connect(ctx context.Context, url string) (*Peer, error) {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	defer end()
	url, err = remote.Normalize(url)
	if err != nil {
		return nil, err
	}
	if dir := remote.StoreAt(url); dir != "" {
		return s.connectStore(ctx, url, dir)
	}
	conn, err := s.connect(ctx, url)
	if err != nil {
		return nil, err
	}
	s.pruneRemoteFiles(false)
	return &Peer{store: s, conn: conn}, nil
}

// pruneRemoteFiles removes the indexes of the files that no remote lists any more. With all, it
// keeps only those that the store reads through.
func (s *Store) pruneRemoteFiles(all bool) {
	// Without the present manifest it cannot tell which those are, and the next call will do.
	if m, err := s.manifest(); err == nil {
		s.local.Prune(m.Remote, all)
	}
}

// theirs returns a reader of the remote alone, as it was last read.
func (p *Peer) theirs() *reader {
	if p.reader == nil || p.reader.view != p.conn.View {
		p.reader = p.store.readerOf(p.conn.View, p.conn.Manifest.Roots)
	}
	return p.reader
}

// Close releases the indexes.
func (p *Peer) Close() error {
	p.theirs().closed.Store(true)
	p.conn.Close()
	return nil
}

// URL returns the remote's URL, with a path made absolute.
func (p *Peer) URL() string { return p.conn.URL() }

// ID returns the remote's identity, which tells it from any other that comes to be at its URL.
// It is empty for a place that nothing has been pushed to, and for a remote that only earlier
// formats have written.
func (p *Peer) ID() string { return p.conn.ID() }

// Accept says that the remote is meant, though the store has known another at its URL. Calls then
// do not fail with [ErrWrongRemote] for that alone, and treat the remote as one that has moved.
func (p *Peer) Accept() { p.accepted = true }

// Roots returns the remote's roots.
func (p *Peer) Roots() Roots { return p.theirs().rootPair() }

// Get implements [chunks.Reader].
func (p *Peer) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	theirs := p.theirs()
	return theirs.get(ctx, theirs.view, &a, lookup)
}

// Expired reports whether the remote has the chunk at a without what its
// expirable references lead to.
func (p *Peer) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	return p.theirs().expired(ctx, a)
}

// IsHorizon reports whether the remote has the chunk at a without anything that it leads to.
func (p *Peer) IsHorizon(ctx context.Context, a chunks.Address) (bool, error) {
	return p.theirs().isHorizon(ctx, a)
}

// HasHorizon is [Snapshot.HasHorizon] for the remote.
func (p *Peer) HasHorizon() bool { return p.conn.View.HasHorizon() }

// Has reports whether the remote has the chunk at a. It makes no request.
func (p *Peer) Has(ctx context.Context, a chunks.Address) (bool, error) {
	if err := p.theirs().check(ctx); err != nil {
		return false, err
	}
	return p.conn.View.Has(a)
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

// telling returns a caller's function for progress, which may be nil, as inner packages take it.
func telling(fn func(Progress)) progress.Func {
	if fn == nil {
		return nil
	}
	return func(r progress.Report) { fn(Progress(r)) }
}
