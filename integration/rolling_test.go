package integration

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A footprint is all that a store or a remote takes.
type footprint struct{ bytes, files int }

func footprintOf(t *testing.T, path string) footprint {
	fsys := vfs.For(path)
	if data, err := vfs.ReadFile(fsys, path); err == nil {
		return footprint{bytes: len(data), files: 1}
	}
	names, err := fsys.List(path)
	must(t, err)
	var sum footprint
	for _, name := range names {
		inner := footprintOf(t, filepath.Join(path, name))
		sum.bytes += inner.bytes
		sum.files += inner.files
	}
	return sum
}

func expectNoGrowth(t *testing.T, what string, young, old footprint) {
	t.Helper()
	t.Logf("%s: %+v when young, and %+v when old", what, young, old)
	if old.bytes > young.bytes*11/10 || old.files > young.files+3 {
		t.Errorf("%s grows with age", what)
	}
}

var rolling = repo.Retention{KeepLast: 5, KeepLog: 20}

func TestRollingStoreDoesNotGrow(t *testing.T) {
	long(t)
	t.Parallel()
	r := newRig(t)
	must(t, r.Configure(ctx, func(c *repo.Config) { c.Retention = rolling }))
	// The reflog is trimmed in batches of this many, so it is equally long after each round.
	const perRound = 250
	age := func(rounds int) footprint {
		for range rounds {
			for range perRound {
				contents := data{"k": fmt.Sprint(r.clock.Add(1))}
				must(t, viaApply(r.Repo, "main", func(ws *repo.WorkingSet) error { return rewrite(ws, nil, contents) }))
			}
			must(t, gc(r.Repo, true))
		}
		return footprintOf(t, r.dir)
	}
	young := age(5)
	expectNoGrowth(t, "the store", young, age(max(*commits/4000, 5)))
	r.verify()
}

func TestRollingStoresAndTheirRemoteDoNotGrowAsBranchesComeAndGo(t *testing.T) {
	long(t)
	t.Parallel()
	o, writer := newOrigin(t, 1)
	follower, _ := o.clone(false)
	lazy, _ := o.clone(true)
	stores := []*rig{writer, follower, lazy}
	for _, r := range stores {
		must(t, r.Configure(ctx, func(c *repo.Config) { c.Retention = rolling }))
	}

	// Each round has branches and tags of new names, which every store sees come and go.
	round := func() {
		var names, tags []string
		for n := range 120 {
			name := fmt.Sprintf("topic-%06d", writer.clock.Add(1))
			names = append(names, name)
			tags = append(tags, "tag-of-"+name)
			must(t, errors.Join(writer.CreateBranch(ctx, name, "main"), writer.CreateTag(ctx, tags[n], "main")))
			if n%24 == 0 {
				must(t, errors.Join(put(writer.Repo, name, "k", name), commit(writer.Repo, name)))
				must(t, writer.merge("main", name))
			}
		}
		must(t, errors.Join(writer.push(""), follower.pull(), lazy.pull()))
		must(t, second(writer.Push(ctx, "", repo.PushOptions{Delete: names, DeleteTags: tags})))
		for _, r := range stores {
			for n := range names {
				must(t, errors.Join(second(r.DiscardBranch(ctx, names[n])), second(r.DeleteTag(ctx, tags[n]))))
			}
		}
		// A file that a collection writes and then replaces stays until the next, and not every round has one.
		for range 2 {
			must(t, second(writer.GCRemote(ctx, rolling, store.RemoteGCOptions{Grace: store.NoGrace, MaxUnused: -1})))
		}
		for _, r := range stores {
			must(t, errors.Join(r.pull(), gc(r.Repo, true)))
		}
	}
	// Small files are merged only now and then, so it is the peaks that can be compared.
	age := func(rounds int) map[string]footprint {
		peaks := map[string]footprint{}
		for range rounds {
			round()
			for what, now := range map[string]footprint{
				"the writer":     footprintOf(t, writer.dir),
				"the full clone": footprintOf(t, follower.dir),
				"the lazy clone": footprintOf(t, lazy.dir),
				"the remote":     {bytes: o.size(), files: len(o.objects)},
			} {
				peaks[what] = footprint{bytes: max(peaks[what].bytes, now.bytes), files: max(peaks[what].files, now.files)}
			}
		}
		return peaks
	}
	// After ten rounds the remote has all the marks of deleted branches and tags that it keeps. It takes a few more
	// until their leaves have gathered the usual share of deltas and unmerged files.
	young := age(20)
	for what, old := range age(max(*commits/5000, 4)) {
		expectNoGrowth(t, what, young[what], old)
	}
	follower.expectSame(writer)
}
