package repo

import (
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
)

// A visit is a commit that a walk of history has come to.
type visit struct {
	Commit
	heads  bitset.Set // which of the walk's heads lead to it, if it tracks them
	widest int        // the most of those that lead to any one child
	alone  bool       // all that the walk has still to visit lies behind this commit
}

// joins reports whether two heads meet here and at no child.
func (v *visit) joins() bool { return v.heads.Count() > v.widest }

// A frontier is the commits that a walk visits next, as a heap, newest on top.
type frontier []*visit

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(f[i].order, f[j].order), bytes.Compare(f[i].ID[:], f[j].ID[:])) > 0
}
func (f *frontier) Push(v any) { *f = append(*f, v.(*visit)) }
func (f *frontier) Pop() any {
	v := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return v
}

// history yields each commit that the heads lead to, once, newest first and
// children before parents. It remembers only its frontier. With track, it works
// out which heads lead to each.
func (s *state) history(heads []chunks.Address, track bool) iter.Seq2[*visit, error] {
	return func(yield func(*visit, error) bool) {
		var next frontier
		queued := map[chunks.Address]*visit{}
		reach := func(id chunks.Address, from bitset.Set) bool {
			if v := queued[id]; v != nil {
				v.heads, v.widest = v.heads.Union(from), max(v.widest, from.Count())
				return true
			}
			c, err := s.commit(id)
			if err != nil {
				yield(nil, err)
				return false
			}
			queued[id] = &visit{Commit: c, heads: from, widest: from.Count()}
			heap.Push(&next, queued[id])
			return true
		}
		for i, id := range heads {
			var from bitset.Set
			if track {
				from = bitset.New(len(heads))
				from.Add(i)
			}
			if !reach(id, from) {
				return
			}
		}
		for len(next) > 0 {
			v := heap.Pop(&next).(*visit)
			delete(queued, v.ID)
			if v.alone = len(next) == 0; !yield(v, nil) {
				return
			}
			if slices.ContainsFunc(v.Parents, func(id chunks.Address) bool { return !reach(id, v.heads) }) {
				return
			}
		}
	}
}

// mergeBase returns the newest commit that both a and b lead to, or the zero
// Commit if they have none in common.
func (s *state) mergeBase(a, b chunks.Address) (Commit, error) {
	for v, err := range s.history([]chunks.Address{a, b}, true) {
		if err != nil {
			return Commit{}, err
		} else if v.joins() {
			return v.Commit, nil
		}
	}
	return Commit{}, nil
}

// leadsTo reports whether ancestor is in the history of head.
func (s *state) leadsTo(head, ancestor chunks.Address) (bool, error) {
	base, err := s.mergeBase(head, ancestor)
	return base.ID == ancestor, err
}

// Log yields the history of a revision, newest first. An error is the last thing
// that it yields.
func (r *Repo) Log(ctx context.Context, revision string) iter.Seq2[Commit, error] {
	return func(yield func(Commit, error) bool) {
		err := r.read(ctx, func(s *state) error {
			head, err := s.resolve(revision)
			if err != nil {
				return err
			}
			for v, err := range s.history([]chunks.Address{head.ID}, false) {
				if err != nil || !yield(v.Commit, nil) {
					return err
				}
			}
			return nil
		})
		if err != nil {
			yield(Commit{}, err)
		}
	}
}
