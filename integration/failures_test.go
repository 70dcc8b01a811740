package integration

import (
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// These are ways in which stores of this kind have failed. Those that need no
// commits are tested in package store.

func TestWorkingSetWritesDuringBackToBackCollections(t *testing.T) {
	r, want := newRig(t), data{}
	done := make(chan struct{})
	var collector sync.WaitGroup
	collector.Go(func() {
		for n := 0; ; n++ {
			select {
			case <-done:
				return
			default:
				if err := gc(r.Repo, n%2 == 0); err != nil {
					t.Error(err)
				}
			}
		}
	})
	for i := range 400 {
		want[fmt.Sprint(i)] = noise(i, 100)
		if err := put(r.Repo, "main", fmt.Sprint(i), noise(i, 100)); err != nil {
			t.Error(err)
		}
	}
	close(done)
	collector.Wait()
	r.restart(r.disk.Crash(nil))
	must(t, r.open())
	must(t, r.View(ctx, "main", holds(want)))
}

func TestCollectionSparesAnImportsScratchFiles(t *testing.T) {
	r := newRig(t)
	options := table.ImportOptions{Progress: func(p store.Progress) {
		if p.Step == "reading" {
			must(t, errors.Join(put(r.Repo, "main", "k", fmt.Sprint(p.Done)), gc(r.Repo, true)))
		}
	}}
	report, err := table.Import(ctx, r.Repo, "main", "t", sample.Rows{Count: 8000, Order: sample.Shuffled}.CSV(), options)
	if err != nil || report.Added != 8000 {
		t.Fatalf("got %+v, %v", report, err)
	}
	checkNoDebris(t, r.dir)
}

func TestCommitBetweenTheCollectorsSteps(t *testing.T) {
	for _, step := range []string{"marking", "copying", "catching up", "swapping"} {
		r, value := newRig(t), noise(1, 50_000)
		must(t, put(r.Repo, "main", "k", value))
		must(t, second(r.GC(ctx, store.GCOptions{Progress: func(p store.Progress) {
			if p.Step == step {
				step = ""
				must(t, errors.Join(commit(r.Repo, "main"), put(r.Repo, "main", "k", "moved on")))
			}
		}})))
		must(t, errors.Join(gc(r.Repo, false), gc(r.Repo, false), r.ViewAt(ctx, "main", holds(data{"k": value}))))
		r.verify()
	}
}

func TestLaterCommitWithTheContentsOfAnExpiredOne(t *testing.T) {
	for _, freedBetween := range []bool{false, true} {
		r, value := newRig(t), noise(1, 50_000)
		set := func(value string) { must(t, errors.Join(put(r.Repo, "main", "k", value), commit(r.Repo, "main"))) }
		prune := func() { must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{}))) }
		set(value)
		set("other")
		must(t, gc(r.Repo, false))
		if freedBetween {
			prune()
		}
		set(value)
		prune()
		must(t, errors.Join(gc(r.Repo, false), gc(r.Repo, true), r.ViewAt(ctx, "main", holds(data{"k": value}))))
		if err := r.ViewAt(ctx, "main~2", holds(nil)); !errors.Is(err, chunks.ErrExpired) {
			t.Errorf("the earlier commit gives %v", err)
		}
	}
}

func TestEachKindOfRootKeepsItsData(t *testing.T) {
	r := newRig(t)
	for i, name := range []string{"branch", "tagged", "uncommitted"} {
		must(t, errors.Join(r.CreateBranch(ctx, name, "main"), put(r.Repo, name, "k", noise(i, 100_000))))
	}
	must(t, errors.Join(commit(r.Repo, "branch"), commit(r.Repo, "tagged"), r.CreateTag(ctx, "tag", "tagged"), second(r.DiscardBranch(ctx, "tagged"))))
	for _, oldgen := range []bool{false, true, false} {
		must(t, gc(r.Repo, oldgen))
		must(t, r.ViewAt(ctx, "branch", holds(data{"k": noise(0, 100_000)})))
		must(t, r.ViewAt(ctx, "tag", holds(data{"k": noise(1, 100_000)})))
		must(t, r.View(ctx, "uncommitted", holds(data{"k": noise(2, 100_000)})))
		if stats, err := r.Stats(ctx); err != nil || stats.Newgen.LiveBytes/100_000 != 1 || stats.Oldgen.LiveBytes/100_000 != 2 {
			t.Errorf("the uncommitted data should be in newgen, and the rest in oldgen: %+v, %v", stats, err)
		}
	}
}

func TestIteratorOutlivesItsBranch(t *testing.T) {
	r := newRig(t)
	must(t, errors.Join(r.CreateBranch(ctx, "b", "main"), importRows(r.Repo, "b", "t", sample.Rows{Count: 1000}), commit(r.Repo, "b")))
	r.close()
	must(t, r.open())
	must(t, r.View(ctx, "b", func(ws *repo.WorkingSet) error {
		rows, err := table.Open(ws, "t")
		must(t, err)
		n := 0
		for row, err := range rows.Rows() {
			must(t, err)
			if row[0] != sample.Key(n) {
				t.Fatalf("row %d is %s", n, row[0])
			}
			n++
			if n == 1 {
				must(t, errors.Join(second(r.DiscardBranch(ctx, "b")), gc(r.Repo, true)))
			}
		}
		if size := diskBytes(t, r.Repo); n != 1000 || size > 5000 {
			t.Errorf("read %d rows, and the store has %d bytes", n, size)
		}
		return nil
	}))
}

func TestDeletedBranchIsStrandedUntilOldgenIsCollected(t *testing.T) {
	r := newLargeRig(t)
	must(t, errors.Join(importRows(r.Repo, "main", "t", sample.Rows{Count: 500}), commit(r.Repo, "main"), gc(r.Repo, true)))
	began := diskBytes(t, r.Repo)
	must(t, errors.Join(r.CreateBranch(ctx, "b", "main"), put(r.Repo, "b", "k", noise(0, 200_000)), commit(r.Repo, "b"), gc(r.Repo, false)))
	usage, err := r.Usage(ctx)
	must(t, errors.Join(err, second(r.DiscardBranch(ctx, "b")), gc(r.Repo, false)))
	stats, err := r.Stats(ctx)
	foretold := usage.Branches[0].Exclusive
	isClose := math.Abs(float64(stats.GCOldgenFrees-foretold)) < 2000
	if err != nil || stats.GCFrees != 0 || foretold < 200_000 || !isClose {
		t.Errorf("usage %+v, stats %+v, %v", usage, stats, err)
	}
	must(t, gc(r.Repo, true))
	if ended := diskBytes(t, r.Repo); math.Abs(float64(ended-began)) > 1000 { // The reflog has grown.
		t.Errorf("began with %d bytes, and ended with %d", began, ended)
	}
}

func TestDiskFillsTenTimesOver(t *testing.T) {
	for name, fill := range map[string]func(*rig) error{
		"write": func(r *rig) error { return put(r.Repo, "main", "k", noise(0, 2000)) },
		"import": func(r *rig) error {
			return importRows(r.Repo, "main", "u", sample.Rows{Count: 500, Order: sample.Shuffled})
		},
		"gc": func(r *rig) error { return gc(r.Repo, true) },
	} {
		r := newRig(t)
		must(t, history(r))
		want := r.describe()
		used, _ := r.disk.Used()
		for n := range int64(10) {
			r.disk.SetCapacity(used + n*map[string]int64{"write": 100, "import": 15_000, "gc": 300}[name])
			if err := fill(r); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("%s %d gives %v", name, n, err)
			}
			checkNoDebris(t, r.dir)
			if r.describe() != want {
				t.Fatalf("%s %d changed the data", name, n)
			}
		}
		r.disk.SetCapacity(math.MaxInt64)
		must(t, fill(r))
		r.verify()
	}
}

func TestCollectionKilledTenTimes(t *testing.T) {
	r := newRig(t)
	must(t, errors.Join(history(r), put(r.Repo, "side", "k", noise(0, 20_000)), put(r.Repo, "main", "k", "v")))
	var sizes []int64
	for range 10 {
		var image *faultfs.FS
		must(t, second(r.GC(ctx, store.GCOptions{Oldgen: true, Progress: func(p store.Progress) {
			if p.Step == "swapping" {
				image = r.disk.Kill()
			}
		}})))
		r.restart(image)
		must(t, r.open())
		used, _ := r.disk.Used()
		sizes = append(sizes, used)
	}
	if sizes[0] <= diskBytes(t, r.Repo)+1000 || sizes[9] > sizes[0] {
		t.Errorf("a store of %d bytes took %v", diskBytes(t, r.Repo), sizes)
	}
}

func TestLongLineOfCommits(t *testing.T) {
	long(t)
	r, err := repo.Open("", &repo.Options{InMemory: true})
	must(t, err)
	defer r.Close()
	must(t, r.CreateBranch(ctx, "old", "main"))
	for i := range *commits {
		must(t, errors.Join(put(r, "main", "k", fmt.Sprint(i)), commit(r, "main")))
	}
	// Recursion of even 53 bytes for each commit would overflow this.
	defer debug.SetMaxStack(debug.SetMaxStack(min(53**commits, 1<<20)))
	must(t, errors.Join(gc(r, false), second(r.Usage(ctx)), second(r.Merge(ctx, "old", "main~1", repo.MergeOptions{}))))
	pruned, err := r.Prune(ctx, repo.Retention{KeepLast: 10}, store.GCOptions{})
	must(t, err)
	logged := 0
	for _, err := range r.Log(ctx, "main") {
		must(t, err)
		logged++
	}
	report, err := r.Verify(ctx, store.VerifyOptions{})
	if err != nil || len(report.Problems) > 0 || logged != *commits+1 || len(pruned.Expired) != logged-11 {
		t.Errorf("logged %d, expired %d, verified %+v, %v", logged, len(pruned.Expired), report, err)
	}
}

func TestVisitsGrowWithHeightNotSize(t *testing.T) {
	long(t)
	t.Parallel()
	visited := map[int]int64{}
	for _, n := range []int{10_000, 100_000, 1_000_000} {
		r, err := repo.Open("", &repo.Options{InMemory: true, NoAutoGC: true})
		must(t, err)
		var csv strings.Builder
		csv.WriteString("id,v\n")
		for i := range n {
			fmt.Fprintf(&csv, "%d,x\n", i)
		}
		load := func(text string) error {
			return errors.Join(second(table.Import(ctx, r, "main", "t", strings.NewReader(text), table.ImportOptions{})), commit(r, "main"))
		}
		must(t, errors.Join(load(csv.String()), gc(r, false), load("id,v\n5000,y\n")))
		report, err := r.GC(ctx, store.GCOptions{})
		must(t, errors.Join(err, r.Close()))
		visited[n] = report.ChunksVisited
	}
	// The path in the table, and then the catalog, the commit, two roots and the reflog.
	if visited[10_000] != 2+5 || visited[100_000] != 3+5 || visited[1_000_000] != 3+5 {
		t.Errorf("visited %v", visited)
	}
}
