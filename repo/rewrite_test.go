package repo_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// rewrites each replace the head of main, which is two commits past the tag "base".
var rewrites = map[string]func(f *fixture, branch string) error{
	"amend": func(f *fixture, branch string) error {
		return second(f.CommitWith(ctx, branch, repo.CommitOptions{Amend: true, Message: "other"}))
	},
	"soft reset": func(f *fixture, branch string) error { return f.ResetSoft(ctx, branch, "base") },
	"squash": func(f *fixture, branch string) error {
		return second(f.Squash(ctx, branch, "base", repo.CommitOptions{Message: "all"}))
	},
	"rebase": func(f *fixture, branch string) error {
		return second(f.Rebase(ctx, branch, "side", repo.MergeOptions{}))
	},
}

func diverged(t *testing.T) (f *fixture, head chunks.Address) {
	f = newFixture(t)
	f.commit("main", "a=0")
	must(t, f.CreateTag(ctx, "base", "main"))
	must(t, f.CreateBranch(ctx, "side", "main"))
	f.commit("side", "s=1")
	f.commit("main", "a=1")
	return f, f.commit("main", "b=1")
}

func TestARewriteMovesOnceAndLeavesItsOldHead(t *testing.T) {
	for name, rewrite := range rewrites {
		t.Run(name, func(t *testing.T) {
			f, head := diverged(t)
			must(t, rewrite(f, "main"))
			moves, err := f.Reflog(ctx)
			must(t, err)
			if moves[0].From != head || moves[1].To != head {
				t.Fatalf("the reflog begins with %+v", moves[:2])
			}
			f.configure(func(c *repo.Config) { c.Grace = time.Hour })
			f.gc(true)
			f.expect(head.String(), "a=1 b=1")
			f.hours.Add(2)
			f.gc(true)
			expectIs(t, second(f.Resolve(ctx, head.String())), chunks.ErrNotFound)
		})
	}
}

func TestARewriteLosesNoOtherWritersCommit(t *testing.T) {
	for name, rewrite := range rewrites {
		t.Run(name, func(t *testing.T) {
			f, head := diverged(t)
			f.commit("main", "theirs=1")
			expectIs(t, rewrite(f, repo.IfAt("main", head)), repo.ErrMoved)

			must(t, rewrite(f, "main"))
			must(t, f.View(ctx, "main", onMap(func(m *repo.Map) error {
				if _, ok, err := m.Get([]byte("theirs")); !ok {
					t.Errorf("the other writer's key is gone: %v", err)
				}
				return nil
			})))
		})
	}
}

func TestARewriteRefusesAPendingMerge(t *testing.T) {
	for _, rewrite := range rewrites {
		f, _ := diverged(t)
		must(t, second(f.Merge(ctx, "main", "side", repo.MergeOptions{NoCommit: true})))
		expectIs(t, rewrite(f, "main"), repo.ErrUncommitted)
	}
}

func TestARenamedBranchKeepsItsPendingMerge(t *testing.T) {
	f, _ := diverged(t)
	must(t, second(f.Merge(ctx, "main", "side", repo.MergeOptions{NoCommit: true})))
	must(t, f.RenameBranch(ctx, "main", "trunk"))
	must(t, second(f.DiscardBranch(ctx, "side")))
	f.gc(true)
	must(t, second(f.Commit(ctx, repo.Head, "")))
	f.expect("trunk", "a=1 b=1 s=1")
	f.expect("trunk^2", "a=0 s=1")
}

func TestARebaseNeedsTheDataOfItsCommits(t *testing.T) {
	f, head := diverged(t)
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	expectIs(t, rewrites["rebase"](f, "main"), chunks.ErrExpired)
	expectIs(t, second(f.Squash(ctx, "main", "main~1", repo.CommitOptions{})), chunks.ErrExpired)
	must(t, rewrites["squash"](f, repo.IfAt("main", head))) // It needs none of those in between.
	f.expect("main", "a=1 b=1")
}

func TestARebaseDoesNotBringBackWhatWasPickedAndUndone(t *testing.T) {
	f, _ := diverged(t)
	var many []string
	for n := range 20 {
		many = append(many, fmt.Sprintf("k%02d=1", n))
	}
	f.commit("main", many...)
	must(t, second(f.CherryPick(ctx, "side", "main~1", repo.MergeOptions{})))
	must(t, second(f.Revert(ctx, "side", "side", repo.MergeOptions{})))
	f.commit("side", many[:19]...) // It only begins as ours does.
	report, err := f.Rebase(ctx, "main", "side", repo.MergeOptions{})
	must(t, err)
	if report.Replayed != 2 || report.Skipped != 1 {
		t.Errorf("the report is %+v", report)
	}
	f.expectKept("main", "k00=1 a=1 k00=1 "+revertMessage(f)+" b=1 s=1 a=0 Create the repository")
}

func revertMessage(f *fixture) string {
	c, err := f.Resolve(ctx, "side~1")
	must(f.t, err)
	return c.Message
}

func TestASquashLetsTheVersionsInBetweenGo(t *testing.T) {
	const size = 50_000
	f := newFixture(t)
	for version := range 10 {
		f.commit("main", "a=1", "k="+noise(version, size))
	}
	f.gc(false)
	before := f.bytes()
	must(t, second(f.Squash(ctx, "main", "main~10", repo.CommitOptions{Message: "all"})))
	f.gc(true)
	if after := f.bytes(); before < 10*size || after > size+5000 {
		t.Errorf("the store had %d bytes, and has %d", before, after)
	}
}
