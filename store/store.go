// Package store is a content-addressed chunk store with a generational garbage
// collector. It knows no commits and no trees: any Merkle DAG whose nodes list
// their children as [chunks.Ref] can live in it.
//
// Write in a transaction with [Store.Update], read from a [Store.Snapshot], and
// free what the two [Roots] no longer lead to with [Store.GC]. A chunk that no
// root leads to may vanish at any collection, so write a graph and set its root
// in one transaction.
//
// # Concurrency
//
// A Store is safe for concurrent use, and several processes may open one folder.
// One transaction writes at a time, and the others wait their turn. Readers
// never wait. A collection runs beside both, and holds up writers only for
// moments.
//
// # Invariants
//
//  1. If the store has a chunk, it has all that the chunk refers to, other than
//     what has expired.
//  2. No oldgen chunk refers to newgen.
//  3. A transaction that has been acknowledged survives a power loss, unless
//     [Options.NoSync] is set. Any other is wholly there or wholly absent.
//  4. A snapshot stays readable until it is closed.
//  5. A collection that meets a missing or damaged chunk frees nothing.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cache"
	"github.com/gcgen/gcgen/internal/format/journal"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/newgen"
	"github.com/gcgen/gcgen/oldgen"
)

// Format is the newest format version that this package reads, and the one it writes.
const Format = manifest.Format

// DefaultJournalSize is the default of [Options.JournalSize].
const DefaultJournalSize = 4 << 20

// Errors of a store as a whole. Those about chunks are in package chunks.
var (
	// ErrNoStore means that a folder holds no store.
	ErrNoStore = errors.New("not a gcgen store")

	// ErrNewerFormat means that a later release wrote the store.
	ErrNewerFormat = manifest.ErrNewerFormat

	// ErrDamagedJournal is the kind of [chunks.ErrDamaged] that [Recover] mends.
	ErrDamagedJournal = journal.ErrDamaged

	// ErrReadOnly means that the store was not opened for writing.
	ErrReadOnly = errors.New("the store is open read-only")

	// ErrClosed means that a store, snapshot or transaction is used after its end.
	ErrClosed = errors.New("used after its end")

	// ErrSyncFailed means that the disk has failed to sync, so that what it
	// holds is in doubt. The Store refuses writes until it is opened again.
	ErrSyncFailed = errors.New("no more writes until the store is opened again")
)

// Options say how to open a store. The zero Options open an existing store for
// reading and writing.
type Options struct {
	// Create makes the store, and its folder, if there is none.
	Create bool

	// ReadOnly refuses all writes, and changes no byte outside the cache of a remote.
	ReadOnly bool

	// InMemory makes an empty store that lasts until it is closed. The folder
	// is ignored.
	InMemory bool

	// Salvage opens a damaged store, read-only, without the files that cannot
	// be opened and the part of the journal that cannot be read. It can still be repaired.
	Salvage bool

	// NoSync acknowledges a transaction without waiting for the disk; [Store.Sync] does that. Every
	// process sees it at once, and a killed process loses nothing. A power loss takes only whole
	// transactions, from the end, since the last sync. A collection, a push and Close sync first.
	//
	// It suits one process that writes. Any other has to rewrite the journal before it can build on
	// transactions that have not been synced.
	NoSync bool

	// JournalSize is the size at which the journal is sealed. A transaction of
	// more than a quarter of it goes to table files, unless it is mostly small edits.
	JournalSize int64

	// TableSize caps table files, unless 1/32 of the store is more. The default
	// is 64 MiB.
	TableSize int64

	// CacheSize bounds the cache of decompressed chunks and blocks. The default is 32 MiB. Below
	// 4 MiB, blocks get a cache of that size to themselves.
	CacheSize int64

	// Heads, if set, returns those of the chunks that a committed root leads to whose expirable
	// references must stay quick to read. All else that is committed is then packed in blocks,
	// where it takes less space. Without it, only a store that fits in the cache is packed.
	Heads func(ctx context.Context, from chunks.Reader, committed chunks.Address) ([]chunks.Address, error)

	// OnWait, if set, is called when a call has waited a while for a lock.
	OnWait func(Wait)

	// Dial opens a remote whose URL has a scheme, such as s3. A folder or a
	// snapshot file needs none. Nor does an http or https URL, which the store reads
	// by itself if Dial is nil or fails with [errors.ErrUnsupported].
	Dial func(ctx context.Context, url string) (Remote, error)

	// RemoteCacheSize bounds the cache on disk of what has been read from a
	// remote on demand. The default is 256 MiB.
	RemoteCacheSize int64
}

// Roots are where a collection starts. What Committed leads to is promoted to
// oldgen. What only Working leads to is expected to die young, and stays in
// newgen. Either may be zero.
type Roots struct {
	Committed chunks.Address
	Working   chunks.Address
}

// Progress says how far one step of a long call has come.
type Progress struct {
	Step  string // for display
	Done  int64  // bytes
	Total int64  // the most that Done can reach, or 0 if that is unknown
}

// A Store is an open chunk store.
type Store struct {
	fs             vfs.FS
	dir            string
	newgen, oldgen tableset.Folder
	options        Options
	mayRepair      bool // it is not read-only, or only because of Salvage
	cache          *cache.Cache
	cached         func(chunks.Address) (chunks.Chunk, bool) // cache.Chunk
	hints          view.Hints
	clients        sync.Map      // URL to *remote.Client
	relocated      sync.Map      // URL to *view.View: the remote there as it was last seen
	lastID         atomic.Uint64 // of a reader

	// frozenFiles has those that a collection of oldgen is marking, if one is. Of another process's collection,
	// it has those that were there when this Store first noticed it.
	frozenFiles atomic.Pointer[map[string]bool]
	collects    atomic.Bool // a collection of this Store is running

	counters counters

	durable atomic.Uint64 // the last generation whose rename is known to be synced
	ahead   atomic.Bool   // it has acknowledged a transaction without a sync

	local remote.Local // where it keeps what it fetches of remotes

	closing context.Context // done once Close is called
	close   context.CancelFunc
	calls   sync.WaitGroup // what Close waits for

	closer sync.Mutex // held through Close

	// turn is held by the one goroutine that may write, and guards the fields below.
	turn   chan struct{}
	wrote  int64     // the size of the journal after the last append
	alone  int       // leases since debris was last looked for
	passed time.Time // the turnstile

	mu        sync.Mutex
	files     *files        // nil after Close
	visible   *journal.View // what a new snapshot sees of the journal
	refreshed time.Time
	lease     *lease // this Store's hold on the write lock, if any
	failed    error  // wraps ErrSyncFailed
}

// Open opens the store in dir. Nil options are the zero [Options].
func Open(dir string, options *Options) (*Store, error) {
	o := *cmp.Or(options, &Options{})
	if o.InMemory {
		o.Create = true
		return open(vfs.NewMem(), string(filepath.Separator), o)
	}
	dir, err := vfs.Abs(dir) // The process may change its working folder while the store is open.
	if err != nil {
		return nil, err
	}
	return open(vfs.For(dir), dir, o)
}

func open(fsys vfs.FS, dir string, o Options) (*Store, error) {
	mayRepair := !o.ReadOnly
	o.ReadOnly = o.ReadOnly || o.Salvage
	switch {
	case o.ReadOnly && o.Create:
		return nil, errors.New("a store cannot be created read-only")
	case min(o.JournalSize, o.TableSize, o.CacheSize, o.RemoteCacheSize) < 0:
		return nil, errors.New("the sizes in the options must not be negative")
	case o.JournalSize > journal.MaxSize:
		return nil, fmt.Errorf("JournalSize must be at most %d", journal.MaxSize)
	}
	o.JournalSize = cmp.Or(o.JournalSize, DefaultJournalSize)
	o.TableSize = cmp.Or(o.TableSize, 64<<20)
	o.CacheSize = cmp.Or(o.CacheSize, defaultCacheSize)

	s := &Store{dir: dir, options: o, mayRepair: mayRepair, cache: cache.New(o.CacheSize), turn: make(chan struct{}, 1)}
	s.fs = vfs.CountSyncs(fsys, &s.counters.syncs)
	s.newgen, s.oldgen = newgen.Folder(s.fs, dir), oldgen.Folder(s.fs, dir)
	pages := tablefile.NewPageCache(s.cache)
	s.newgen.Pages, s.oldgen.Pages = pages, pages
	s.cached = s.cache.Chunk
	s.local = remote.Local{FS: s.fs, Store: dir}
	s.closing, s.close = context.WithCancel(context.Background())
	err := s.refresh()
	if o.Create && errors.Is(err, ErrNoStore) {
		if err = s.create(); err == nil {
			err = s.refresh()
		}
	}
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) create() error {
	for _, folder := range []tableset.Folder{s.newgen, s.oldgen} {
		if err := vfs.MkdirAll(s.fs, folder.Path("")); err != nil {
			return err
		}
	}
	unlock, err := s.lockFolder(s.closing, s.dir, s.waiter(writeLock))
	if err != nil {
		return err
	}
	defer unlock()
	if _, err := s.readManifest(); !errors.Is(err, ErrNoStore) {
		return err // Another process came first.
	}
	// An earlier try may have made the folders and not synced them.
	if err := errors.Join(s.fs.SyncDir(filepath.Dir(s.dir)), s.fs.SyncDir(s.dir)); err != nil {
		return err
	}
	m := &manifest.Manifest{Generation: 1}
	if err := newgen.Seal(s.newgen, m, noJournal, nil); err != nil {
		return err
	}
	return manifest.Publish(s.fs, s.dir, m)
}

// Close cancels the collections and transactions under way, and waits for them. With
// [Options.NoSync] it then does what [Store.Sync] does. Open snapshots stay readable.
func (s *Store) Close() error {
	s.closer.Lock()
	defer s.closer.Unlock()
	s.close()
	s.mu.Lock()
	calls := &s.calls // None can begin after this.
	s.mu.Unlock()
	calls.Wait()

	var err error
	if s.ahead.Load() {
		err = s.sync(context.Background())
		s.ahead.Store(false)
	}

	s.mu.Lock()
	files := s.files
	s.files = nil
	s.mu.Unlock()
	files.release()
	return err
}

var errStoreClosed = fmt.Errorf("the store is %w", ErrClosed)

// begin registers a call that writes. The context that it returns ends at Close.
func (s *Store) begin(ctx context.Context) (_ context.Context, end func(), _ error) {
	return s.beginIf(ctx, !s.options.ReadOnly)
}

// beginIf is begin for a call that knows itself whether it may write.
func (s *Store) beginIf(ctx context.Context, allowed bool) (_ context.Context, end func(), _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closing.Err() != nil:
		return nil, nil, errStoreClosed
	case !allowed:
		return nil, nil, ErrReadOnly
	case s.failed != nil:
		return nil, nil, s.failed
	}
	s.calls.Add(1)
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(s.closing, func() { cancel(errStoreClosed) })
	return ctx, func() { stop(); cancel(nil); s.calls.Done() }, nil
}

// note returns err, having first barred all writes if it is a failed sync.
func (s *Store) note(err error) error {
	if _, ok := errors.AsType[*vfs.SyncError](err); !ok || errors.Is(err, ErrSyncFailed) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failed = fmt.Errorf("%w; %w", err, ErrSyncFailed)
	return s.failed
}

// tableSize returns the cap on new table files.
func (s *Store) tableSize(m *manifest.Manifest) int64 {
	return max(s.options.TableSize, leastTableSize(m))
}

// leastTableSize keeps the files of a large store few.
func leastTableSize(m *manifest.Manifest) int64 {
	return (manifest.Size(m.Oldgen) + manifest.Size(m.Newgen)) / 32
}
