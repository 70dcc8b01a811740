package repo_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func TestExpireTakesACommitOrARange(t *testing.T) {
	f := newFixture(t)
	commits := f.versions("main", 6)
	for _, step := range []struct {
		revision string
		want     []chunks.Address
	}{
		{"main~2", []chunks.Address{commits[3]}},
		{"main~2", nil},
		{"main~5..main~1", []chunks.Address{commits[4], commits[2], commits[1]}},
		{"main..main~1", nil},
	} {
		expired, err := f.Expire(ctx, step.revision)
		if err != nil || !slices.Equal(expired, step.want) {
			t.Fatalf("%s expires %v, not %v: %v", step.revision, expired, step.want, err)
		}
	}
	for _, revision := range []string{"nope", "nope..main~1", "main~5..nope", ""} {
		expectIs(t, second(f.Expire(ctx, revision)), chunks.ErrNotFound)
	}
	f.gc(true)
	f.expectData(commits[0], commits[5])
	if size := f.bytes(); size > 3*versionSize {
		t.Fatalf("two versions take %d bytes", size)
	}
}

func TestExpireRefusesWhatIsProtected(t *testing.T) {
	f, _ := onDisk(t)
	f.configure(func(c *repo.Config) { c.Grace = 100 * time.Hour })
	commits := f.versions("main", 6)
	must(t, f.CreateTag(ctx, "v1", commits[1].String()))
	must(t, f.CreateBranch(ctx, "side", commits[3].String()))
	side := f.versions("side", 1)
	f.pushToNew()
	commits = append(commits, f.versions("main", 2)...)
	must(t, f.CreateBranch(ctx, "gone", "main"))
	gone := f.versions("gone", 1)
	must(t, second(f.DiscardBranch(ctx, "gone")))
	side = append(side, f.versions("side", 1)...)
	f.merge("main", "side", repo.MergeOptions{NoCommit: true, Prefer: repo.Ours})
	f.versions("side", 1)

	expectRefusal := func(err error, why string) {
		t.Helper()
		expectIs(t, err, repo.ErrProtected)
		if !strings.Contains(err.Error(), why) {
			t.Fatalf("%q does not say %q", err, why)
		}
	}
	for revision, why := range map[string]string{
		"main":              `the head of branch "main"`,
		"main~2":            `the tracking ref "origin/main"`,
		"v1":                `the tag "v1"`,
		"v1~1..v1":          `the tag "v1"`,
		"v1..main~3":        `a merge of "main" and "side"`,
		gone[0].String():    "within its grace",
		side[1].String():    `branch "main" has a pending merge`,
		commits[3].String(): commits[3].Short(),
	} {
		expectRefusal(second(f.Expire(ctx, revision)), why)
	}
	expectRefusal(second(f.ExpireOn(ctx, "", "origin/main")), `on the remote: commit `+commits[5].Short())
	expectRefusal(second(f.ExpireOn(ctx, "", "v1..main~3")), `a merge of "main" and "side"`)
	f.expectData(slices.Concat(commits, side, gone)...)

	// The remote lacks the newest two.
	expired, err := f.ExpireOn(ctx, "", "origin/main..main")
	if err != nil || len(expired) > 0 {
		t.Fatal(expired, err)
	}
	f.hours.Add(100)
	must(t, second(f.Expire(ctx, gone[0].String())))
}

// The first commit may expire only because a virtual base is kept, so a push must take that along.
func TestACloneCanMergeAfterAnExpiry(t *testing.T) {
	f, _ := onDisk(t)
	first := f.commit("main", "a=0", "b=0")
	must(t, f.CreateBranch(ctx, "side", "main"))
	f.crissCross("a=1", "b=1", repo.MergeOptions{})
	f.crissCross("a=2", "b=2", repo.MergeOptions{})
	must(t, second(f.Expire(ctx, first.String())))

	clone, _ := cloneOf(t, f.pushToNew(), false)
	clone.crissCross("a=3", "b=3", repo.MergeOptions{})
	clone.expect("main", "a=3 b=3")
}

func TestATransactionOutlivesTheDataThatItRead(t *testing.T) {
	for name, letGo := range map[string]func(*fixture){
		"expire": func(f *fixture) {
			must(f.t, second(f.Expire(ctx, "main~1")))
			f.scrub()
		},
		"budget": func(f *fixture) { f.fit(repo.Retention{MaxSize: 1}, false) },
	} {
		t.Run(name, func(t *testing.T) {
			f, _ := onDisk(t)
			want := "data=" + noise(1, versionSize)
			must(t, f.CreateBranch(ctx, "side", "main"))
			f.commit("main", "a=1", want)
			f.gc(false)
			old, err := f.BeginAt(ctx, "main")
			must(t, err)
			tx, err := f.Begin(ctx, "side")
			must(t, err)
			oldMap, err := old.WorkingSet().Map("m")
			must(t, err)
			tree, err := oldMap.Tree()
			must(t, err)
			must(t, onMap(func(m *repo.Map) error { return m.SetTree(tree) })(tx.WorkingSet()))

			f.commit("main", "a=2", "data")
			letGo(f)
			if size := f.bytes(); size > versionSize/2 {
				t.Fatalf("the store still has %d bytes", size)
			}
			must(t, second(tx.Commit(ctx, repo.CommitOptions{})))
			must(t, tx.Close())
			must(t, old.Close())
			must(t, second(f.GC(ctx, store.GCOptions{Oldgen: true})))
			f.expect("side", "a=1 "+want)
		})
	}
}

// The programs that share a store need not settle conflicts alike.
func TestAKeptVirtualBaseDoesNotChangeAMerge(t *testing.T) {
	joining := func(with string) repo.MergeOptions {
		return repo.MergeOptions{Resolve: func(c repo.Conflict) ([]byte, error) {
			return fmt.Appendf(nil, "(%s%s%s%s%s)", c.Base, with, c.Ours, with, c.Theirs), nil
		}}
	}
	rules := []repo.MergeOptions{joining("+"), joining("*"), greaterWins, {Prefer: repo.Theirs}}
	// An aborted merge by the first rule leaves its virtual base behind, and nothing else.
	outcome := func(first *repo.MergeOptions, scrub bool, then repo.MergeOptions) (pairs string) {
		f := withSide(t, "k=0")
		f.crissCross("k=a", "k=b", joining("-"))
		f.commit("main", "k=c")
		f.commit("side", "k=d")
		if first != nil {
			options := *first
			options.NoCommit = true
			f.merge("main", "side", options)
			must(t, f.AbortMerge(ctx, "main"))
		}
		if scrub {
			f.scrub()
		}
		f.merge("main", "side", then)
		must(t, f.View(ctx, "main", onMap(func(m *repo.Map) error {
			pairs = pairsOf(t, m)
			return nil
		})))
		return pairs
	}
	for _, then := range rules {
		want := outcome(nil, false, then)
		for i := range rules {
			for _, scrub := range []bool{false, true} {
				if got := outcome(&rules[i], scrub, then); got != want {
					t.Errorf("after a merge by rule %d, the result is %s, not %s", i, got, want)
				}
			}
		}
	}
}
