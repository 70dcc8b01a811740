package integration

import (
	"context"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// killedInASeal leaves three acknowledged commits, whose writer has died between the rename of a manifest and its sync.
func killedInASeal(t *testing.T) *unsyncedRun {
	r := newUnsyncedRun(t)
	must(t, r.push(filepath.Join(r.disk.Root, "remote")))
	for range 3 {
		must(t, r.write(r.hasty, 10))
	}
	var image *faultfs.FS
	r.disk.SetHook(func(op faultfs.Op) error {
		if op.Name == "syncdir" && op.Path == r.dir && image == nil {
			image = r.disk.Kill()
		}
		return nil
	})
	must(t, r.write(r.hasty, 6000))
	r.disk.SetHook(nil)
	_ = r.hasty.Close()
	r.restart(image)
	must(t, r.open())
	return r
}

func TestSyncAfterAWriterHasDiedInASeal(t *testing.T) {
	r := killedInASeal(t)
	must(t, r.Sync(ctx))
	r.expectPrefix(r.disk.Crash(nil), 3, 4, "Sync and a power loss")
}

func TestPushAfterAWriterHasDiedInASeal(t *testing.T) {
	r := killedInASeal(t)
	var lost []*faultfs.FS
	var mu sync.Mutex
	r.disk.SetHook(func(op faultfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Changes() {
			lost = append(lost, r.disk.Crash(nil))
		}
		return nil
	})
	must(t, r.push(filepath.Join(r.disk.Root, "remote")))
	r.disk.SetHook(nil)
	for _, fs := range lost {
		r.expectNotBehindRemote(fs)
	}
}

func (r *unsyncedRun) expectNotBehindRemote(lost *faultfs.FS) {
	held := r.expectPrefix(lost, 0, 4, "a power loss")
	c, err := repo.Clone(ctx, filepath.Join(r.disk.Root, "remote"), filepath.Join(r.disk.Root, "copy"), repo.CloneOptions{})
	must(r.t, err)
	defer c.Close()
	head, err := c.Resolve(ctx, "main")
	must(r.t, err)
	if pushed, _ := strconv.Atoi(head.Message); pushed > held {
		r.t.Errorf("the remote has commit %d, and the store only %d", pushed, held)
	}
}

// The other writer has sealed the journal, so nothing is left that needs the lock.
func TestCloseDoesNotWaitForAnotherProcess(t *testing.T) {
	r := newUnsyncedRun(t)
	must(t, r.write(r.hasty, 10))
	must(t, r.Update(ctx, "main", func(*repo.WorkingSet) error { return r.hasty.Close() }))
}

func TestASnapshotFileChangesNothingInAnUnsyncedStore(t *testing.T) {
	r := newUnsyncedRun(t)
	must(t, r.write(r.hasty, 10))
	path := filepath.Join(t.TempDir(), "snapshot")
	write := func(ctx context.Context, from *repo.Repo) error {
		return second(from.WriteSnapshotFile(ctx, path, "main", store.TransferOptions{}))
	}
	must(t, r.hasty.Update(ctx, "main", func(ws *repo.WorkingSet) error { return write(ws.Context(), r.hasty) }))
	r.disk.SetHook(func(op faultfs.Op) error {
		if op.Changes() {
			return syscall.ENOSPC
		}
		return nil
	})
	defer r.disk.SetHook(nil)
	must(t, write(ctx, r.Repo))
}
