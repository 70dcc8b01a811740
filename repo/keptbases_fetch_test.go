package repo_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// countOnABase gives f a main and a side that cannot be merged without a kept base. It returns what their merge gives.
func (f *fixture) countOnABase() (merged string) {
	root := f.commit("main", "k=0")
	fork := f.childOf(root, "f=1")
	b, c := f.childOf(fork, "b=1"), f.childOf(fork, "c=1")
	f.keepBaseOf(b, c)
	f.branchOver(root, b, c)
	f.commit("main", "b")
	f.pruneAway(fork)
	return "c=1 f=1 k=0 main=1 side=1"
}

// crossAndPush has two branches commit and merge each other. It lets the older commits expire, and pushes both.
func (f *fixture) crossAndPush(url, a, b string, round int) {
	headA, headB := f.commit(a, fmt.Sprint(a, "=", round)), f.commit(b, fmt.Sprint(b, "=", round))
	f.merge(a, headB.String(), repo.MergeOptions{})
	f.merge(b, headA.String(), repo.MergeOptions{})
	must(f.t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	f.pushBranches(url, a, b)
}

// hide takes a folder away until the test ends.
func hide(t *testing.T, dir string) {
	must(t, os.Rename(dir, dir+".hidden"))
	t.Cleanup(func() { must(t, os.Rename(dir+".hidden", dir)) })
}

func TestAFullCopyCanMergeItsBranchesOnceItsSourceIsGone(t *testing.T) {
	// Each returns a copy that has taken the branches from the folder source.
	ways := map[string]func(t *testing.T) (copied *fixture, source, merged string){
		"a clone": func(t *testing.T) (*fixture, string, string) {
			f, url := newFixture(t), t.TempDir()
			merged := f.countOnABase()
			f.pushBranches(url, "main", "side")
			return clonedFixture(t, url, repo.CloneOptions{}), url, merged
		},
		"a clone of a store": func(t *testing.T) (*fixture, string, string) {
			dir := t.TempDir()
			f := openFixture(t, dir, repo.Options{NoAutoGC: true})
			merged := f.countOnABase()
			return clonedFixture(t, dir, repo.CloneOptions{}), dir, merged
		},
		"a pull of each": func(t *testing.T) (*fixture, string, string) {
			f, url := newFixture(t), t.TempDir()
			f.commit("main", "k=1")
			f.pushBranches(url, "main")
			mirror := clonedFixture(t, url, repo.CloneOptions{})
			merged := f.countOnABase()
			for _, branch := range []string{"main", "side"} {
				f.pushBranches(url, branch)
				must(t, second(mirror.Pull(ctx, url, repo.PullOptions{})))
			}
			return mirror, url, merged
		},
	}
	for name, way := range ways {
		t.Run(name, func(t *testing.T) {
			copied, source, merged := way(t)
			hide(t, source)

			backup := t.TempDir()
			copied.pushBranches(backup, "main", "side")
			restored := clonedFixture(t, backup, repo.CloneOptions{})
			hide(t, backup)
			must(t, second(restored.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))

			for _, f := range []*fixture{copied, restored} {
				f.merge("main", "side", repo.MergeOptions{})
				f.expect("main", merged)
			}
		})
	}
}

// Such a base may hold values that have expired everywhere else.
func TestACloneLeavesTheBasesThatNoMergeNeeds(t *testing.T) {
	f, url := newFixture(t), t.TempDir()
	f.countOnABase()
	f.pushBranches(url, "main", "side")
	f.merge("main", "side", repo.MergeOptions{})
	f.pushBranches(url, "main", "side")

	dir := t.TempDir()
	clone, err := repo.Clone(ctx, url, dir, repo.CloneOptions{})
	must(t, err)
	defer clone.Close()
	there, err := f.CountKeptBasesOn(ctx, url)
	must(t, err)
	here, err := f.CountKeptBasesOn(ctx, dir)
	must(t, err)
	if there == 0 || here != 0 {
		t.Errorf("the remote keeps %d bases, and its clone %d", there, here)
	}
}

func TestAMirrorPassesOnOnlyTheBasesThatAreStillNeeded(t *testing.T) {
	f, url, backup := newFixture(t), t.TempDir(), t.TempDir()
	f.commit("main", "k=0")
	must(t, f.CreateBranch(ctx, "side", "main"))
	f.pushBranches(url, "main", "side")
	mirror := clonedFixture(t, url, repo.CloneOptions{})
	for round := range 40 {
		f.crossAndPush(url, "main", "side", round)
		must(t, second(mirror.Pull(ctx, url, repo.PullOptions{})))
		mirror.pushBranches(backup, "main", "side")
	}
	count, err := mirror.CountKeptBasesOn(ctx, backup)
	must(t, err)
	if count > 20 {
		t.Errorf("the backup keeps %d bases", count)
	}
	restored := clonedFixture(t, backup, repo.CloneOptions{})
	restored.merge("main", "side", repo.MergeOptions{})
	restored.expect("main", "k=0 main=39 side=39")
}

func TestAPullLeavesTheBasesOfTheBranchesThatItLeaves(t *testing.T) {
	f, url := newFixture(t), t.TempDir()
	f.commit("main", "k=1")
	must(t, f.CreateBranch(ctx, "apart", "main"))
	f.pushBranches(url, "main", "apart")
	dir := t.TempDir()
	clone, err := repo.Clone(ctx, url, dir, repo.CloneOptions{})
	must(t, err)
	defer clone.Close()

	f.countOnABase()
	f.commit("apart", "k=2")
	f.pushBranches(url, "main", "side", "apart")
	must(t, second(clone.Pull(ctx, url, repo.PullOptions{Branches: []string{"apart"}})))
	count, err := f.CountKeptBasesOn(ctx, dir)
	must(t, err)
	if count != 0 {
		t.Errorf("the pull has brought %d bases", count)
	}
}

// Kept bases are in newgen, and the branches in oldgen. Some bytes of newgen matter to nothing but the base.
func TestALostBaseDoesNotStopAClone(t *testing.T) {
	dir := t.TempDir()
	f := openFixture(t, dir, repo.Options{NoAutoGC: true})
	f.countOnABase()
	tables, err := filepath.Glob(filepath.Join(dir, "newgen", "*.table"))
	must(t, err)
	name, err := filepath.Rel(dir, tables[0])
	must(t, err)
	sound, err := os.ReadFile(tables[0])
	must(t, err)

	withoutBase := 0
	for offset := 0; offset < len(sound); offset += 32 {
		source, target := t.TempDir(), t.TempDir()
		must(t, os.CopyFS(source, os.DirFS(dir)))
		damaged := slices.Clone(sound)
		damaged[offset] ^= 1
		must(t, os.WriteFile(filepath.Join(source, name), damaged, 0o600))

		clone, err := repo.Clone(ctx, source, target, repo.CloneOptions{})
		if err != nil && !knowsItsBranch(source) {
			continue // Every clone must read that.
		}
		must(t, err)
		must(t, clone.Close())
		count, err := f.CountKeptBasesOn(ctx, target)
		must(t, err)
		if count == 0 {
			withoutBase++
			openFixture(t, target, repo.Options{NoAutoGC: true}).expect("main", "c=1 f=1 k=0 main=1")
		}
	}
	if withoutBase == 0 {
		t.Error("no clone has gone on without the base")
	}
}

func knowsItsBranch(dir string) bool {
	r, err := repo.Open(dir, &repo.Options{NoAutoGC: true})
	if err != nil {
		return false
	}
	defer r.Close()
	return second(r.CurrentBranch(ctx)) == nil
}
