package repo_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func TestAConditionGuardsEveryMove(t *testing.T) {
	empty := repo.CommitOptions{AllowEmpty: true}
	edit := onMap(func(m *repo.Map) error { return m.Put([]byte("k"), []byte("v")) })
	for name, call := range map[string]func(f *fixture, branch string) error{
		"reset":   func(f *fixture, branch string) error { return f.Reset(ctx, branch, "side") },
		"delete":  func(f *fixture, branch string) error { return second(f.DeleteBranch(ctx, branch)) },
		"discard": func(f *fixture, branch string) error { return second(f.DiscardBranch(ctx, branch)) },
		"merge": func(f *fixture, branch string) error {
			return second(f.Merge(ctx, branch, "side", repo.MergeOptions{}))
		},
		"pick": func(f *fixture, branch string) error {
			return second(f.CherryPick(ctx, branch, "side", repo.MergeOptions{}))
		},
		"commit": func(f *fixture, branch string) error { return second(f.CommitWith(ctx, branch, empty)) },
		"apply":  func(f *fixture, branch string) error { return second(f.Apply(ctx, branch, empty, edit)) },
		"update": func(f *fixture, branch string) error { return f.Update(ctx, branch, edit) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			must(t, f.CreateBranch(ctx, "side", "main"))
			f.commit("side", "s=1")
			old := f.commit("main", "a=1")
			head := f.commit("main", "a=2")
			must(t, f.CreateBranch(ctx, "work", "main"))
			before, err := f.Branch(ctx, "work")
			must(t, err)
			for _, branch := range []string{repo.IfAt("work", old), repo.IfAt("work", chunks.Address{}), repo.IfAt("gone", head)} {
				expectIs(t, call(f, branch), repo.ErrMoved)
			}
			if after, err := f.Branch(ctx, "work"); after != before {
				t.Fatalf("a refused call has left %+v, %v", after, err)
			}
			must(t, call(f, repo.IfAt("work", head)))
			if after, _ := f.Branch(ctx, "work"); after == before {
				t.Fatal("the call has done nothing")
			}
		})
	}
}

func TestAConditionSparesUncommittedWrites(t *testing.T) {
	f := newFixture(t)
	seen := f.commit("main", "a=1")
	must(t, f.CreateBranch(ctx, "work", "main"))
	f.put("work", "b=unseen")
	expectIs(t, f.Reset(ctx, repo.IfAt("work", seen), "main~1"), repo.ErrUncommitted)
	expectIs(t, second(f.DiscardBranch(ctx, repo.IfAt("work", seen))), repo.ErrUncommitted)
	must(t, second(f.Commit(ctx, repo.IfAt("work", seen), "kept")))
	f.expect("work", "a=1 b=unseen")
}

func TestATransactionKeepsItsConditionUntilItSaves(t *testing.T) {
	f := newFixture(t)
	seen := f.commit("main", "a=1")
	tx, err := f.Begin(ctx, repo.IfAt(repo.Head, seen))
	must(t, err)
	old, err := f.BeginAt(ctx, "main~1")
	must(t, err)
	f.commit("main", "b=1")
	if tx.Base().ID != seen || old.Base().ID != tx.Base().Parents[0] {
		t.Fatalf("the bases are %+v and %+v", tx.Base(), old.Base())
	}
	expectIs(t, tx.Save(ctx), repo.ErrMoved)
	expectIs(t, second(f.Begin(ctx, repo.IfAt("main", seen))), repo.ErrMoved)
}

func TestOneOfManyRacingCallersWins(t *testing.T) {
	f := newFixture(t)
	seen := f.commit("main", "a=1")
	errs := make([]error, 8)
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() {
			_, errs[i] = f.CommitWith(ctx, repo.IfAt("main", seen), repo.CommitOptions{Message: fmt.Sprint(i), AllowEmpty: true})
		})
	}
	wg.Wait()
	won := 0
	for _, err := range errs {
		if !errors.Is(err, repo.ErrMoved) {
			must(t, err)
			won++
		}
	}
	if won != 1 {
		t.Fatalf("%d have won", won)
	}
}
