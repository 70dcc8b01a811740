package repo_test

import (
	"fmt"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

// In a rivalry, two copies have a main and a side over the bases a, b and c. The first has counted on the
// kept base of a and b, and has let go of the commit below those. The second keeps the base of b and c.
type rivalry struct {
	first, second                *fixture
	root, belowAB, belowBC, b, c chunks.Address
	merged                       string // what the merge of main and side gives
}

// Kept bases are listed by address, so only some histories have the wrong one first.
func newRivalry(t *testing.T, history int) (r rivalry) {
	dir := t.TempDir()
	f := openFixture(t, dir, repo.Options{NoAutoGC: true})
	r.root = f.commit("main", "k=0")
	r.belowAB = f.childOf(r.root, fmt.Sprint("f=", history))
	r.belowBC = f.childOf(r.root, "g=1")
	a := f.childOf(r.belowAB, "a=1")
	r.b = f.mergeOf("b=1", r.belowAB, r.belowBC)
	r.c = f.childOf(r.belowBC, "c=1")
	f.branchOver(r.root, a, r.b, r.c)
	f.commit("main", "a", "b", "c")
	r.merged = fmt.Sprintf("f=%d g=1 k=0 main=1 side=1", history)

	r.first, r.second = f, clonedFixture(t, dir, repo.CloneOptions{})
	must(t, r.second.RemoveRemote(ctx, "origin"))
	r.first.keepBaseOf(a, r.b)
	r.first.pruneAway(r.belowAB)
	r.second.keepBaseOf(r.b, r.c)
	return r
}

func TestACloneChoosesBetweenThePartsThatTwoCopiesHavePushed(t *testing.T) {
	for history := range 8 {
		r, url := newRivalry(t, history), t.TempDir()
		r.second.pruneAway(r.belowBC)
		r.first.pushBranches(url, "main", "side")
		r.second.pushBranches(url, "main", "side")

		clone := clonedFixture(t, url, repo.CloneOptions{Lazy: history%2 == 1})
		clone.merge("main", "origin/side", repo.MergeOptions{})
		clone.expect("main", r.merged)
	}
}

func TestAFetchedPartDoesNotDisplaceTheOneThatAStoreHasCountedOn(t *testing.T) {
	for history := range 8 {
		r, url := newRivalry(t, history), t.TempDir()
		other := r.second
		belowDE := other.childOf(r.root, "h=1")
		d, e := other.childOf(belowDE, "d=1"), other.childOf(belowDE, "e=1")
		other.keepBaseOf(d, e)
		must(t, other.CreateBranch(ctx, "p", "main"))
		must(t, other.CreateBranch(ctx, "q", "main"))
		other.resetOver([]string{"p", "q"}, r.root, r.b, r.c, d, e)
		must(t, second(other.DiscardBranch(ctx, "side")))
		must(t, other.Reset(ctx, "main", r.root.String()))
		other.pruneAway(r.belowAB, r.belowBC, belowDE)
		other.pushBranches(url, "p", "q")

		must(t, second(r.first.Pull(ctx, url, repo.PullOptions{})))
		r.first.merge("p", "origin/q", repo.MergeOptions{})
		r.first.merge("main", "side", repo.MergeOptions{})
		r.first.expect("main", r.merged)
	}
}

func TestARemoteKeepsTheBaseThatItsBranchesNeedWhileOthersComeAndGo(t *testing.T) {
	f, url := newFixture(t), t.TempDir()
	merged := f.countOnABase()
	f.pushBranches(url, "main", "side")

	other := clonedFixture(t, url, repo.CloneOptions{})
	must(t, other.CreateBranch(ctx, "p", "main"))
	must(t, other.CreateBranch(ctx, "q", "main"))
	for round := range 40 {
		other.crossAndPush(url, "p", "q", round)
	}
	count, err := other.CountKeptBasesOn(ctx, url)
	must(t, err)
	if count > 20 {
		t.Errorf("the remote keeps %d bases", count)
	}

	clone := clonedFixture(t, url, repo.CloneOptions{})
	clone.merge("main", "origin/side", repo.MergeOptions{})
	clone.expect("main", merged)
}
