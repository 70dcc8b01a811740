package repo_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// childOf returns a new commit that no branch has.
func (f *fixture) childOf(parent chunks.Address, pairs ...string) chunks.Address {
	must(f.t, f.CreateBranch(ctx, "scratch", parent.String()))
	id := f.commit("scratch", pairs...)
	must(f.t, second(f.DiscardBranch(ctx, "scratch")))
	return id
}

// mergeOf merges some commits one by one, and returns a child of the last merge that no branch has.
func (f *fixture) mergeOf(pair string, ids ...chunks.Address) chunks.Address {
	must(f.t, f.CreateBranch(ctx, "scratch", ids[0].String()))
	for _, id := range ids[1:] {
		f.merge("scratch", id.String(), repo.MergeOptions{Prefer: repo.Ours})
	}
	id := f.commit("scratch", pair)
	must(f.t, second(f.DiscardBranch(ctx, "scratch")))
	return id
}

// keepBaseOf has the store make the virtual base of two commits.
func (f *fixture) keepBaseOf(a, b chunks.Address) {
	f.mergeOf("x=3", f.mergeOf("x=1", a, b), f.mergeOf("x=2", b, a))
}

// branchOver gives main and side two bases, whose own bases are the given ones. No merge on the
// way has just those, so the store has no virtual base for all of them.
func (f *fixture) branchOver(root chunks.Address, bases ...chunks.Address) {
	must(f.t, f.CreateBranch(ctx, "side", "main"))
	f.resetOver([]string{"main", "side"}, root, bases...)
}

// resetOver is branchOver for any two branches that exist.
func (f *fixture) resetOver(branches []string, root chunks.Address, bases ...chunks.Address) {
	ours := f.mergeOf("x=1", bases...)
	slices.Reverse(bases)
	theirs := f.mergeOf("x=2", bases...)
	for _, branch := range branches {
		extra := f.childOf(root, branch+"=1")
		head := f.mergeOf("x", f.mergeOf("x=3", ours, extra), f.mergeOf("x=4", theirs, extra))
		must(f.t, f.Reset(ctx, branch, head.String()))
	}
}

// pruneAway keeps only the heads and what their merge needs, which must not be the given commits.
func (f *fixture) pruneAway(ids ...chunks.Address) {
	f.t.Helper()
	must(f.t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	for _, id := range ids {
		c, err := f.Resolve(ctx, id.String())
		must(f.t, err)
		if !c.Expired {
			f.t.Fatalf("retention has not counted on the kept base above %s", id.Short())
		}
	}
}

func (f *fixture) pushBranches(url string, branches ...string) {
	f.t.Helper()
	must(f.t, second(f.Push(ctx, url, repo.PushOptions{Branches: branches})))
}

func clonedFixture(t *testing.T, url string, options repo.CloneOptions) *fixture {
	dir := t.TempDir()
	cloned, err := repo.Clone(ctx, url, dir, options)
	must(t, err)
	must(t, cloned.Close())
	clone := openFixture(t, dir, repo.Options{NoAutoGC: true})
	clone.hours.Store(5000) // later than any commit of its source
	return clone
}

func TestAMergeFindsTheKeptPartThatRetentionHasCountedOn(t *testing.T) {
	// Kept bases are listed by address, so only some histories have the wrong one first.
	for n := range 8 {
		f := newFixture(t)
		root := f.commit("main", "k=0")
		a := f.childOf(root, "a=1")
		fork := f.childOf(root, fmt.Sprint("f=", n))
		b, c := f.childOf(fork, "b=1"), f.childOf(fork, "c=1")
		f.keepBaseOf(a, b)
		f.keepBaseOf(b, c)
		f.branchOver(root, a, b, c)
		f.commit("main", "a", "b", "c")
		f.pruneAway(fork)

		f.merge("main", "side", repo.MergeOptions{})
		f.expect("main", fmt.Sprintf("f=%d k=0 main=1 side=1", n))
	}
}

func TestAMergeTakesSeveralKeptParts(t *testing.T) {
	f := newFixture(t)
	root := f.commit("main", "k=0")
	fork, other := f.childOf(root, "f=1"), f.childOf(root, "o=1")
	a, b := f.childOf(fork, "a=1", "k=1"), f.childOf(fork, "b=1", "k=2")
	c, d := f.childOf(other, "c=1", "k=3"), f.childOf(other, "d=1", "k=4")
	f.keepBaseOf(a, b)
	f.keepBaseOf(c, d)
	f.branchOver(root, a, b, c, d)
	f.commit("main", "a", "b", "c", "d", "k=5")
	f.commit("side", "k=5")
	f.pruneAway(fork, other)

	// Both parts have k in dispute, and their markers must not show.
	askedOfParts := false
	refuse := func(c repo.Conflict) ([]byte, error) {
		if len(c.Base) > 1 || len(c.Ours) > 1 || len(c.Theirs) > 1 {
			t.Errorf("Resolve was shown %q, %q and %q", c.Base, c.Ours, c.Theirs)
		}
		askedOfParts = askedOfParts || string(c.Ours) == "0" && string(c.Theirs) == "0"
		return nil, repo.ErrConflict
	}
	f.merge("main", "side", repo.MergeOptions{Resolve: refuse})
	f.expect("main", "f=1 k=5 main=1 o=1 side=1")
	if !askedOfParts {
		t.Error("Resolve was not asked about the two parts")
	}
}

func TestRetentionDoesNotSplitAPartThatItHasCountedOn(t *testing.T) {
	f := newFixture(t)
	root := f.commit("main", "k=0")
	belowAB, belowBC := f.childOf(root, "f=1"), f.childOf(root, "g=1")
	a, b, c := f.childOf(belowAB, "a=1"), f.mergeOf("b=1", belowAB, belowBC), f.childOf(belowBC, "c=1")
	f.keepBaseOf(a, b)
	f.branchOver(root, a, b, c)
	f.commit("main", "a", "b", "c")
	f.pruneAway(belowAB)
	f.keepBaseOf(b, c)
	f.pruneAway(belowAB)

	f.merge("main", "side", repo.MergeOptions{})
	f.expect("main", "f=1 g=1 k=0 main=1 side=1")
}

func TestACloneFetchesThePartThatItsSourceHasCountedOn(t *testing.T) {
	for _, lazy := range []bool{false, true} {
		for keepLog := range 2 {
			f := newFixture(t)
			root := f.commit("main", "k=0")
			a := f.childOf(root, "a=1")
			fork := f.childOf(root, "f=1")
			b, c := f.childOf(fork, "b=1"), f.childOf(fork, "c=1")
			f.keepBaseOf(b, c)
			f.branchOver(root, a, b, c)
			f.commit("main", "a", "b", "c")
			must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1, KeepLog: keepLog}, store.GCOptions{})))
			url := t.TempDir()
			f.pushBranches(url, "main", "side")

			clone := clonedFixture(t, url, repo.CloneOptions{Lazy: lazy})
			clone.merge("main", "origin/side", repo.MergeOptions{})
			clone.expect("main", "f=1 k=0 main=1 side=1")
		}
	}
}
