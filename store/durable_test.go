package store_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/store"
)

func TestWriteAfterAKillAndAFailedSyncSurvivesAPowerLoss(t *testing.T) {
	f := newFixture(t)
	f.write(working, leaf(1, 100))
	var killed *faultfs.FS
	live := f.disk.FS
	live.SetHook(func(op faultfs.Op) error {
		if op.Name == "sync" && killed == nil {
			killed = live.Kill()
		}
		return nil
	})
	f.write(working, leaf(2, 100))
	must(t, f.Close())
	f.disk.FS = killed
	f.Store = f.open()

	killed.SetHook(func(op faultfs.Op) error {
		if op.Name == "sync" && strings.HasSuffix(op.Path, ".journal") {
			return syscall.EIO
		}
		return nil
	})
	if err := writeTo(f.Store, working, leaf(3, 100)); err == nil {
		t.Fatal("a write passed without a sync")
	}
	killed.SetHook(nil)
	f.reopen()
	f.write(working, leaf(4, 100))
	must(t, f.Close())
	f.disk.FS = killed.Crash(nil)
	f.Store = f.open()
	f.expect(true, leaf(4, 100))
}

func TestRecoveryLosesAnExpiryWrittenDuringACollection(t *testing.T) {
	f := newFixture(t)
	data := leaf(1, 100)
	f.write(neither, data)
	f.gc(store.GCOptions{Progress: at("copying", func() {
		f.write(committed, weakParent(data))
		f.expire(weakParent(data))
	})})
	must(t, f.Close())
	path := f.file("newgen/*.journal")
	journal := f.files()[path]
	f.overwrite(path, flip(journal, len(journal)-3))
	_, err := store.Recover(ctx, f.disk.Root)
	must(t, err)
	f.Store = f.open()
	f.verify()
	f.expect(true, data)
}

// A slow reader makes a writer and then a second reader queue up, so that the
// latter comes just as the writer has the lock but has not yet caught up. The
// pauses only make that order likely: the test holds in any.
func TestSnapshotBesideAStartingWriterSeesOtherProcesses(t *testing.T) {
	f := newFixture(t)
	other := f.open()
	var holdLock, holdOpen atomic.Bool
	lockGate, openGate := make(chan bool), make(chan bool, 1)
	f.disk.SetHook(func(op faultfs.Op) error {
		if op.Name == "lock" && holdLock.Swap(false) {
			lockGate <- true
			<-lockGate
		} else if op.Name == "open" && strings.HasSuffix(op.Path, "manifest") && holdOpen.Swap(false) {
			select {
			case <-openGate:
			case <-time.After(time.Second):
			}
		}
		return nil
	})
	var wg sync.WaitGroup
	then := func(step func()) {
		wg.Go(step)
		time.Sleep(20 * time.Millisecond)
	}
	idle := func() { _ = f.Update(ctx, func(*store.Tx) error { return nil }) }
	written := leaf(1, 10)
	sees := func() bool {
		snap, err := f.Snapshot()
		if err != nil {
			return false
		}
		defer snap.Close()
		has, _ := snap.Has(ctx, written.Address())
		return has
	}

	holdLock.Store(true)
	wg.Go(idle)
	<-lockGate
	then(func() {
		for range 2 {
			holdOpen.Store(true)
			sees()
		}
	})
	then(idle)
	then(func() { openGate <- true })
	must(t, writeTo(other, working, written))
	then(func() { close(lockGate) })
	then(func() {
		if !sees() {
			t.Error("a snapshot lacks what was acknowledged before it")
		}
	})
	then(func() { openGate <- true })
	wg.Wait()
}
