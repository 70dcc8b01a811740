package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/repo/internal/catalog"
	"github.com/gcgen/gcgen/repo/internal/stage"
	"github.com/gcgen/gcgen/store"
)

// A Tx is an open transaction. It reads one snapshot and its own writes, may be of any
// size, and holds up no writer and no collection. But the files that it reads keep
// their disk space until it is closed.
//
// Transactions are serializable. Saving fails with [ErrStale] only if the branch is gone,
// or if another writer has changed something that this one read or wrote: a key (present
// or absent), as much of a range as was scanned, a count, a position, a map that was diffed,
// a map's metadata, or a list of maps. The error is a [*StaleError].
//
// A Tx is for one goroutine, but any may close it.
type Tx struct {
	repo   *Repo
	branch string // may have a condition; empty for one that only reads
	base   Commit
	ws     *WorkingSet
	stage  *stage.Stage
	close  func()
}

// Begin opens a transaction on the working set of a branch. It takes no lock. The
// transaction reads and writes under ctx, and the caller must close it.
func (r *Repo) Begin(ctx context.Context, branch string) (*Tx, error) {
	if r.options.Store.ReadOnly || r.options.Store.Salvage {
		return nil, store.ErrReadOnly
	}
	return r.begin(ctx, func(s *state, tx *Tx) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		tx.branch, tx.base = b.name, b.head
		if b.conditional {
			tx.branch = IfAt(b.name, b.head.ID)
		}
		tx.stage = stage.New(s.source, r.scratch, r.options.EditMemory/4)
		config := s.catalogConfig(tx.stage)
		config.Writer, config.Track = tx.stage, true
		tx.ws = &WorkingSet{catalog.Open(config, b.working)}
		return nil
	})
}

// BeginAt is [Repo.Begin] for reading the data of a commit. Its working set is a view.
func (r *Repo) BeginAt(ctx context.Context, revision string) (*Tx, error) {
	return r.begin(ctx, func(s *state, tx *Tx) error {
		c, err := s.resolveData(revision)
		tx.ws, tx.base = s.openView(s.source, c.Data), c
		return err
	})
}

func (r *Repo) begin(ctx context.Context, open func(*state, *Tx) error) (*Tx, error) {
	snap, err := r.store.Snapshot()
	if err != nil {
		return nil, err
	}
	tx := &Tx{repo: r}
	if err := open(r.newState(ctx, snap), tx); err != nil {
		_ = snap.Close()
		return nil, err
	}
	tx.close = sync.OnceFunc(func() {
		tx.ws.close()
		if tx.stage != nil {
			tx.stage.Close()
		}
		_ = snap.Close()
		r.open.remove(tx)
	})
	if !r.open.add(tx) {
		tx.close()
		return nil, fmt.Errorf("the repository is %w", store.ErrClosed)
	}
	return tx, nil
}

// Close discards what has not been saved, and ends the working set and its iterators.
// It may be called more than once. [Repo.Close] calls it too.
func (tx *Tx) Close() error {
	tx.close()
	return nil
}

// WorkingSet returns the data of the transaction, which lasts until it is closed.
func (tx *Tx) WorkingSet() *WorkingSet { return tx.ws }

// Base returns the commit that the transaction began at: the head of its branch then, or the
// commit that [Repo.BeginAt] was given. Uncommitted changes of the branch lie on top of it.
func (tx *Tx) Base() Commit { return tx.base }

// A Savepoint is a moment in a transaction that it can go back to.
type Savepoint struct {
	tx   *Tx
	mark catalog.Mark
}

// Savepoint returns the present moment. It takes constant time, and needs no release.
// From the first one on, each edit also notes what it replaces.
func (tx *Tx) Savepoint() Savepoint { return Savepoint{tx, tx.ws.catalog.Savepoint()} }

// RollbackTo takes back all changes since a savepoint, which can be used again; later
// ones cannot. What was read since then still counts for [ErrStale]. A map that was
// defined or dropped since then must be opened again.
func (tx *Tx) RollbackTo(savepoint Savepoint) error {
	if savepoint.tx != tx {
		return errors.New("the savepoint is not of this transaction")
	}
	return tx.ws.catalog.RollbackTo(savepoint.mark)
}

var errSaved = fmt.Errorf("the transaction has been saved, and so is %w", store.ErrClosed)

// Save makes the changes durable in the branch's working set, once the writers before
// it have had their turn. The transaction can then still be read, but not changed. If
// it fails with [ErrStale], it has changed nothing. One that has only read need not be saved,
// and would be checked all the same.
func (tx *Tx) Save(ctx context.Context) error {
	return tx.end(ctx, func(s *state, b *branch) error {
		data, err := tx.apply(s, b)
		s.setWorking(b, data)
		return err
	})
}

// Commit is [Tx.Save] that also commits, as [Repo.Apply] does and with its errors. It
// looks for uncommitted changes as it saves, whatever there was at the beginning.
//
// A merge rests on the history of the branch, and not only on the keys that it has read. So with
// [CommitOptions.WithParents] the transaction is stale if the branch has moved at all.
func (tx *Tx) Commit(ctx context.Context, options CommitOptions) (chunks.Address, error) {
	var c Commit
	err := tx.end(ctx, func(s *state, b *branch) (err error) {
		if options.parents != "" && b.head.ID != tx.base.ID {
			return &StaleError{what: fmt.Sprintf("the head of branch %q", b.name)}
		}
		if err = cmp.Or(options.check(), b.checkClean()); err == nil {
			b.working, err = tx.apply(s, b)
		}
		if err == nil {
			c, err = s.commitBranch(b, options)
		}
		return err
	})
	if err != nil {
		return chunks.Address{}, err
	}
	return c.ID, nil
}

// end runs save on the branch as it is now, and if that succeeds ends all changes.
func (tx *Tx) end(ctx context.Context, save func(*state, *branch) error) error {
	if err := tx.ws.catalog.Writable(); err != nil {
		return err
	}
	err := tx.repo.write(ctx, func(s *state) error {
		b, err := s.branch(tx.branch)
		if cause.Of(err) == cause.MissingBranch && !errors.Is(err, ErrMoved) {
			return &StaleError{what: fmt.Sprintf("branch %q, which is gone,", tx.branch)}
		}
		if err != nil {
			return err
		}
		return save(s, b)
	})
	if err != nil {
		return cmp.Or(tx.ws.catalog.Err(), err)
	}
	tx.ws.catalog.Freeze(errSaved)
	return nil
}

// apply returns the working set of b with the changes of tx.
func (tx *Tx) apply(s *state, b *branch) (chunks.Address, error) {
	c := tx.ws.catalog
	stale, err := c.Validate(s.ctx, s.tx, b.working)
	if err != nil {
		return b.working, err
	}
	if stale != nil {
		return b.working, staleError(stale)
	}
	data, err := c.ApplyTo(s.ctx, s.tx, b.working, func(a chunks.Address) error { return tx.stage.CopyTo(s.ctx, s.tx, a) })
	return data.Address(), err
}

// openTxs are the transactions that a Repo closes with itself.
type openTxs struct {
	mu     sync.Mutex
	all    map[*Tx]bool
	closed bool
}

func (o *openTxs) add(tx *Tx) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.all == nil {
		o.all = map[*Tx]bool{}
	}
	o.all[tx] = true
	return !o.closed
}

func (o *openTxs) remove(tx *Tx) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.all, tx)
}

func (o *openTxs) close() {
	o.mu.Lock()
	all := slices.Collect(maps.Keys(o.all))
	o.closed = true
	o.mu.Unlock()
	for _, tx := range all {
		tx.close()
	}
}
