package repo_test

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func withNineCommits(t *testing.T) *fixture {
	f := newFixture(t)
	for i := 1; i <= 9; i++ {
		f.commit("main", fmt.Sprint("k=", i))
	}
	return f
}

func TestRetention(t *testing.T) {
	for want, keep := range map[string]repo.Retention{
		"k=9":             {KeepFor: time.Nanosecond},
		"k=9 k=8":         {KeepLast: 2},
		"k=9 k=8 k=7":     {KeepLast: 2, KeepFor: 150 * time.Minute},
		"k=9 k=8 k=7 k=6": {KeepLast: 4, KeepFor: time.Hour},
	} {
		f := withNineCommits(t)
		f.hours.Add(1)
		f.gc(false)
		before := f.bytes()
		plan, err := f.Prune(ctx, keep, store.GCOptions{DryRun: true})
		must(t, err)
		if f.bytes() != before {
			t.Fatal("a dry run changed the store")
		}
		done, err := f.Prune(ctx, keep, store.GCOptions{})
		must(t, err)
		if !slices.Equal(plan.Expired, done.Expired) || plan.ChunksFreed != done.ChunksFreed || done.ChunksFreed == 0 {
			t.Fatalf("the plan was %+v, and the result %+v", plan, done)
		}
		f.expectKept("main", want)
	}
}

func TestWhatNeverExpires(t *testing.T) {
	f := withNineCommits(t)
	must(t, errors.Join(f.CreateTag(ctx, "v2", "main~7"), f.CreateBranch(ctx, "side", "main~4")))
	f.commit("side", "s=1")
	f.commit("side", "s=2")
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	f.expectKept("main", "k=9 k=5 k=2")
	f.expectKept("side", "s=2 k=5 k=2")

	for _, err := range []error{
		f.ViewAt(ctx, "main~1", nil), f.CreateBranch(ctx, "b", "main~1"), f.CreateTag(ctx, "t", "main~1"), f.Reset(ctx, "main", "main~1"),
		second(f.Merge(ctx, "main", "side~1", repo.MergeOptions{})),
	} {
		expectIs(t, err, chunks.ErrExpired)
	}
	must(t, second(f.Merge(ctx, "main", "side", repo.MergeOptions{})))
	f.expect("main", "k=9 s=2")
}

func TestStoredRetentionNeedsOldgen(t *testing.T) {
	f := withNineCommits(t)
	f.configure(func(c *repo.Config) { c.Retention.KeepLast = 1 })
	if expired := f.gc(false).Expired; len(expired) > 0 {
		t.Fatal("plain gc expired", expired)
	}
	f.gc(true)
	f.expectKept("main", "k=9")
}

func TestGrace(t *testing.T) {
	for _, grace := range []time.Duration{0, 24 * time.Hour} {
		f := withNineCommits(t)
		f.configure(func(c *repo.Config) { c.Grace, c.Retention.KeepLast = grace, 1 })
		must(t, f.CreateBranch(ctx, "side", "main"))
		heads := []chunks.Address{f.commit("side", "k=deleted"), f.commit("main", "k=reset")}
		must(t, errors.Join(second(f.DiscardBranch(ctx, "side")), f.Reset(ctx, "main", "main~1")))
		f.hours.Add(23)
		f.gc(true)
		if grace > 0 {
			f.expect(heads[0].Short(), "k=deleted")
			must(t, f.CreateBranch(ctx, "rescued", heads[1].Short()))
			f.hours.Add(2)
			f.gc(true)
			f.expect("rescued", "k=reset")
		}
		expectIs(t, second(f.Resolve(ctx, heads[0].Short())), chunks.ErrNotFound)
	}
}

const smallJournal = 16 << 10

func TestGCIfDueBoundsTheDisk(t *testing.T) {
	if testing.Short() {
		t.Skip("long")
	}
	for name, c := range map[string]struct {
		config repo.Config
		step   func(f *fixture, value string)
		bound  bool
	}{
		"writes":     {bound: true, step: func(f *fixture, value string) { f.put("main", value) }},
		"turned off": {config: repo.Config{NoAutoGC: true}, step: func(f *fixture, value string) { f.put("main", value) }},
		"history":    {step: func(f *fixture, value string) { f.commit("main", "a=b", value) }},
		"rolling": {bound: true, config: repo.Config{Retention: repo.Retention{KeepLast: 3}}, step: func(f *fixture, value string) {
			f.commit("main", "a=b", value)
		}},
		"deleted branches": {bound: true, step: func(f *fixture, value string) {
			_, _ = f.DiscardBranch(ctx, "side")
			must(f.t, f.CreateBranch(ctx, "side", "main"))
			f.commit("side", "a=b", value, "large="+noise(int(f.hours.Load())+1000, 20_000))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			f := openFixture(t, "", repo.Options{InMemory: true, NoAutoGC: true, Store: store.Options{JournalSize: smallJournal}})
			f.configure(func(config *repo.Config) { *config = c.config })
			const steps, size = 250, 8000
			for i := range steps {
				c.step(f, "k="+noise(i, size))
				_, _, err := f.GCIfDue(ctx, nil)
				must(t, err)
			}
			bytes := f.bytes()
			tooLarge, tooSmall := c.bound && bytes > steps*size/4, !c.bound && bytes < steps*size
			if tooLarge || tooSmall {
				t.Errorf("the store has %d bytes", bytes)
			}
		})
	}
}

func TestCollectionInTheBackground(t *testing.T) {
	heard := make(chan error, 100)
	f := openFixture(t, "", repo.Options{
		InMemory: true, Store: store.Options{JournalSize: smallJournal},
		OnAutoGC: func(_ repo.GCReport, err error) { heard <- err },
	})
	f.put("main", "k="+noise(1, 3*smallJournal)) // With more, a collection would be due already.
	f.put("main", "k="+noise(2, 2*smallJournal))
	must(t, <-heard)
	if f.bytes() > 3*smallJournal {
		t.Fatalf("%d bytes are left", f.bytes())
	}
}

func TestCloseReportsAFailedBackgroundCollection(t *testing.T) {
	disk := faultfs.Mount()
	t.Cleanup(disk.Unmount)
	f := openFixture(t, disk.Root, repo.Options{Store: store.Options{JournalSize: smallJournal}})
	failed := make(chan struct{})
	disk.SetHook(func(op faultfs.Op) error {
		if op.Name != "free" {
			return nil
		}
		close(failed)
		return syscall.EIO
	})
	f.put("main", "k="+noise(1, 9*smallJournal))
	<-failed
	expectIs(t, f.Close(), syscall.EIO)
}

func TestCloseCancelsARateLimitedCollection(t *testing.T) {
	dir := t.TempDir()
	f := openFixture(t, dir, repo.Options{NoAutoGC: true, Store: store.Options{JournalSize: 8 << 20}})
	f.put("main", "k="+noise(1, 1<<20))
	must(t, f.Close())
	f = openFixture(t, dir, repo.Options{AutoGCRate: 1, Store: store.Options{JournalSize: smallJournal}})
	for f.put("main", "a=b"); !f.stats().Collecting; {
		time.Sleep(time.Millisecond)
		f.put("main", "a=b")
	}
	must(t, f.Close()) // At that rate it would take a week.
	openFixture(t, dir, repo.Options{NoAutoGC: true}).commit("main", "a=c")
}
