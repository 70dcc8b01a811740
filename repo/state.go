package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// A source is a snapshot or a transaction.
type source interface {
	chunks.Reader
	Has(ctx context.Context, a chunks.Address) (bool, error)
	HasLocal(ctx context.Context, a chunks.Address) (bool, error)
	Expired(ctx context.Context, a chunks.Address) (bool, error)
	IsHorizon(ctx context.Context, a chunks.Address) (bool, error)
	Roots() store.Roots
}

// A state is the repository within one call.
type state struct {
	ctx    context.Context
	repo   *Repo
	source source
	tx     *store.Tx // nil for reading

	committed, working rootMap
	moves              []ReflogEntry

	// other, if set, is a remote in whose log walks go on where this one's ends.
	other *store.Peer

	withAnotherCopy bool // the merge under way is with a tracking ref
	rebasing        bool // it is a step of a rebase
}

func (r *Repo) newState(ctx context.Context, src source) *state {
	s := &state{ctx: ctx, repo: r, source: src}
	s.tx, _ = src.(*store.Tx)
	s.committed = rootMap{state: s, stored: prolly.Open(src, src.Roots().Committed)}
	s.working = rootMap{state: s, stored: prolly.Open(src, src.Roots().Working)}
	return s
}

// snapshot returns the source of a state that [Repo.read] has made.
func (s *state) snapshot() *store.Snapshot { return s.source.(*store.Snapshot) }

// alone returns a second state on the same source. Its walks keep to the repository's own log, and
// its edits are never stored.
func (s *state) alone() *state { return s.repo.newState(s.ctx, s.source) }

func (r *Repo) read(ctx context.Context, fn func(*state) error) error {
	snap, err := r.store.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	return fn(r.newState(ctx, snap))
}

// query is read for a function with a result.
func query[T any](ctx context.Context, r *Repo, fn func(*state) (T, error)) (result T, err error) {
	err = r.read(ctx, func(s *state) error {
		result, err = fn(s)
		return err
	})
	return result, err
}

func (r *Repo) write(ctx context.Context, fn func(*state) error) error {
	if err := r.checkNotNested(ctx); err != nil {
		return err
	}
	err := r.store.Update(ctx, r.inTx(ctx, fn))
	if err == nil {
		r.watchers.wake()
		r.auto.poke()
		r.auto.keepPace(ctx)
	}
	return err
}

// inTx returns a transaction that calls fn and stores what it has changed.
func (r *Repo) inTx(ctx context.Context, fn func(*state) error) func(*store.Tx) error {
	return func(tx *store.Tx) error {
		ctx, end := r.markWriting(ctx)
		defer end()
		s := r.newState(ctx, tx)
		if err := fn(s); err != nil {
			return err
		}
		if err := cmp.Or(s.flushReflog(), s.extendShortcuts()); err != nil {
			return err
		}
		committed, errCommitted := s.committed.flush()
		working, errWorking := s.working.flush()
		tx.SetRoots(store.Roots{Committed: committed, Working: working})
		return errors.Join(errCommitted, errWorking)
	}
}

func (s *state) current() (string, error) {
	e, ok, err := s.working.get(currentKey)
	if !ok && err == nil {
		err = errors.New("the store does not hold a repository")
	}
	return string(e.Value), err
}

func notFound(what, name string) error {
	return missing[what].Mark(fmt.Errorf("%s %q %w", what, name, chunks.ErrNotFound))
}

// missing has the kinds of name for which the command has advice.
var missing = map[string]cause.Cause{
	"table":    cause.MissingTable,
	"branch":   cause.MissingBranch,
	"tag":      cause.MissingTag,
	"revision": cause.MissingRevision,
	"remote":   cause.MissingRemote,
}
