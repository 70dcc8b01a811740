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
// too. read is called at most once for each commit, and must return the zero T where there
// is nothing. An error is the last thing that it yields.
func Track[T any](ctx context.Context, r *Repo, revision string, same func(a, b T) bool, read func(*WorkingSet) (T, error)) iter.Seq2[Version[T], error] {
	return func(yield func(Version[T], error) bool) {
		err := r.read(ctx, func(s *state) error {
			head, err := s.resolve(revision)
			if err != nil {
				return err
			}
			t := &tracker[T]{state: s, same: same, read: read, known: map[chunks.Address]reading[T]{}}
			for v, err := range s.history([]chunks.Address{head.ID}) {
				if err != nil {
					return err
				} else if version, changed, err := t.visit(v.Commit); err != nil || changed && !yield(version, nil) {
					return err
				}
			}
			return nil
		})
		if err != nil {
			yield(Version[T]{}, err)
		}
	}
}

type tracker[T any] struct {
	*state
	same  func(a, b T) bool
	read  func(*WorkingSet) (T, error)
	known map[chunks.Address]reading[T] // of the commits that the walk has queued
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
	if r.lost = c.Expired && !c.data.IsZero(); err == nil && !r.lost {
		err = t.view(c.data, func(ws *WorkingSet) (err error) {
			r.value, err = t.read(ws)
			return err
		})
	}
	t.known[id] = r
	return r, err
}

func (t *tracker[T]) visit(c Commit) (v Version[T], changed bool, _ error) {
	own, err := t.at(c.ID)
	if delete(t.known, c.ID); err != nil || own.lost {
		return v, false, err
	}
	v = Version[T]{Commit: c, To: own.value}
	changed = len(c.Parents) > 0 || !t.same(v.From, v.To)
	for i, id := range c.Parents {
		parent, err := t.at(id)
		if err != nil {
			return v, false, err
		} else if i == 0 {
			v.From = parent.value
		}
		v.Gap, changed = v.Gap || parent.lost, changed && (parent.lost || !t.same(parent.value, v.To))
	}
	return v, changed, nil
}
