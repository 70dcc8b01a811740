package repo_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const month = 30 * 24

func (f *fixture) keepFor(hours int) {
	f.t.Helper()
	must(f.t, second(f.Prune(ctx, repo.Retention{KeepFor: time.Duration(hours) * time.Hour}, store.GCOptions{})))
}

func TestRetentionKeepsWhatWasTheHeadWithinThePeriod(t *testing.T) {
	f := newFixture(t)
	f.commit("main", "k=older")
	f.commit("main", "k=good")
	f.hours.Add(month)
	f.commit("main", "k=bad")
	f.keepFor(3)
	f.expectKept("main", "k=bad k=good")
	f.hours.Add(3)
	f.keepFor(3)
	f.expectKept("main", "k=bad")
}

func TestRetentionKnowsOfMovesWithoutACommit(t *testing.T) {
	for _, busy := range []int{0, 1300} { // Enough commits push the moves out of the reflog.
		f := withSide(t, "k=forwarded")
		f.commit("side", "k=passed")
		reset := f.commit("side", "k=reset")
		must(t, f.CreateBranch(ctx, "busy", "main~1"))
		f.hours.Add(2 * month)
		f.merge("main", "side", repo.MergeOptions{})
		must(t, errors.Join(second(f.DeleteBranch(ctx, "side")), f.Reset(ctx, "main", "main~1")))
		f.commit("main", "k=head")
		for i := range busy {
			f.put("busy", fmt.Sprint("k=", i))
			must(t, second(f.Commit(ctx, "busy", "busy")))
		}
		f.keepFor(month)
		f.expectKept("main", "k=head k=passed k=forwarded Create the repository")
		f.expect(reset.String(), "k=reset")

		f.hours.Add(month)
		f.keepFor(month)
		f.expectKept("main", "k=head Create the repository")
		expectIs(t, second(f.Resolve(ctx, reset.String())), chunks.ErrNotFound)
	}
}

func TestStoredPeriodKeepsADroppedHeadFromPlainCollections(t *testing.T) {
	f := withSide(t, "k=1")
	f.configure(func(c *repo.Config) { c.Retention.KeepFor = 2 * time.Hour })
	head := f.commit("side", "k=2")
	must(t, second(f.DiscardBranch(ctx, "side")))
	f.gc(false)
	f.expect(head.String(), "k=2")
	f.hours.Add(2)
	f.gc(true)
	expectIs(t, second(f.Resolve(ctx, head.String())), chunks.ErrNotFound)
}

func TestNoCommitIsOlderThanItsParents(t *testing.T) {
	f := newFixture(t)
	f.commit("main", "k=right")
	now := f.hours.Swap(-1_000_000_000 / 3600)
	for i := range 3 {
		f.commit("main", fmt.Sprint("k=", 1970+i))
	}
	f.hours.Store(now + 1)
	f.keepFor(month)
	f.expectKept("main", "k=1972 k=1971 k=1970 k=right Create the repository")
}

func TestRetentionFollowsTheHistoryOfADroppedHead(t *testing.T) {
	f := withSide(t, "k=first")
	good := f.commit("side", "k=good")
	f.merge("main", "side", repo.MergeOptions{})
	f.commit("main", "k=later")
	f.hours.Add(month)
	f.commit("side", "k=bad")
	must(t, f.Reset(ctx, "side", "main"))
	f.keepFor(3)
	f.expect(good.String(), "k=good")
}
