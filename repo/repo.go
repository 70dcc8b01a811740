// Package repo is a versioned database's storage: named maps in working sets,
// commits, branches and tags, on a store that collects its own garbage. Most
// programs need only this package, and package table if they have rows.
//
// Each branch has a working set. [Repo.Apply] changes and commits it in one durable
// transaction, and [Repo.View] reads it. [Repo.Update] only changes it, for a later
// [Repo.Commit]. [Repo.Begin] opens a transaction that outlasts a function.
//
// A revision names a commit: a branch, a tag, a [TrackingRef], [Head], or at least four digits of its
// address. @{TIME} may follow, for the newest commit along first parents that is not
// later than that, and then ~N, to go back N first parents, or ^N, for the Nth parent.
// TIME is as in RFC 3339, or
// local as in "2026-03-01 14:30"; a date alone is the start of that day.
//
// # Concurrency
//
// A Repo is safe for concurrent use, and several processes may open one folder.
// Calls that read never wait, and each sees one moment. Calls that write take turns, so none may
// be made inside Apply or Update. Such a call fails if it is given [WorkingSet.Context], or a context
// made from that. With any other context it waits until that is cancelled.
package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo/internal/catalog"
	"github.com/gcgen/gcgen/store"
)

// Head stands for the current branch wherever a branch or a revision is asked for.
const Head = "HEAD"

const (
	firstBranch       = "main"
	defaultEditMemory = 64 << 20
)

// Errors of a repository. They come wrapped with the name concerned. An unknown
// name is [chunks.ErrNotFound], and a commit whose data has expired is
// [chunks.ErrExpired].
var (
	// ErrExists means that a name is taken.
	ErrExists = errors.New("already exists")

	// ErrNoChanges means that there is nothing to commit.
	ErrNoChanges = errors.New("nothing to commit")

	// ErrUncommitted means that a call would lose changes in a working set.
	ErrUncommitted = errors.New("has uncommitted changes")

	// ErrUnmerged means that a call would lose commits.
	ErrUnmerged = errors.New("is not merged")
)

// Options say how to open a repository. The zero Options open an existing one
// for reading and writing, and collect its garbage in the background.
type Options struct {
	// Create makes the repository, with the branch "main", if there is none.
	Create bool

	// ReadOnly refuses all writes, and changes no byte.
	ReadOnly bool

	// InMemory makes a new repository that lasts until it is closed.
	InMemory bool

	// NoSync makes a write return without waiting for the disk; [Repo.Sync] does that. A power
	// loss can then take the last writes. [store.Options.NoSync] has the exact promise.
	NoSync bool

	// CreateTime is the time of the first commit, if the repository is created. The default is
	// now. Copies that agree on it, and on their later [CommitOptions], get the same addresses.
	CreateTime time.Time

	// Store has the other options of the store underneath. The repository sets Heads itself.
	Store store.Options

	// EditMemory is how many bytes of edits a transaction holds in memory before
	// they overflow to disk. The default is 64 MiB.
	EditMemory int64

	// NoAutoGC turns off collection in the background.
	NoAutoGC bool

	// AutoGCRate, if set, limits the bytes a second that it copies.
	AutoGCRate int64

	// OnAutoGC, if set, hears how each of its collections ended. Without it,
	// Close returns the last error. It must not call Close.
	OnAutoGC func(GCReport, error)

	// Now gives the time for commits, the reflog and retention. The default is
	// [time.Now].
	Now func() time.Time
}

// A Repo is an open repository.
type Repo struct {
	store   *store.Store
	options Options
	scratch scratch.Space
	auto    *autoGC
	open    openTxs

	watchers watchers

	hot        catalog.Hot
	lastViewed atomic.Pointer[viewed]
}

// Open opens the repository whose store is the folder dir. Nil options are the
// zero [Options].
func Open(dir string, options *Options) (*Repo, error) {
	r, err := open(dir, options)
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	if !r.options.Store.Salvage {
		err = r.read(ctx, (*state).checkLayout)
	}
	if errors.Is(err, store.ErrNoStore) && r.options.Store.Create {
		err = r.create(ctx)
	} else if errors.Is(err, store.ErrNoStore) {
		err = fmt.Errorf("%s is %w", dir, err)
	}
	if err != nil {
		_ = r.Close()
		return nil, err
	}
	return r, nil
}

// open returns a Repo whose store may still be blank.
func open(dir string, options *Options) (*Repo, error) {
	o := *cmp.Or(options, &Options{})
	if o.EditMemory < 0 || o.AutoGCRate < 0 {
		return nil, errors.New("EditMemory and AutoGCRate must not be negative")
	}
	if err := (CommitOptions{Time: o.CreateTime}).check(); err != nil {
		return nil, err
	}
	o.EditMemory = cmp.Or(o.EditMemory, defaultEditMemory)
	if o.Now == nil {
		o.Now = time.Now
	}
	o.Store.Heads = branchHeads
	o.Store.InMemory = o.Store.InMemory || o.InMemory
	o.Store.Create = o.Store.Create || o.Create || o.Store.InMemory
	o.Store.ReadOnly = o.Store.ReadOnly || o.ReadOnly
	o.Store.NoSync = o.Store.NoSync || o.NoSync

	r := &Repo{options: o, scratch: scratch.Space{FS: vfs.For(dir), Dir: dir}}
	r.watchers.lookout = make(chan struct{}, 1)
	var err error
	if o.Store.InMemory {
		r.scratch = scratch.Space{FS: vfs.NewMem(), Dir: string(filepath.Separator), InMemory: true}
	} else {
		r.scratch.Dir, err = vfs.Abs(dir)
		if err != nil {
			return nil, err
		}
	}
	r.store, err = store.Open(dir, &o.Store)
	if err != nil {
		return nil, err
	}
	r.auto = newAutoGC(r)
	return r, nil
}

// checkLayout tells a repository from a blank store, and from one that holds
// some other graph.
func (s *state) checkLayout() error {
	if s.source.Roots() == (store.Roots{}) {
		return store.ErrNoStore
	}
	_, err := s.current()
	return err
}

// create makes a blank store a repository, durably even with NoSync.
func (r *Repo) create(ctx context.Context) error {
	if err := r.write(ctx, (*state).initialize); err != nil {
		return err
	}
	return r.Sync(ctx)
}

func (s *state) initialize() error {
	if s.source.Roots() != (store.Roots{}) {
		return s.checkLayout() // Another process came first.
	}
	return s.startFirstBranch()
}

// startFirstBranch makes the first branch, with an empty commit, and checks it out.
func (s *state) startFirstBranch() error {
	first, err := s.writeCommit(chunks.Address{}, CommitOptions{Message: "Create the repository", Time: s.repo.options.CreateTime})
	if err != nil {
		return err
	}
	s.working.put(currentKey, []byte(firstBranch), chunks.Address{})
	s.move(firstBranch, chunks.Address{}, first.ID, "init")
	return nil
}

// Sync makes all writes so far durable. Only those made with [Options.NoSync] need it. Like a
// write, it cannot be called inside another.
func (r *Repo) Sync(ctx context.Context) error {
	if err := r.checkNotNested(ctx); err != nil {
		return err
	}
	return r.store.Sync(ctx)
}

// Metrics returns sizes and counters for a dashboard. It is as cheap as a read of one key.
func (r *Repo) Metrics() store.Metrics { return r.store.Metrics() }

// Close cancels what is running, waits for it, syncs, and closes the store. It ends the open
// transactions and the watches, whose calls then fail with [store.ErrClosed].
func (r *Repo) Close() error {
	defer r.watchers.wake()
	defer r.open.close()
	return errors.Join(r.auto.stop(), r.store.Close())
}
