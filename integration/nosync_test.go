package integration

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// An unsyncedRun makes numbered commits with NoSync, and knows how many of them must survive what.
type unsyncedRun struct {
	*rig
	hasty *repo.Repo // has NoSync; the rig's own Repo stands for another process

	begun, acknowledged, durable int
}

func newUnsyncedRun(t *testing.T) *unsyncedRun {
	r := &unsyncedRun{rig: newRig(t)}
	options := r.options()
	options.NoSync = true
	var err error
	r.hasty, err = repo.Open(r.dir, options)
	must(t, err)
	t.Cleanup(func() { _ = r.hasty.Close() })
	return r
}

// write makes the next commit. It replaces a key that an earlier one has set, so that there is garbage.
func (r *unsyncedRun) write(to *repo.Repo, size int) error {
	r.begun++
	_, err := to.Apply(ctx, "main", repo.CommitOptions{Message: fmt.Sprint(r.begun)}, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		if err != nil {
			return err
		}
		return m.Put(fmt.Append(nil, r.begun%3), fmt.Append(nil, r.begun, noise(r.begun, size)))
	})
	if err == nil {
		r.acknowledged = r.begun
	}
	return err
}

// run stops at the first error. It writes before each call that must sync.
func (r *unsyncedRun) run() error {
	for _, syncs := range []func() error{
		func() error { return r.hasty.Sync(ctx) },
		func() error { return r.write(r.hasty, 6000) }, // too large for the journal
		func() error { return gc(r.hasty, false) },
		func() error { return r.write(r.Repo, 10) },
		func() error { return second(r.hasty.Prune(ctx, repo.Retention{KeepLast: 2}, store.GCOptions{})) },
		func() error {
			return second(r.hasty.Push(ctx, filepath.Join(r.disk.Root, "remote"), repo.PushOptions{}))
		},
		func() error { return r.Sync(ctx) },
		r.hasty.Close,
	} {
		for _, size := range []int{10, 1500, 10} {
			if err := r.write(r.hasty, size); err != nil {
				return err
			}
		}
		if head, err := r.Resolve(ctx, "main"); err == nil && head.Message != fmt.Sprint(r.begun) {
			r.t.Fatalf("another process sees commit %s, and not %d", head.Message, r.begun)
		}
		if err := syncs(); err != nil {
			return err
		}
		r.durable = r.acknowledged
	}
	return nil
}

// expectPrefix fails unless a disk holds just the first so many commits, and no fewer than its remote.
func (r *unsyncedRun) expectPrefix(fs *faultfs.FS, least, most int, what string) (held int) {
	r.t.Helper()
	r.restart(fs)
	must(r.t, r.open())
	r.verify()
	head, err := r.Resolve(ctx, "main")
	must(r.t, err)
	held, _ = strconv.Atoi(head.Message)
	if held < least || held > most {
		r.t.Fatalf("after %s it holds %d commits, and not %d to %d", what, held, least, most)
	}
	must(r.t, r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		entries, err := contents(ws)
		for n := max(held-2, 1); n <= held; n++ {
			if value := entries[fmt.Sprint(n%3)]; value != fmt.Sprint(n, noise(n, len(value)-len(fmt.Sprint(n)))) {
				r.t.Fatalf("after %s it lacks the value of commit %d", what, n)
			}
		}
		return err
	}))
	if _, err := r.Fetch(ctx, filepath.Join(r.disk.Root, "remote"), repo.FetchOptions{}); err == nil {
		for _, ref := range first(r.TrackingRefs(ctx, "main")) {
			if ref.Behind > 0 {
				r.t.Fatalf("after %s the remote has commits that the store has lost", what)
			}
		}
	}
	return held
}

func TestNoSyncLosesOnlyTheEndAtEveryStep(t *testing.T) {
	long(t)
	t.Parallel()
	type moment struct {
		disk                         *faultfs.FS
		op                           faultfs.Op
		begun, acknowledged, durable int
	}
	r := newUnsyncedRun(t)
	var moments []moment
	var mu sync.Mutex
	note := func(op faultfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Changes() {
			moments = append(moments, moment{r.disk.Kill(), op, r.begun, r.acknowledged, r.durable})
		}
		return nil
	}
	r.disk.SetHook(note)
	must(t, r.run())
	must(t, note(faultfs.Op{Name: "the end"}))
	r.disk.SetHook(nil)

	faults, losses := sampler{}, 0
	for n, m := range moments {
		if !faults.takes(m.op.Name) {
			continue
		}
		what := fmt.Sprintf("step %d, %v", n, m.op)
		if r.expectPrefix(m.disk.Crash(nil), m.durable, m.begun, "losing all unsynced at "+what) < m.acknowledged {
			losses++
		}
		for seed := range uint64(*crashes) {
			r.expectPrefix(m.disk.Crash(rand.New(rand.NewPCG(seed, uint64(n)))), m.durable, m.begun, "a crash at "+what)
		}
		r.expectPrefix(m.disk, m.acknowledged, m.begun, "a kill at "+what)
	}
	if losses == 0 {
		t.Error("no crash has lost an acknowledged commit, so they were synced after all")
	}
}

// A sync that fails takes back nothing that has been acknowledged, and the next writer saves that.
func TestNoSyncSurvivesEveryFailedSync(t *testing.T) {
	long(t)
	t.Parallel()
	for n := 0; ; n += *stride/3 + 1 {
		r := newUnsyncedRun(t)
		var mu sync.Mutex
		left := n
		r.disk.SetHook(func(op faultfs.Op) error {
			mu.Lock()
			defer mu.Unlock()
			if op.Name != "sync" {
				return nil
			}
			left--
			if left == -1 {
				return syscall.EIO
			}
			return nil
		})
		err := r.run()
		r.disk.SetHook(nil)
		if left >= 0 {
			must(t, err)
			return
		}
		what := fmt.Sprint("the failure of sync ", n)
		image := r.disk.Kill()
		_ = r.hasty.Close()
		r.expectPrefix(image.Crash(nil), r.durable, r.begun, what+", and a crash")
		r.begun = r.expectPrefix(image, r.acknowledged, r.begun, what)
		must(t, r.write(r.Repo, 10))
		r.expectPrefix(r.disk.Crash(nil), r.begun, r.begun, what+", a write and a crash")
	}
}
