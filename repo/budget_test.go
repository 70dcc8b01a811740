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

const versionSize = 20 << 10

// versions makes some commits, each of which replaces versionSize bytes, and returns them oldest first.
func (f *fixture) versions(branch string, count int) (commits []chunks.Address) {
	for range count {
		n := int(f.hours.Load())
		commits = append(commits, f.commit(branch, fmt.Sprint("n=", n), "data="+noise(n, versionSize)))
	}
	return commits
}

func (f *fixture) fit(keep repo.Retention, dryRun bool) repo.GCReport {
	f.t.Helper()
	report, err := f.Prune(ctx, keep, store.GCOptions{DryRun: dryRun})
	must(f.t, err)
	return report
}

// withData returns those of some commits that have not expired.
func (f *fixture) withData(commits []chunks.Address) (kept []chunks.Address) {
	f.t.Helper()
	for _, id := range commits {
		c, err := f.Resolve(ctx, id.String())
		must(f.t, err)
		if !c.Expired {
			kept = append(kept, id)
		}
	}
	return kept
}

func (f *fixture) expectData(commits ...chunks.Address) {
	f.t.Helper()
	if kept := f.withData(commits); len(kept) < len(commits) {
		f.t.Fatalf("only %d of %d commits have their data", len(kept), len(commits))
	}
}

func TestABudgetExpiresTheOldestCommits(t *testing.T) {
	f := newFixture(t)
	commits := f.versions("main", 40)
	for _, room := range []int{60, 30, 12, 3} {
		budget := int64(room * versionSize)
		before := f.stats()
		predicted := f.fit(repo.Retention{MaxSize: budget}, true)
		if after := f.stats(); after != before {
			t.Fatalf("a dry run has turned %+v into %+v", before, after)
		}
		report := f.fit(repo.Retention{MaxSize: budget}, false)
		kept := f.withData(commits)
		if !slices.Equal(kept, commits[len(commits)-len(kept):]) || len(kept) < min(room-2, len(commits)) {
			t.Fatalf("with room for %d versions, %d are kept, or not the newest", room, len(kept))
		}
		if size := f.bytes(); size > budget || report.OverBudget != 0 {
			t.Fatalf("the store has %d bytes of %d, and is said to be %d over", size, budget, report.OverBudget)
		}
		if !slices.Equal(predicted.Expired, report.Expired) || predicted.BytesAfter > budget {
			t.Fatalf("the dry run expires %d commits for %d bytes, and the collection %d", len(predicted.Expired), predicted.BytesAfter, len(report.Expired))
		}
		if again := f.fit(repo.Retention{MaxSize: f.bytes()}, false); len(again.Expired) > 0 {
			t.Fatalf("%d commits expire in a store that fits", len(again.Expired))
		}
	}
}

// Small edits are deltas, whose bases belong to the very commits that expire.
func TestABudgetForSmallEdits(t *testing.T) {
	f := newFixture(t)
	var rows []string
	for i := range 2000 {
		rows = append(rows, plainRow(i))
	}
	commits := []chunks.Address{f.commit("main", rows...)}
	for i := range 300 {
		commits = append(commits, f.commit("main", fmt.Sprint("n=", i), fmt.Sprintf("row%05d=%x", i*617%2000, noise(i, 100))))
	}
	f.gc(true)
	for _, percent := range []int64{100, 95, 92} {
		budget := f.bytes() * percent / 100
		predicted := len(f.fit(repo.Retention{MaxSize: budget}, true).Expired)
		expired := len(f.fit(repo.Retention{MaxSize: budget}, false).Expired)
		size := f.bytes()
		fitsClosely := size <= budget && size >= budget*9/10
		if !fitsClosely || percent == 100 && expired > 0 {
			t.Errorf("the store has %d bytes of %d, after %d commits have expired", size, budget, expired)
		}
		// Versions that are packed together share bytes, so a dry run can only estimate what each frees.
		if predicted > expired*3/2 || predicted < expired/3 {
			t.Errorf("the dry run expires %d commits, and the collection %d", predicted, expired)
		}
	}
}

func TestADryRunPredictsABudgetForNewText(t *testing.T) {
	f := newFixture(t)
	for i := range 60 {
		var rows []string
		for n := range 200 {
			_, text, _ := strings.Cut(plainRow(200*i+n), "=")
			rows = append(rows, fmt.Sprintf("%03d=%s", n, text))
		}
		f.commit("main", rows...)
	}
	keep := repo.Retention{MaxSize: 150 << 10}
	atMost := len(f.fit(keep, true).Expired) // It cannot know what compression will save.
	f.gc(false)
	predicted := len(f.fit(keep, true).Expired)
	expired := len(f.fit(keep, false).Expired)
	if expired == 0 || expired > atMost || expired < predicted-2 || expired > predicted+2 {
		t.Fatalf("dry runs expire %d and %d commits, and the collection %d", atMost, predicted, expired)
	}
}

func TestABudgetSparesWhatIsProtected(t *testing.T) {
	f := newFixture(t)
	f.configure(func(c *repo.Config) { c.Grace = 1000 * time.Hour })
	commits := f.versions("main", 8)
	tagged, base := commits[1], commits[3]
	must(t, f.CreateTag(ctx, "v1", tagged.String()))
	must(t, f.CreateBranch(ctx, "side", base.String()))
	must(t, f.CreateBranch(ctx, "gone", "main"))
	side, gone := f.versions("side", 2), f.versions("gone", 2)
	must(t, second(f.DiscardBranch(ctx, "gone")))
	f.put("main", "draft=1")

	report := f.fit(repo.Retention{MaxSize: 1}, false)
	want := []chunks.Address{tagged, base, commits[7], side[1], gone[1]}
	if kept := f.withData(slices.Concat(commits, side, gone)); !slices.Equal(kept, want) {
		t.Fatalf("%v are kept, not %v", kept, want)
	}
	if report.OverBudget < 5*versionSize || report.OverBudget > f.bytes() {
		t.Fatalf("a store of %d bytes is said to be %d over", f.bytes(), report.OverBudget)
	}
	must(t, second(f.Commit(ctx, "main", "draft")))
	f.merge("main", "side", repo.MergeOptions{Prefer: repo.Ours})
}

func TestABudgetCountsNothingThatRetentionExpires(t *testing.T) {
	for _, keep := range []repo.Retention{{KeepLast: 3}, {KeepLast: 3, KeepFor: 2 * time.Hour}} {
		f := newFixture(t)
		must(t, f.CreateBranch(ctx, "old", "main"))
		old := f.versions("old", 3)
		f.versions("main", 20)
		keep.MaxSize = 8 * versionSize
		f.fit(keep, false)
		f.expectData(old...)
	}
}

func TestABudgetSparesWhatTakesNoLocalDisk(t *testing.T) {
	f, _ := onDisk(t)
	offloaded := f.versions("main", 6)[:5]
	f.pushToNew()
	must(t, second(f.Offload(ctx, 1, store.TransferOptions{})))
	f.versions("main", 10)
	const budget = 5 * versionSize
	f.fit(repo.Retention{MaxSize: budget}, false)
	if size := f.bytes(); size > budget {
		t.Fatalf("the store has %d bytes", size)
	}
	f.expectData(offloaded...)
}

func TestOverBudgetWhenThereIsNothingToCollect(t *testing.T) {
	f := newFixture(t)
	must(t, f.CreateTag(ctx, "first", "main"))
	f.versions("main", 1)
	for range 2 {
		if report := f.fit(repo.Retention{MaxSize: versionSize / 2}, false); report.OverBudget < versionSize/2 {
			t.Fatalf("a store of %d bytes is said to be %d over", f.bytes(), report.OverBudget)
		}
	}
}

func TestABudgetSmallerThanTheHeads(t *testing.T) {
	f := newFixture(t)
	f.configure(func(c *repo.Config) { c.Retention.MaxSize = 100 << 10 })
	f.commit("main", "n=0", "large="+noise(1000, 1<<20))
	collections := 0
	for i := range 200 {
		f.commit("main", fmt.Sprint("n=", i+1))
		report, ran, err := f.GCIfDue(ctx, nil)
		must(t, err)
		if !ran {
			continue
		}
		collections++
		if report.Oldgen && report.OverBudget < 900<<10 {
			t.Fatalf("the store is said to be %d bytes over", report.OverBudget)
		}
		if _, again, err := f.GCIfDue(ctx, nil); again || err != nil {
			t.Fatal("a collection is due right after one", err)
		}
	}
	if collections == 0 || collections > 4 {
		t.Fatalf("%d collections have run", collections)
	}
	f.expect("main", "large="+noise(1000, 1<<20)+" n=200")
}

func TestAStoredBudgetHoldsWhileHistoryIsWritten(t *testing.T) {
	const budget = 50 * versionSize
	f := newFixture(t)
	f.configure(func(c *repo.Config) { c.Retention.MaxSize = budget })
	var commits []chunks.Address
	for range 150 {
		commits = append(commits, f.versions("main", 1)...)
		_, _, err := f.GCIfDue(ctx, nil)
		must(t, err)
		if size := f.bytes(); size > budget*6/5 {
			t.Fatalf("the store has %d bytes", size)
		}
	}
	f.expectData(commits[len(commits)-25:]...)
}

func TestAWriterCannotOutrunABudget(t *testing.T) {
	const budget = 50 * versionSize
	// The collector is made far slower than the writer.
	f := openFixture(t, "", repo.Options{InMemory: true, AutoGCRate: 100 * versionSize})
	f.configure(func(c *repo.Config) { c.Retention.MaxSize = budget })
	for range 120 {
		f.versions("main", 1)
		if size := f.bytes(); size > budget*3/2 {
			t.Fatalf("the store has %d bytes", size)
		}
	}
}

func TestAutomaticCollectionsPromoteNothingThatIsDueToExpire(t *testing.T) {
	f := openFixture(t, "", repo.Options{InMemory: true, NoAutoGC: true, Store: store.Options{JournalSize: 5 * versionSize}})
	// With so much in oldgen, the next collection is of newgen alone.
	f.commit("main", "n=0", "large="+noise(1000, 200*versionSize))
	f.configure(func(c *repo.Config) { c.Retention.KeepLast = 2 })
	f.gc(true)

	commits := f.versions("main", 8)
	tagged, base := commits[1], commits[3]
	must(t, f.CreateTag(ctx, "v1", tagged.String()))
	must(t, f.CreateBranch(ctx, "side", base.String()))
	side := f.versions("side", 3)
	commits = append(commits, f.versions("main", 12)...)
	report, ran, err := f.GCIfDue(ctx, nil)
	if err != nil || !ran || report.Oldgen || report.BytesPromoted > 7*versionSize {
		t.Fatal(report.GCReport, ran, err)
	}
	want := slices.Concat([]chunks.Address{tagged, base}, commits[18:], side[1:])
	if kept := f.withData(slices.Concat(commits, side)); !slices.Equal(kept, want) {
		t.Fatalf("%v are kept, not %v", kept, want)
	}
}

func TestStatsSayWhatHoldsTheSpace(t *testing.T) {
	f := newFixture(t)
	// Each figure is in versions, and each commit adds a little to the log.
	expect := func(heads, history, garbage int64) {
		t.Helper()
		s := f.stats()
		inVersions := func(bytes int64) int64 { return (bytes + versionSize/4) / versionSize }
		got := [3]int64{inVersions(s.HeadsBytes), inVersions(s.HistoryBytes), inVersions(s.GCOldgenFrees)}
		if want := [3]int64{heads, history, garbage}; got != want {
			t.Fatalf("heads, history and garbage are %v, not %v: %+v", got, want, s)
		}
		if sum := s.HeadsBytes + s.HistoryBytes + s.LogBytes + s.GCOldgenFrees; sum != s.Newgen.Bytes+s.Oldgen.Bytes {
			t.Fatalf("the parts add up to %d: %+v", sum, s)
		}
	}
	commits := f.versions("main", 6)
	expect(1, 5, 0)
	must(t, f.CreateTag(ctx, "v1", commits[0].String()))
	must(t, f.CreateBranch(ctx, "side", "main"))
	f.versions("side", 2)
	f.put("main", "draft="+noise(1000, versionSize))
	f.gc(false)
	expect(4, 5, 0)
	must(t, second(f.DiscardBranch(ctx, "side")))
	expect(3, 4, 2)
	f.gc(true)
	expect(3, 4, 0)
	must(t, second(f.Expire(ctx, "main~1")))
	expect(3, 3, 1)
	must(t, second(f.GC(ctx, store.GCOptions{Oldgen: true, MaxUnused: 50})))
	expect(3, 3, 1)

	before := f.stats().LogBytes
	f.put("main", "n=last")
	must(t, second(f.Commit(ctx, "main", fmt.Sprintf("%x", noise(1001, versionSize)))))
	f.gc(true)
	if grown := f.stats().LogBytes - before; grown < versionSize || grown > versionSize*5/4 {
		t.Fatalf("a message that takes %d bytes adds %d to the log", versionSize, grown)
	}
}
