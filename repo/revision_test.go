package repo_test

import (
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func TestRevisionByTimeFollowsFirstParents(t *testing.T) {
	f := withSide(t, "a=1") // at hour 1
	f.commit("main", "a=2")
	f.commit("side", "b=3")
	f.hours.Add(1)
	f.merge("main", "side", repo.MergeOptions{})
	must(t, f.CreateTag(ctx, "v1", "main"))
	f.commit("main", "a=5")

	at := func(name string, hour int64, shift time.Duration) string {
		return name + "@{" + time.Unix(1e9+3600*hour, 0).Add(shift).In(time.FixedZone("", -7*3600)).Format(time.RFC3339Nano) + "}"
	}
	states := []string{"", "a=1", "a=2", "a=2", "a=2 b=3", "a=5 b=3", "a=5 b=3"}
	for hour, want := range states {
		f.expect(at("main", int64(hour), 0), want)
		f.expect(at(repo.Head, int64(hour+1), -1), want)
	}
	f.expect(at("side", 3, 0), "a=1 b=3")
	f.expect(at("v1", 9, 0), "a=2 b=3")
	f.expect(at("main", 4, 0)+"~2", "a=1")
	for _, revision := range []string{at("main", 0, -1), at("nope", 1, 0), at("", 1, 0), at("main~1", 1, 0), "main@{}", "main@{soon}", "main@{2001-13-01}", "main@{2002-01-01"} {
		expectIs(t, second(f.Resolve(ctx, revision)), chunks.ErrNotFound)
	}

	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	if c, err := f.Resolve(ctx, at("main", 3, 0)); err != nil || c.Message != "a=2" || !c.Expired {
		t.Fatal(c, err)
	}
}

func TestATimeWithoutAZoneIsLocal(t *testing.T) {
	f := newFixture(t)
	midnight := time.Date(2026, 3, 1, 0, 0, 0, 0, time.Local)
	for _, after := range []string{"0s", "1s", "14h30m", "14h30m1s"} {
		d, err := time.ParseDuration(after)
		f.put("main", "k="+after)
		must(t, err)
		must(t, second(f.CommitWith(ctx, "main", repo.CommitOptions{Time: midnight.Add(d)})))
	}
	for when, want := range map[string]string{"": "0s", " 14:29": "1s", " 14:30": "14h30m", "T14:30": "14h30m", " 14:30:01": "14h30m1s"} {
		f.expect("main@{2026-03-01"+when+"}", "k="+want)
	}

	// A branch of that very name comes first.
	must(t, f.CreateBranch(ctx, "main@{2026-03-01}", "main"))
	f.expect("main@{2026-03-01}", "k=14h30m1s")
}
