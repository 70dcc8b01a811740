package repo

import (
	"context"
	"iter"
	"sync"
	"time"

	"github.com/gcgen/gcgen/chunks"
)

// A Move takes a branch from one head to another.
type Move struct {
	From chunks.Address `json:"from,omitzero"` // zero in a watch's first move, and after a deletion
	To   chunks.Address `json:"to,omitzero"`   // zero if the branch has been deleted

	// Commit is the one at To.
	Commit Commit `json:"commit,omitzero"`
}

// Watch yields the present head of a branch, and then each move of it, whichever process makes that.
// It hears at once what is done through r, and anything else within 50 ms. Changes to the working set
// are no moves. A branch that is deleted stays watched, in case it comes back. [Head] is the
// branch that is current when the watch begins.
//
// A watch holds up nobody, and keeps no data alive. If the branch moves several times while the loop's
// body runs, the next Move spans them all. So each From is the last To, and no final state is missed.
//
// It goes on until the loop ends, or else yields an error as the last thing: that of ctx,
// [store.ErrClosed] after [Repo.Close], or [chunks.ErrNotFound] if there is no such branch to begin with.
func (r *Repo) Watch(ctx context.Context, branch string) iter.Seq2[Move, error] {
	return func(yield func(Move, error) bool) {
		if err := r.watch(ctx, branch, yield); err != nil {
			yield(Move{}, err)
		}
	}
}

func (r *Repo) watch(ctx context.Context, name string, yield func(Move, error) bool) error {
	b, err := query(ctx, r, func(s *state) (*branch, error) { return s.branchEntries(name) })
	if err != nil {
		return err
	}
	var last chunks.Address
	for {
		news := r.watchers.next() // before the look, so that no move can slip between the two
		move, err := query(ctx, r, func(s *state) (Move, error) { return s.moveSince(b.name, last) })
		if err != nil {
			return err
		}
		if move.To != last && !yield(move, nil) {
			return nil
		}
		last = move.To
		if err := r.awaitNews(ctx, news); err != nil {
			return err
		}
	}
}

// moveSince returns the move that leads from some head to where a branch is now.
func (s *state) moveSince(name string, from chunks.Address) (Move, error) {
	s.repo.watchers.saw(s.source.Roots().Committed)
	head, exists, err := s.committed.get(branchPrefix + name)
	move := Move{From: from, To: head.Link}
	if !exists || move.To == from {
		return move, err
	}
	move.Commit, err = s.commit(move.To)
	return move, err
}

// lookEvery is how often a Repo that is being watched looks for the writes of other processes.
const lookEvery = 35 * time.Millisecond

// awaitNews waits until news is closed. Nothing tells of another process's write, so one of the
// waiting watchers keeps a lookout for all of them.
func (r *Repo) awaitNews(ctx context.Context, news <-chan struct{}) error {
	var ticks <-chan time.Time // nil until this one is the lookout
	for {
		select {
		case <-news:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case r.watchers.lookout <- struct{}{}:
			defer func() { <-r.watchers.lookout }()
			ticks = time.Tick(lookEvery)
		case <-ticks:
			snap, err := r.store.Snapshot()
			if err != nil {
				return err
			}
			r.watchers.saw(snap.Roots().Committed)
			_ = snap.Close()
		}
	}
}

// watchers is what the watches of one Repo share.
type watchers struct {
	lookout chan struct{} // has room for one

	mu   sync.Mutex
	news chan struct{}  // nil while nobody waits
	seen chunks.Address // the committed root, as any of them last saw it
}

// next returns a channel that is closed when a branch may have moved.
func (w *watchers) next() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.news == nil {
		w.news = make(chan struct{})
	}
	return w.news
}

// wake makes all watchers look again.
func (w *watchers) wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.news != nil {
		close(w.news)
		w.news = nil
	}
}

// saw wakes the watchers if the committed root is not the one that was seen last.
func (w *watchers) saw(committed chunks.Address) {
	w.mu.Lock()
	changed := committed != w.seen
	w.seen = committed
	w.mu.Unlock()
	if changed {
		w.wake()
	}
}
