package repo_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// watcher returns a function that waits for the next move, and checks that it follows the last.
func watcher(t *testing.T, r *repo.Repo, branch string) func() (repo.Move, error) {
	next, stop := iter.Pull2(r.Watch(t.Context(), branch))
	t.Cleanup(stop)
	var last chunks.Address
	return func() (repo.Move, error) {
		move, err, _ := next()
		follows := move.From == last && move.To != last && move.Commit.ID == move.To
		if err == nil && !follows {
			t.Errorf("after %s comes %+v", last.Short(), move)
		}
		last = move.To
		return move, err
	}
}

func TestASleepingWatcherHearsTheFinalState(t *testing.T) {
	f := newFixture(t)
	must(t, f.CreateBranch(ctx, "work", "main"))
	first := f.commit("work", "a=1")
	next := watcher(t, f.Repo, "work")
	expect := func(want chunks.Address) {
		t.Helper()
		if move, err := next(); move.To != want || err != nil {
			t.Fatalf("it heard %+v, %v", move, err)
		}
	}
	expect(first)

	f.commit("work", "a=2")
	last := f.commit("work", "a=3")
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1, KeepLog: 1}, store.GCOptions{})))
	expect(last)

	other := f.commit("main", "b=1")
	f.put("work", "uncommitted=1")
	must(t, f.Reset(ctx, "work", "main"))
	expect(other)

	must(t, second(f.DeleteBranch(ctx, "work")))
	expect(chunks.Address{})
	must(t, f.CreateBranch(ctx, "work", "main"))
	expect(other)

	must(t, f.Close())
	expectIs(t, second(next()), store.ErrClosed)
}

func TestWatchersHearAnotherProcessAndEndWithTheRepository(t *testing.T) {
	dir := t.TempDir()
	writer := openFixture(t, dir, repo.Options{NoSync: true})
	reader, err := repo.Open(dir, &repo.Options{ReadOnly: true})
	must(t, err)
	const commits = 30
	var heard, ended sync.WaitGroup
	for i := range 5 {
		heard.Add(1)
		next := watcher(t, reader, repo.Head)
		ended.Go(func() {
			for {
				move, err := next()
				if move.Commit.Message == fmt.Sprint("n=", commits) {
					heard.Done()
				}
				// Some leave early, so that another must take over the lookout.
				if err != nil || i < 2 && move.Commit.Message == fmt.Sprint("n=", commits) {
					if err != nil && !errors.Is(err, store.ErrClosed) {
						t.Error(err)
					}
					return
				}
			}
		})
	}
	for n := range commits {
		writer.commit("main", fmt.Sprint("n=", n+1))
		if n%10 == 0 {
			writer.gc(true)
		}
	}
	heard.Wait()
	must(t, reader.Close())
	ended.Wait()
}

func TestAWatchEndsWithAnError(t *testing.T) {
	f := newFixture(t)
	expectIs(t, second(watcher(t, f.Repo, "nowhere")()), chunks.ErrNotFound)
	cancelled, cancel := context.WithCancel(ctx)
	defer cancel()
	var errs []error
	for _, err := range f.Watch(cancelled, "main") {
		errs = append(errs, err)
		cancel()
	}
	if len(errs) != 2 || errs[0] != nil || !errors.Is(errs[1], context.Canceled) {
		t.Fatalf("it yielded %v", errs)
	}
}
