package repo_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/repo"
)

func TestPullChecksEveryBranchThatItFastForwards(t *testing.T) {
	theirs, ours, url := newFixture(t), newFixture(t), t.TempDir()
	theirs.commit("main", "a=1")
	must(t, theirs.CreateBranch(ctx, "side", "main"))
	must(t, errors.Join(second(theirs.Push(ctx, url, repo.PushOptions{})), second(ours.Pull(ctx, url, repo.PullOptions{}))))
	theirs.commit("side", "a=2")
	must(t, errors.Join(theirs.CreateBranch(ctx, "new", "main"), second(theirs.Push(ctx, "", repo.PushOptions{}))))
	pull := func(check func(merged *repo.WorkingSet) error) (repo.PullReport, error) {
		options := repo.MergeOptions{Check: func(_, _, _, merged *repo.WorkingSet) error { return check(merged) }}
		return ours.Pull(ctx, "", repo.PullOptions{Merge: options})
	}

	refusal := errors.New("refused")
	report, err := pull(func(*repo.WorkingSet) error { return refusal })
	expectIs(t, err, refusal)
	ours.expect("side", "a=1")
	if len(report.Refs) > 0 {
		t.Errorf("a pull that changed nothing reports %+v", report.Refs)
	}
	must(t, second(pull(onMap(func(m *repo.Map) error { return m.Put([]byte("checked"), []byte("yes")) }))))
	ours.expect("side", "a=2 checked=yes")
}

// A collection removes the indexes that the store does not list yet, even during a pull.
func TestAPullNeedsNoRemoteOnceItHasMerged(t *testing.T) {
	f, url, dir := newFixture(t), t.TempDir(), t.TempDir()
	f.commit("main", "k=1")
	f.pushBranches(url, "main")
	lazy, err := repo.Clone(ctx, url, dir, repo.CloneOptions{Lazy: true})
	must(t, err)
	defer lazy.Close()
	head := f.commit("main", "k=2")
	f.pushBranches(url, "main")

	options := repo.PullOptions{}
	options.Merge.Check = func(_, _, _, _ *repo.WorkingSet) error {
		indexes, err := filepath.Glob(filepath.Join(dir, "remote", "*.index"))
		if len(indexes) == 0 {
			t.Error("the store has no index")
		}
		for _, index := range indexes {
			must(t, os.Remove(index))
		}
		hide(t, url)
		return err
	}
	report, err := lazy.Pull(ctx, url, options)
	must(t, err)
	if report.Merge.Head != head {
		t.Errorf("the pull has led to %s", report.Merge.Head.Short())
	}
}
