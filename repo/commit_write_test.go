package repo_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func TestNodesThatApplyTheSameBlocksAgree(t *testing.T) {
	genesis := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	headOf := func(zone *time.Location) chunks.Address {
		r, err := repo.Open("", &repo.Options{InMemory: true, CreateTime: genesis.In(zone)})
		must(t, err)
		defer r.Close()
		must(t, r.CreateBranch(ctx, "side", "main"))
		for block, branch := range []string{"main", "side", "main"} {
			options := repo.CommitOptions{Message: "block", Time: genesis.Add(time.Second).In(zone)}
			must(t, second(r.Apply(ctx, branch, options, onMap(func(m *repo.Map) error { return m.Put(fmt.Append(nil, block), nil) }))))
		}
		report, err := r.Merge(ctx, "main", "side", repo.MergeOptions{Time: genesis})
		must(t, err)
		return report.Head
	}
	if a, b := headOf(time.UTC), headOf(time.FixedZone("east", 7200)); a != b {
		t.Errorf("the heads are %s and %s", a, b)
	}
	if _, err := repo.Open("", &repo.Options{InMemory: true, CreateTime: time.Unix(1e15, 0)}); err == nil {
		t.Error("a repository can begin in any year")
	}
}

func TestDataIsEqualWhereContentsAre(t *testing.T) {
	f := newFixture(t)
	f.commit("main", "a=1", "b=2")
	f.commit("main", "b=3")
	f.commit("main", "b=2")
	must(t, second(f.CommitWith(ctx, "main", repo.CommitOptions{AllowEmpty: true})))
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	var data []chunks.Address
	for c, err := range f.Log(ctx, "main") {
		must(t, err)
		data = append(data, c.Data)
	}
	head := data[0]
	if head == data[2] || !slices.Equal(data, []chunks.Address{head, head, data[2], head, {}}) {
		t.Errorf("the data is %v", data)
	}
	f.expect("main", "a=1 b=2")
}

func TestFurtherParentsCountAsMerged(t *testing.T) {
	f := newFixture(t)
	expired := f.commit("main", "k=old")
	f.commit("main", "k=base")
	var sides []chunks.Address
	for _, name := range []string{"x", "y"} {
		must(t, f.CreateBranch(ctx, name, "main"))
		sides = append(sides, f.commit(name, "k="+name))
	}
	head := f.commit("main", "k=ours")
	must(t, second(f.Expire(ctx, expired.String())))
	with := func(parents ...chunks.Address) error {
		return second(f.CommitWith(ctx, "main", repo.CommitOptions{}.WithParents(parents...)))
	}
	expectIs(t, with(expired), chunks.ErrExpired)
	expectIs(t, with(chunks.Address{1}), chunks.ErrNotFound)
	expectIs(t, with(head), repo.ErrNoChanges)
	must(t, with(sides[0], head, sides[1], sides[0]))
	merge, err := f.Resolve(ctx, "main")
	must(t, err)
	if !slices.Equal(merge.Parents, []chunks.Address{head, sides[0], sides[1]}) {
		t.Fatalf("the parents are %v", merge.Parents)
	}
	f.expect("main^3", "k=y")

	// Only what a side has done since comes with a later merge, also under retention.
	f.commit("y", "later=1")
	must(t, second(f.DeleteBranch(ctx, "x")))
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	must(t, second(f.Merge(ctx, "main", "y", repo.MergeOptions{})))
	f.expect("main", "k=ours later=1")
}

// After a reset, the branch may lack changes that the merge has counted on.
func TestAMergeOfOnesOwnIsStaleIfTheBranchHasMoved(t *testing.T) {
	f := newFixture(t)
	must(t, f.CreateBranch(ctx, "draft", "main"))
	f.commit("main", "own=1")
	f.commit("draft", "a=1")
	must(t, second(f.Merge(ctx, "main", "draft", repo.MergeOptions{})))
	draft := f.commit("draft", "b=1")

	tx, err := f.Begin(ctx, "main")
	must(t, err)
	must(t, onMap(func(m *repo.Map) error { return m.Put([]byte("b"), []byte("1")) })(tx.WorkingSet()))
	must(t, f.Reset(ctx, "main", "main~1"))
	expectIs(t, second(tx.Commit(ctx, repo.CommitOptions{}.WithParents(draft))), repo.ErrStale)
	must(t, second(f.Merge(ctx, "main", "draft", repo.MergeOptions{})))
	f.expect("main", "a=1 b=1 own=1")
}
