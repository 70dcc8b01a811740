package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (r *rig) setRemote(url string) {
	r.t.Helper()
	must(r.t, r.Configure(ctx, func(c *repo.Config) { c.Remote = url }))
}

func (r *rig) reopen() {
	r.t.Helper()
	r.close()
	must(r.t, r.open())
}

func TestOffloadAndVerifyNoticeAnyFlipOnTheRemote(t *testing.T) {
	o := newObjectStore(t)
	r, _ := o.join()
	must(t, errors.Join(r.open(), importRows(r.Repo, "main", "t", sample.Rows{Count: 30}), commit(r.Repo, "main")))
	// The first version shares most of its leaves with the one that stays.
	must(t, errors.Join(importRows(r.Repo, "main", "t", sample.Rows{Count: 1, Version: 1}), commit(r.Repo, "main"), r.push(objectsURL)))
	want, unnoticed := r.describe(), 0
	for name := range o.listed {
		data := o.objects[name]
		for at := 0; at < len(data); at += 61 {
			data[at] ^= 1
			report, err := r.VerifyRemote(ctx, store.VerifyOptions{})
			must(t, err)
			if !slices.ContainsFunc(report.Problems, func(p store.Problem) bool { return p.File == name }) || len(report.Branches) == 0 && !report.Unlisted {
				t.Fatalf("with byte %d of %d flipped: %+v", at, len(data), report)
			}
			if _, err := r.Offload(ctx, 1, store.TransferOptions{}); !errors.Is(err, chunks.ErrDamaged) {
				unnoticed++
			}
			data[at] ^= 1
		}
		break
	}
	// The remote's own root is no chunk of the store.
	if unnoticed > 2 || r.describe() != want {
		t.Errorf("%d flips did not stop an offload", unnoticed)
	}
}

func TestStoreFollowsItsRemote(t *testing.T) {
	for _, kind := range []string{"lazy", "offloaded"} {
		for _, steps := range []string{"push config pull", "config push", "move config", "some config pull"} {
			r, old, next := withHistory(t), filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "next")
			want := r.describe()
			must(t, r.push(old))
			if kind == "lazy" {
				r = cloneOf(t, old, true)
			} else {
				r.offload(1)
			}
			for step := range strings.FieldsSeq(steps) {
				must(t, map[string]func() error{
					"push": func() error { return r.push(next) }, "pull": r.pull,
					"some":   func() error { return second(r.Push(ctx, next, repo.PushOptions{Branches: []string{"main"}})) },
					"config": func() error { r.setRemote(next); return nil },
					"move":   func() error { return os.Rename(old, next) },
				}[step]())
			}
			must(t, errors.Join(os.RemoveAll(old), gc(r.Repo, false)))
			if kind == "offloaded" {
				must(t, second(cloneOf(t, next, true).collectRemote(1)))
			}
			r.reopen()
			if r.describe() != want {
				t.Errorf("a %s store has changed after %s", kind, steps)
			}
		}
	}
}

func TestLazyCloneDoesNotBindItselfToACopy(t *testing.T) {
	r, url, copied := withHistory(t), t.TempDir(), filepath.Join(t.TempDir(), "copy")
	must(t, errors.Join(r.push(url), os.CopyFS(copied, os.DirFS(url))))
	lazy := cloneOf(t, url, true)
	r.commitKey("only", "in the copy")
	must(t, errors.Join(r.push(copied), second(lazy.Pull(ctx, copied, repo.PullOptions{})), os.RemoveAll(copied)))
	lazy.reopen()
	lazy.expectSame(r)
}

func TestMergeFetchesItsBase(t *testing.T) {
	a, url := withHistory(t), t.TempDir()
	a.commitKey("base", noise(1, 5000))
	must(t, a.push(url))
	b := cloneOf(t, url, false)
	must(t, errors.Join(b.CreateBranch(ctx, "feat", "main"), put(b.Repo, "feat", "base", "theirs"), commit(b.Repo, "feat"), b.push("")))
	for i := range 3 {
		a.commitKey("ours", fmt.Sprint(i))
	}
	must(t, errors.Join(prune(a.Repo, 2, 0), a.pull(), gc(a.Repo, true), second(a.Merge(ctx, "main", "feat", repo.MergeOptions{}))))
	head, err := a.Resolve(ctx, "main")
	if got, errRead := read(a, head.ID); got["base"] != "theirs" || got["ours"] != "2" {
		t.Errorf("the merge has %.20q and %q: %v, %v", got["base"], got["ours"], err, errRead)
	}
}

func TestLazyCloneThatHasLostAKeptBaseCanPush(t *testing.T) {
	full, url := withHistory(t), t.TempDir()
	full.commitKey("base", noise(1, 5000))
	must(t, full.push(url))
	lazy := cloneOf(t, url, true)
	must(t, errors.Join(lazy.CreateBranch(ctx, "topic", "main"), put(lazy.Repo, "topic", "base", "topic"), commit(lazy.Repo, "topic")))

	// The merge keeps its base, whose data is only on the remote. It is the base of the topic branch too.
	lazy.commitKey("ours", "1")
	full.commitKey("base", "theirs")
	must(t, errors.Join(full.push(""), lazy.pull()))

	must(t, second(full.collectRemote(1)))
	remote.Local{FS: vfs.For(lazy.dir), Store: lazy.dir}.ClearDownloads(true)
	lazy.reopen()
	must(t, errors.Join(lazy.pull(), prune(lazy.Repo, 1, 0)))
	must(t, second(lazy.Push(ctx, "", repo.PushOptions{Branches: []string{"main"}})))

	fresh := cloneOf(t, url, false)
	fresh.verify()
	head, err := fresh.Resolve(ctx, "main")
	if got, errRead := read(fresh, head.ID); got["base"] != "theirs" || got["ours"] != "1" {
		t.Errorf("the pushed merge has %.20q and %q: %v, %v", got["base"], got["ours"], err, errRead)
	}
}

func TestPullRevivesWhatHasExpiredOnlyHere(t *testing.T) {
	for _, lazy := range []bool{false, true} {
		a, url := withHistory(t), t.TempDir()
		must(t, a.push(url))
		b := cloneOf(t, url, lazy)
		a.commitKey("k", noise(1, 5000))
		must(t, errors.Join(a.CreateBranch(ctx, "feat", "main"), put(a.Repo, "feat", "k", "2"), commit(a.Repo, "feat"), a.push("")))
		must(t, errors.Join(second(b.Pull(ctx, "", repo.PullOptions{Branches: []string{"feat"}})), prune(b.Repo, 1, 0)))
		if c, err := b.Resolve(ctx, "feat~1"); !c.Expired {
			t.Fatal("the head of main has not expired: ", err)
		}
		must(t, errors.Join(b.pull(), gc(b.Repo, false), b.push("")))
		b.reopen()
		b.verify()
		head, err := b.Resolve(ctx, "main")
		if got, errRead := read(b, head.ID); got["k"] != noise(1, 5000) {
			t.Errorf("main reads wrongly: %v, %v", err, errRead)
		}
	}
}

func TestCloneOfASnapshotFileGetsOlderTags(t *testing.T) {
	r, url, file := withHistory(t), t.TempDir(), filepath.Join(t.TempDir(), "file")
	want, err := exportAt(r.Repo, "v1")
	must(t, errors.Join(err, r.push(url), second(r.WriteSnapshotFile(ctx, file, "main", store.TransferOptions{}))))
	clone := cloneOf(t, file, false)
	must(t, errors.Join(second(clone.Pull(ctx, url, repo.PullOptions{})), gc(clone.Repo, false)))
	clone.expectExport("v1", want)
	clone.verify()

	// The file is replaced while the store is open.
	r.commitKey("newer", "1")
	must(t, errors.Join(second(r.WriteSnapshotFile(ctx, file, "main", store.TransferOptions{})), second(clone.Pull(ctx, file, repo.PullOptions{}))))
	ours, errOurs := clone.Resolve(ctx, "main")
	if theirs, err := r.Resolve(ctx, "main"); ours.ID != theirs.ID {
		t.Error("the pull gave the old data: ", errOurs, err)
	}
}

func TestPushRevivesWhatHasExpiredOnlyThere(t *testing.T) {
	r, url := newRig(t), t.TempDir()
	exports := r.commitVersions(3, 100)
	must(t, errors.Join(r.push(url), second(r.collectRemote(1)), r.CreateTag(ctx, "old", "main~2"), r.push(""), second(r.collectRemote(1))))
	cloneOf(t, url, false).expectExport("old", exports[0])
}

func TestOffloadFetchesWhatItKeeps(t *testing.T) {
	eachRemote(t, func(t *testing.T, s site) {
		r := newRig(t)
		exports := r.commitVersions(5, 100)
		must(t, r.push(s.url))
		r.offload(1)
		must(t, errors.Join(r.CreateBranch(ctx, "old", "main~4"), put(r.Repo, "old", "k", "v"), commit(r.Repo, "old")))
		r.offload(2)
		s.reach(false)
		must(t, gc(r.Repo, false))
		r.reopen()
		r.expectExport("old", exports[0])
		r.expectExport("main~1", exports[3])
	})
}

func TestIndexesAreCountedAndCollected(t *testing.T) {
	r := newRig(t)
	r.commitVersions(40, 30)
	must(t, errors.Join(r.push(t.TempDir()), gc(r.Repo, false)))
	before, errBefore := r.Stats(ctx)
	r.commitKey("k", "v")
	must(t, errors.Join(r.Update(ctx, "main", func(ws *repo.WorkingSet) error { return ws.Drop("t") }), commit(r.Repo, "main"), prune(r.Repo, 1, 0)))
	if after, err := r.Stats(ctx); before.RemoteCacheBytes < 5000 || after.RemoteCacheBytes > 0 {
		t.Errorf("before %+v, and after %+v: %v, %v", before, after, errBefore, err)
	}
}

func TestPushToAStoreIsRefused(t *testing.T) {
	r, project := withHistory(t), t.TempDir()
	other, err := repo.Open(filepath.Join(project, ".gcgen"), &repo.Options{Create: true})
	must(t, errors.Join(err, other.Close()))
	for _, path := range []string{"", ".gcgen", ".gcgen/oldgen", ".gcgen/new/folder"} {
		err := r.push(filepath.Join(project, path))
		if files, _ := filepath.Glob(filepath.Join(project, path, "*"+manifest.TableSuffix)); !strings.Contains(fmt.Sprint(err), "cannot be pushed to") || len(files) > 0 {
			t.Errorf("a push to %q gave %v", path, err)
		}
	}
	must(t, r.push(filepath.Join(project, "beside")))
}

func TestDeletedBranchStaysDeleted(t *testing.T) {
	o, a, _ := withSide(t)
	behind, _ := o.clone(false)
	must(t, errors.Join(put(a.Repo, "side", "k", "2"), commit(a.Repo, "side"), a.push("")))
	level, _ := o.clone(true)
	there := func() bool {
		fresh, _ := o.clone(true)
		return second(fresh.Resolve(ctx, "side")) == nil
	}
	must(t, errors.Join(a.pushDelete("side"), a.pushDelete("side"), second(a.collectRemote(0))))
	for _, r := range []*rig{a, behind, level} {
		must(t, r.push(""))
		first, errFirst := r.Pull(ctx, "", repo.PullOptions{})
		again, err := r.Pull(ctx, "", repo.PullOptions{})
		must(t, errors.Join(errFirst, err, r.push(""), second(r.Resolve(ctx, "side"))))
		if there() || !slices.Equal(first.Gone, []string{"side"}) || len(again.Gone) > 0 {
			t.Fatalf("the branch is back, or the pulls gave %+v and %+v", first, again)
		}
	}
	must(t, errors.Join(put(behind.Repo, "side", "new", "1"), commit(behind.Repo, "side"), behind.push("")))
	if !there() {
		t.Fatal("new commits were not pushed")
	}
	// Nor does a pull bring back what was deleted here.
	must(t, errors.Join(second(behind.DiscardBranch(ctx, "side")), gc(behind.Repo, true)))
	if report, err := behind.Pull(ctx, "", repo.PullOptions{}); err != nil || report.Chunks > 0 || second(behind.Resolve(ctx, "side")) == nil {
		t.Errorf("the pull gave %+v, %v", report, err)
	}
	must(t, errors.Join(second(behind.Pull(ctx, "", repo.PullOptions{Branches: []string{"side"}})), second(behind.Resolve(ctx, "side")), a.pushDelete("main")))
	fresh, _ := o.clone(false)
	if current, err := fresh.CurrentBranch(ctx); current != "side" || a.pushDelete("side") == nil || !errors.Is(a.pushDelete("never"), chunks.ErrNotFound) {
		t.Errorf("a clone starts on %q, or the last branch or an unknown one was deleted: %v", current, err)
	}
}

func TestForcedPushNeedsToHaveSeenTheBranch(t *testing.T) {
	o, a, _ := withSide(t)
	b, _ := o.clone(false)
	force := func(r *rig) error { return second(r.Push(ctx, "", repo.PushOptions{Force: true})) }
	must(t, a.Reset(ctx, "main", "main~1"))
	a.commitKey("a", "1")
	b.commitKey("b", "1")
	if err := a.push(""); !errors.Is(err, repo.ErrNotFastForward) {
		t.Fatalf("a plain push gave %v", err)
	}
	must(t, force(a))
	if !errors.Is(force(b), repo.ErrNotFastForward) {
		t.Fatal("a forced push replaced what its store had not seen")
	}
	fresh, _ := o.clone(false)
	fresh.expectSame(a)
	must(t, errors.Join(b.Checkout(ctx, "side"), b.pull(), force(b)))
	fresh, _ = o.clone(false)
	fresh.expectSame(b)
}
