package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gcgen/gcgen/internal/vfs"
)

// There are three locks between processes, each on a folder, so that there is
// no lock file to delete. They are taken in this order:
//
//	oldgen/   the collection lock, held through a whole collection
//	newgen/   the turnstile, held while waiting for the write lock, so that a
//	          busy writer cannot take that lock back at once
//	the store the write lock
//
// Within a process, Store.turn comes before the turnstile.

// A Wait describes a lock that a call is waiting for.
type Wait struct {
	Lock string // "write" or "collection"
	PID  int    // of the holder, or 0 where the system does not tell
}

// String returns a phrase such as "the write lock, held by process 42".
func (w Wait) String() string {
	if w.PID == 0 {
		return fmt.Sprintf("the %s lock, held by another process", w.Lock)
	}
	return fmt.Sprintf("the %s lock, held by process %d", w.Lock, w.PID)
}

const (
	writeLock      = "write"
	collectionLock = "collection"

	// patience is how long a wait lasts before OnWait hears of it.
	patience = 500 * time.Millisecond

	// turnstilePass is how long a writer that has passed the turnstile need not do so again.
	turnstilePass = 2 * time.Millisecond

	// leaseTurns is how many transactions may follow one another before other
	// processes get a chance.
	leaseTurns = 64
)

// A waiter reports on one wait for a lock.
type waiter struct {
	store *Store
	lock  string
	since time.Time
	told  bool

	heldUp bool // it has found the lock taken
}

func (s *Store) waiter(lock string) *waiter { return &waiter{store: s, lock: lock, since: time.Now()} }

func (w *waiter) describe() Wait {
	s := w.store
	if w.lock == collectionLock {
		return Wait{Lock: w.lock, PID: s.fs.Holder(s.oldgen.Path(""))}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lease != nil {
		return Wait{Lock: w.lock, PID: os.Getpid()}
	}
	return Wait{Lock: w.lock, PID: s.fs.Holder(s.dir)}
}

func (w *waiter) tell() {
	if onWait := w.store.options.OnWait; onWait != nil && !w.told && time.Since(w.since) >= patience {
		w.told = true
		onWait(w.describe())
	}
}

// end counts the wait, if there has been one.
func (w *waiter) end() {
	if w.heldUp {
		w.store.counters.lockWaits.Add(1)
		w.store.counters.lockWaitTime.Add(int64(time.Since(w.since)))
	}
}

func (w *waiter) cancelled(ctx context.Context) error {
	return fmt.Errorf("%w while waiting for %s", context.Cause(ctx), w.describe())
}

// lockFolder polls, because a blocking system call could not be cancelled.
func (s *Store) lockFolder(ctx context.Context, dir string, w *waiter) (unlock func(), err error) {
	for {
		if unlock, err := s.fs.TryLock(dir); !errors.Is(err, vfs.ErrLocked) {
			return unlock, err
		}
		w.heldUp = true
		w.tell()
		select {
		case <-time.After(min(max(time.Since(w.since)/64, 200*time.Microsecond), 20*time.Millisecond)):
		case <-ctx.Done():
			return nil, w.cancelled(ctx)
		}
	}
}

// lockCollection waits for the collection lock.
func (s *Store) lockCollection(ctx context.Context) (unlock func(), err error) {
	wait := s.waiter(collectionLock)
	defer wait.end()
	return s.lockFolder(ctx, s.oldgen.Path(""), wait)
}

// tryLockCollection takes the collection lock, or fails with [ErrCollecting].
func (s *Store) tryLockCollection(context.Context) (unlock func(), err error) {
	unlock, err = s.fs.TryLock(s.oldgen.Path(""))
	if errors.Is(err, vfs.ErrLocked) {
		return nil, ErrCollecting
	}
	return unlock, err
}

// collecting reports whether anyone holds the collection lock.
func (s *Store) collecting() (bool, error) {
	unlock, err := s.fs.TryLock(s.oldgen.Path(""))
	if err == nil {
		unlock()
	} else if errors.Is(err, vfs.ErrLocked) {
		return true, nil
	}
	return false, err
}

// A lease is a Store's hold on the write lock. A transaction passes the turn on
// before it syncs, and keeps its share of the lease until it has. So those that
// follow one another share a sync, and no other process builds on them before it.
type lease struct {
	unlock func()
	ended  chan struct{}

	// These are guarded by Store.mu.
	users, turns int
	caughtUp     bool // with what others wrote before it began
}

// A writer holds the write lock.
type writer struct {
	store   *Store
	lease   *lease
	hasTurn bool

	// collector is set for the holder of the collection lock, which knows that no
	// other collection owns a file.
	collector bool

	// base has all transactions so far, synced or not.
	base *Snapshot
}

// lock waits for the write lock. The caller must release the writer.
func (s *Store) lock(ctx context.Context) (*writer, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	wait := s.waiter(writeLock)
	defer wait.end()
	if err := s.takeTurn(ctx, wait); err != nil {
		return nil, err
	}
	w := &writer{store: s, hasTurn: true}
	if err := w.start(ctx, wait); err != nil {
		err = s.note(err)
		w.release()
		return nil, err
	}
	return w, nil
}

// takeTurn waits for the other goroutines that write.
func (s *Store) takeTurn(ctx context.Context, wait *waiter) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	default:
		wait.heldUp = true
	}
	for {
		select {
		case s.turn <- struct{}{}:
			return nil
		case <-time.After(patience):
			wait.tell()
		case <-ctx.Done():
			return wait.cancelled(ctx)
		}
	}
}

// lockAsCollector is lock for the holder of the collection lock.
func (s *Store) lockAsCollector(ctx context.Context) (*writer, error) {
	w, err := s.lock(ctx)
	if err == nil {
		w.collector = true
	}
	return w, err
}

// start takes the write lock between processes for a writer that has the turn.
func (w *writer) start(ctx context.Context, wait *waiter) error {
	if err := w.joinLease(ctx, wait); err != nil {
		return err
	}
	if err := w.takeBase(ctx); err != nil {
		return err
	}
	if w.store.options.Salvage || !w.base.files.newgen.Journal.Orphaned() {
		return nil
	}
	// A writer has died before its sync, so what the disk holds of the journal's end is in doubt.
	if err := w.seal(w.base.files.manifest.Next(), w.base.roots, nil); err != nil {
		return err
	}
	return w.takeBase(ctx)
}

// takeBase makes the store as it is now the writer's base.
func (w *writer) takeBase(ctx context.Context) error {
	s := w.store
	if w.base != nil {
		_ = w.base.Close()
	}
	s.mu.Lock()
	w.base = s.snapshotOf(s.files.journal())
	failed := s.failed
	s.mu.Unlock()
	if failed != nil {
		return failed
	}
	return w.base.complete(ctx)
}

func (w *writer) joinLease(ctx context.Context, wait *waiter) error {
	s := w.store
	s.mu.Lock()
	current := s.lease
	if current != nil && current.turns < leaseTurns {
		current.users, current.turns, w.lease = current.users+1, current.turns+1, current
		s.mu.Unlock()
		return nil
	}
	s.mu.Unlock()
	if current != nil {
		<-current.ended // Only syncs are left of it.
	}

	unlock, err := s.lockStore(ctx, wait)
	if err != nil {
		return err
	}
	s.mu.Lock()
	w.lease = &lease{unlock: unlock, ended: make(chan struct{}), users: 1}
	s.lease = w.lease
	s.mu.Unlock()
	return w.settle()
}

// lockStore takes the write lock between processes. It needs the turn.
func (s *Store) lockStore(ctx context.Context, wait *waiter) (unlock func(), err error) {
	if time.Since(s.passed) < turnstilePass {
		if unlock, err := s.fs.TryLock(s.dir); !errors.Is(err, vfs.ErrLocked) {
			return unlock, err
		}
	}
	leave, err := s.lockFolder(ctx, s.newgen.Path(""), wait)
	if err != nil {
		return nil, err
	}
	defer leave()
	s.passed = time.Now()
	return s.lockFolder(ctx, s.dir, wait)
}

// passTurn lets the next transaction of this process begin.
func (w *writer) passTurn() {
	if w.hasTurn {
		w.hasTurn = false
		<-w.store.turn
	}
}

func (w *writer) release() {
	s := w.store
	if l := w.lease; l != nil {
		s.mu.Lock()
		l.users--
		if l.users == 0 {
			s.lease = nil
			l.unlock()
			close(l.ended)
		}
		s.mu.Unlock()
	}
	w.passTurn()
	if w.base != nil {
		_ = w.base.Close()
	}
}
