package repo

import (
	"cmp"
	"context"
	"iter"

	"github.com/gcgen/gcgen/chunks"
)

// Follow is [Repo.Log] for the commits that changed one map or table, and goes on through its [WorkingSet.Renames].
// From and To are its names in the first parent and in the commit, and empty where it is not there. A merge
// counts only if it differs from all its parents. Expired commits are passed over. One whose parent has
// expired may have changed it, and is yielded with Gap set. An error is the last thing that it yields.
func (r *Repo) Follow(ctx context.Context, revision, name string) iter.Seq2[Version[string], error] {
	return func(yield func(Version[string], error) bool) {
		err := r.read(ctx, func(s *state) error {
			f := &follower{state: s, names: map[chunks.Address]string{}}
			var failure error
			err := s.log(revision, func(c Commit) bool {
				v, changed, err := f.visit(c, cmp.Or(f.names[c.ID], name))
				failure = err
				return err == nil && (!changed || yield(v, nil))
			})
			return cmp.Or(failure, err)
		})
		if err != nil {
			yield(Version[string]{}, err)
		}
	}
}

type follower struct {
	*state
	names map[chunks.Address]string // what the map is called in the commits that the walk has queued
}

// visit tells the parents of c what they call the map, and reports whether c has changed it.
func (f *follower) visit(c Commit, name string) (v Version[string], changed bool, _ error) {
	delete(f.names, c.ID)
	if c.Expired {
		for _, id := range c.keptParents() {
			f.names[id] = cmp.Or(f.names[id], name)
		}
		return v, false, nil
	}
	ws := f.openView(f.source, c.Data)
	defer ws.close()
	own, err := ws.family(name)
	if err != nil {
		return v, false, err
	}
	parents, err := f.parentsOf(c)
	if err != nil {
		return v, false, err
	}

	v = Version[string]{Commit: c, To: nameIfThere(own)}
	changed = len(parents) > 0 || !own.absent()
	for i, parent := range parents {
		if parent.lacksData() {
			v.Gap = true
			f.names[parent.ID] = cmp.Or(f.names[parent.ID], name)
			continue
		}
		before, err := f.inParent(parent, ws, own)
		if err != nil {
			return v, false, err
		}
		f.names[parent.ID] = cmp.Or(nameIfThere(before), f.names[parent.ID], name)
		if i == 0 {
			v.From = nameIfThere(before)
		}
		if before.Name() == name && before.same(own) {
			changed = false
		}
	}
	return v, changed, nil
}

func nameIfThere(f family) string {
	if f.absent() {
		return ""
	}
	return f.Name()
}

// inParent returns what a map of ws was in a parent commit.
func (f *follower) inParent(parent Commit, ws *WorkingSet, own family) (family, error) {
	older := f.openView(f.source, parent.Data)
	defer older.close()
	before, err := older.family(own.Name())
	if err != nil || before.same(own) {
		return before, err
	}
	renamed, err := ws.Renames(older)
	for old, name := range renamed {
		if name == own.Name() {
			return older.family(old)
		}
	}
	return before, err
}
