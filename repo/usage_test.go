package repo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// branchingRepo returns a repository of some maps, and of as many branches as
// maps. Each is off a random other, and has changed one map in a commit and one
// in its working set.
func branchingRepo(t *testing.T, n int) *Repo {
	r, err := Open("", &Options{Create: true, InMemory: true, NoAutoGC: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	ctx, random, puts := t.Context(), rand.New(rand.NewPCG(1, 2)), 0
	put := func(branch string, numbers ...int) error {
		return r.Update(ctx, branch, func(ws *WorkingSet) error {
			for _, number := range numbers {
				m, err := ws.Map(fmt.Sprint("map", number))
				puts++
				if err == nil {
					err = m.Put([]byte("key"), fmt.Append(nil, puts))
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	commit := func(branch string) error { _, err := r.Commit(ctx, branch, "edit"); return err }
	err, branches := errors.Join(put("main", random.Perm(n)...), commit("main")), []string{"main"}
	for i := range n {
		name := fmt.Sprint("branch", i)
		err = errors.Join(err, r.CreateBranch(ctx, name, branches[random.IntN(len(branches))]), put(name, random.IntN(n)), commit(name), put(name, random.IntN(n)))
		branches = append(branches, name)
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// plainRoots lists the whole of every catalog.
func plainRoots(s *state) (objectRoots, error) {
	workingSets, errWorking := s.working.links(workingPrefix)
	heads, errHeads := s.committed.allLinks()
	all, failure := objectRoots{}, errors.Join(errWorking, errHeads)
	for _, data := range workingSets {
		failure = errors.Join(failure, all.add(s, chunks.Address{}, data))
	}
	for v, err := range s.history(heads) {
		if err == nil && !v.Expired {
			err = all.add(s, chunks.Address{}, v.Data)
		}
		failure = errors.Join(failure, err)
	}
	return all, failure
}

func TestHistoryBytesCoverEveryKeptVersion(t *testing.T) {
	r := branchingRepo(t, 40)
	for _, expire := range []bool{false, true} {
		if expire {
			// Deleted branches leave expired commits between those that are kept.
			for i := range 15 {
				if _, err := r.DiscardBranch(t.Context(), fmt.Sprint("branch", i)); err != nil {
					t.Fatal(err)
				}
			}
			if _, err := r.Prune(t.Context(), Retention{KeepLast: 1}, store.GCOptions{}); err != nil {
				t.Fatal(err)
			}
		}
		report, err := r.Usage(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		err = r.read(t.Context(), func(s *state) error {
			all, err := plainRoots(s)
			if err != nil || len(all) != len(report.Tables) {
				return errors.Join(err, fmt.Errorf("%d maps are reported, of %d", len(report.Tables), len(all)))
			}
			for i, name := range slices.Sorted(maps.Keys(all)) {
				want, err := s.usage([][]chunks.Address{all[name]})
				if err != nil {
					return err
				}
				if got := report.Tables[i]; got.Name != name || got.History != want[0].Total {
					t.Errorf("got %+v, but %s has a history of %d bytes", got, name, want[0].Total)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

type countedSource struct {
	source
	reads int
}

func (c *countedSource) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	c.reads++
	return c.source.Get(ctx, a)
}

func TestEachVersionIsListedOnce(t *testing.T) {
	const n = 200
	r := branchingRepo(t, n)
	err := r.read(t.Context(), func(s *state) error {
		counted := &countedSource{source: s.source}
		s = r.newState(s.ctx, counted)
		workingSets, errWorking := s.working.list(workingPrefix)
		ever, err := s.everRoots(workingSets)
		listed := len(slices.Concat(slices.Collect(maps.Values(ever))...))
		if listed != 3*n || counted.reads > 25*n {
			t.Errorf("%d versions were listed as %d, in %d reads", 3*n, listed, counted.reads)
		}
		return errors.Join(errWorking, err)
	})
	if err != nil {
		t.Fatal(err)
	}
}
