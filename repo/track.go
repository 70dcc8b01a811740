package repo

import (
	"context"
	"iter"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// A Version is a commit that changed something, with what that was before and after.
type Version[T any] struct {
	Commit   Commit
	From, To T // the zero T where there was nothing; From is as in the first parent

	// Gap is set if a parent's data has expired. Then To is what the commit has, but it
	// may be older, and if that parent is the first, From is zero.
	Gap bool

	// Overruled is set if a later merge took the other side's value in place of this
	// change, or of a part of it.
	Overruled bool

	// Kept marks a merge that changed nothing itself, but kept To from one of its parents.
	// It comes only first, and only if the newest change left another value than To.
	Kept bool
}

// History yields the commits that changed a key of a plain map, newest first. It is
// [Track] for that key's entry, which is nil where there is none.
func (r *Repo) History(ctx context.Context, revision, name string, key []byte) iter.Seq2[Version[*prolly.Entry], error] {
	return Track(ctx, r, revision, sameEntry, func(ws *WorkingSet) (*prolly.Entry, error) {
		m, err := ws.lookUp("map", name)
		if m == nil || m.Kind != catalog.Plain {
			return nil, err
		}
		e, ok, err := m.Get(key)
		if !ok {
			return nil, err
		}
		return &e, nil
	})
}

// Track yields the commits in the history of a revision that changed what read returns,
// newest first. A merge counts only if it differs from all its parents: otherwise the
// change is that of an earlier commit. A commit whose change a merge overruled is yielded
// too, and marked. The first version always has the revision's value: if the newest change
// does not, the merge that kept that value comes before it. read is called at most once for
// each commit, and must return the zero T where there is nothing. An error is the last thing
// that it yields.
func Track[T any](ctx context.Context, r *Repo, revision string, same func(a, b T) bool, read func(*WorkingSet) (T, error)) iter.Seq2[Version[T], error] {
	whole := func(a, b T) []string {
		if same(a, b) {
			return nil
		}
		return []string{"value"}
	}
	return TrackParts(ctx, r, revision, same, whole, read)
}

// TrackParts is [Track] for a value that is merged part by part, as a row is by its cells.
// differ returns a new slice that names the parts in which two values differ. A change is
// overruled only if a merge set aside a part that it changed.
func TrackParts[T any](ctx context.Context, r *Repo, revision string, same func(a, b T) bool, differ func(a, b T) []string, read func(*WorkingSet) (T, error)) iter.Seq2[Version[T], error] {
	return func(yield func(Version[T], error) bool) {
		err := r.read(ctx, func(s *state) error {
			head, err := s.resolve(revision)
			if err != nil {
				return err
			}
			t := &tracker[T]{
				state: s, same: same, differ: differ, read: read,
				known: map[chunks.Address]reading[T]{}, fates: map[chunks.Address]fate[T]{},
			}
			return t.run(head.ID, yield)
		})
		if err != nil {
			yield(Version[T]{}, err)
		}
	}
}

type tracker[T any] struct {
	*state
	same   func(a, b T) bool
	differ func(a, b T) []string
	read   func(*WorkingSet) (T, error)

	// These are of the commits that the walk has queued.
	known map[chunks.Address]reading[T]
	fates map[chunks.Address]fate[T]
}

func (t *tracker[T]) run(head chunks.Address, yield func(Version[T], error) bool) error {
	first := true
	for c, err := range t.history([]chunks.Address{head}) {
		if err != nil {
			return err
		}
		own := t.fates[c.ID]
		delete(t.fates, c.ID)
		v, changed, err := t.visit(c.Commit, own)
		if err != nil {
			return err
		}
		if !changed {
			continue
		}
		if first && own.keeper != nil && !t.same(own.keeper.To, v.To) {
			merge := *own.keeper
			merge.Kept = true
			if !yield(merge, nil) {
				return nil
			}
		}
		first = false
		if !yield(v, nil) {
			return nil
		}
	}
	return nil
}

// A reading is what one commit has.
type reading[T any] struct {
	value T
	lost  bool // its data has expired
}

func (t *tracker[T]) at(id chunks.Address) (reading[T], error) {
	r, ok := t.known[id]
	if ok {
		return r, nil
	}
	c, err := t.commit(id)
	r.lost = c.Horizon || c.lacksData()
	if err == nil && !r.lost {
		err = t.view(c.Data, func(ws *WorkingSet) (err error) {
			r.value, err = t.read(ws)
			return err
		})
	}
	t.known[id] = r
	return r, err
}

func (t *tracker[T]) visit(c Commit, ownFate fate[T]) (v Version[T], changed bool, _ error) {
	own, err := t.at(c.ID)
	delete(t.known, c.ID)
	if err != nil {
		return v, false, err
	}
	v = Version[T]{Commit: c, To: own.value}
	if own.lost {
		t.passDown(v, ownFate, nil)
		return v, false, nil
	}

	changed = len(c.Parents) > 0 || !t.same(v.From, v.To)
	parents := make([]reading[T], len(c.Parents))
	for i, id := range c.Parents {
		parent, err := t.at(id)
		if err != nil {
			return v, false, err
		}
		parents[i] = parent
		if i == 0 {
			v.From = parent.value
		}
		v.Gap = v.Gap || parent.lost
		changed = changed && (parent.lost || !t.same(parent.value, v.To))
	}
	if changed && len(ownFate.dropped) > 0 {
		v.Overruled = len(commonParts(t.differ(v.From, v.To), ownFate.dropped)) > 0
	}
	t.passDown(v, ownFate, parents)
	return v, changed, nil
}
