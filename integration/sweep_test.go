package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/testing/census"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A scenario is one operation, to be crashed and failed at each of its steps.
type scenario struct {
	name  string
	setup func(*rig) error
	run   func(*rig) error // on a repository that is open, unless closed is set

	closed bool
	large  bool             // see newLargeRig
	warm   bool             // the store has just been read and locked, so that it takes its shortcuts
	mend   func(*rig) error // what a user does before opening the store again

	// shows, if set, reports whether the operation has done to the records what the scenario is about.
	shows func(before, after census.Census) bool
}

// history leaves live data and garbage in both generations and in the journal, with deltas in both.
func history(r *rig) error {
	defer func() {
		if c := census.Of(r.t, r.dir); c.NewgenDeltas == 0 || c.OldgenDeltas == 0 {
			r.t.Fatalf("a generation has no delta: %+v", c)
		}
	}()
	return errors.Join(
		importRows(r.Repo, "main", "t", sample.Rows{Count: 60}), commit(r.Repo, "main"),
		r.CreateBranch(ctx, "side", "main"), put(r.Repo, "side", "a", "side"), commit(r.Repo, "side"),
		r.CreateBranch(ctx, "doomed", "main"), importRows(r.Repo, "doomed", "t", sample.Rows{Count: 60, Every: 20, Version: 1}), commit(r.Repo, "doomed"),
		put(r.Repo, "main", "b", "1"), commit(r.Repo, "main"), put(r.Repo, "main", "b", "2"), commit(r.Repo, "main"),
		gc(r.Repo, false), second(r.DiscardBranch(ctx, "doomed")),
		importRows(r.Repo, "main", "t", sample.Rows{Count: 90, Version: 2}), commit(r.Repo, "main"),
		put(r.Repo, "side", "c", "garbage"), put(r.Repo, "side", "c", "uncommitted"),
	)
}

// editJournal writes two transactions, and gives edit the journal and its size before them.
func editJournal(edit func(data []byte, before int) []byte) func(*rig) error {
	return func(r *rig) error {
		err := errors.Join(history(r), gc(r.Repo, false), put(r.Repo, "main", "d", "sound"))
		m, _ := manifest.Read(r.disk, r.dir)
		path := filepath.Join(r.dir, "newgen", m.Journal)
		before, _ := vfs.ReadFile(r.disk, path)
		err = errors.Join(err, put(r.Repo, "main", "d", "lost"), put(r.Repo, "main", "e", "lost"))
		data, _ := vfs.ReadFile(r.disk, path)
		return errors.Join(err, r.disk.Remove(path), vfs.WriteFile(r.disk, path, edit(data, len(before))), r.disk.SyncDir(filepath.Dir(path)))
	}
}

// cutOnce leaves a log that has been cut, with a tag beyond its horizon, and has since grown in both generations.
func cutOnce(r *rig) error {
	r.commitMany("main", 2)
	must(r.t, r.CreateTag(ctx, "old", "main"))
	r.commitMany("main", 6)
	report, err := r.cutLog(1, 3)
	if err == nil && len(report.Horizons) != 2 {
		r.t.Fatalf("the horizons are %v", report.Horizons)
	}
	r.commitMany("main", 4)
	return err
}

// smallEdits commits a table, and then two versions that each change every leaf a little.
func smallEdits(r *rig) (err error) {
	for version := range 3 {
		rows := sample.Rows{Count: 400, Version: version, ChangeEvery: 10}
		err = errors.Join(err, importRows(r.Repo, "main", "t", rows), commit(r.Repo, "main"))
	}
	return err
}

func pendMerge(r *rig) error {
	return second(r.Merge(ctx, "main", "side", repo.MergeOptions{NoCommit: true}))
}

func recoverStore(r *rig) error { return second(store.Recover(ctx, r.dir)) }

func repairStore(r *rig) error { return second(r.tryRepair("")) }

// repairFromRemote names its source. A repair then fails if that is out of reach, and does not make branches
// of what is left.
func repairFromRemote(r *rig) error { return second(r.tryRepair(filepath.Join(r.disk.Root, "remote"))) }

// overflowingEdit writes more than the memory for edits holds.
func overflowingEdit(r *rig) error {
	return r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		for i := 0; i < 180 && err == nil; i++ {
			err = m.Put(fmt.Append(nil, i*7919%1000), []byte("v"))
		}
		return err
	})
}

// warmUp makes a store look through the window on its journal, and take the write lock directly.
func warmUp(r *rig) {
	nothing := func(*repo.WorkingSet) error { return nil }
	for range 10 {
		must(r.t, r.View(ctx, "main", nothing))
	}
	must(r.t, r.Update(ctx, "main", nothing))
}

var scenarios = []scenario{
	{name: "init", closed: true, run: (*rig).open},
	{name: "write", setup: history, run: func(r *rig) error { return put(r.Repo, "main", "k", "v") }},
	{name: "busy-write", setup: history, warm: true, run: func(r *rig) error { return put(r.Repo, "main", "k", "v") }},
	{name: "overflow", setup: history, run: overflowingEdit},
	{name: "seal", setup: func(r *rig) error {
		err := errors.Join(history(r), gc(r.Repo, false))
		for i := range 7 {
			err = errors.Join(err, put(r.Repo, "main", "k", noise(i, 2000)))
		}
		return err
	}, run: func(r *rig) error { return put(r.Repo, "main", "k", noise(9, 2000)) }},
	{name: "import", setup: history, run: func(r *rig) error {
		return importRows(r.Repo, "main", "u", sample.Rows{Count: 200, Order: sample.Shuffled}, "city")
	}},
	{name: "commit", setup: history, run: func(r *rig) error { return commit(r.Repo, "side") }},
	{name: "merge", setup: history, run: func(r *rig) error { return second(r.Merge(ctx, "main", "side", repo.MergeOptions{})) }},
	{name: "rebase", setup: history, run: func(r *rig) error { return second(r.Rebase(ctx, "main", "side", repo.MergeOptions{})) }},
	{name: "squash", setup: history, run: func(r *rig) error {
		return second(r.Squash(ctx, "main", "side~1", repo.CommitOptions{Message: "all"}))
	}},
	{name: "pending-merge", setup: history, run: pendMerge},
	{name: "end-of-merge", setup: func(r *rig) error { return errors.Join(history(r), pendMerge(r)) }, run: func(r *rig) error { return commit(r.Repo, "main") }},
	{name: "expiry-in-a-merge", setup: func(r *rig) error {
		return errors.Join(history(r), pendMerge(r), second(r.DiscardBranch(ctx, "side")))
	}, run: func(r *rig) error { return second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})) }},
	{name: "gc", setup: history, run: func(r *rig) error { return gc(r.Repo, false) }},
	{name: "gc-oldgen", setup: history, run: func(r *rig) error { return gc(r.Repo, true) }},
	{name: "expiry", setup: history, run: func(r *rig) error {
		return second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{}))
	}},
	{name: "horizon", setup: cutOnce, run: func(r *rig) error { return second(r.cutLog(1, 2)) }},
	{name: "purge-of-bases", large: true, setup: func(r *rig) error {
		r.commitVersions(4, 250)
		err := errors.Join(gc(r.Repo, false), prune(r.Repo, 3, 100), importRows(r.Repo, "main", "t", sample.Rows{Count: 3, Version: 9}))
		if c := census.Of(r.t, r.dir); c.OnDeadBases == 0 {
			r.t.Fatalf("no delta rests on a dead base: %+v", c)
		}
		return err
	}, run: func(r *rig) error { return prune(r.Repo, 2, 0) }},
	{name: "packing", large: true, setup: smallEdits, run: func(r *rig) error { return gc(r.Repo, false) }, shows: func(before, after census.Census) bool {
		return before.Packed == 0 && after.Packed > 0 && after.LooseInOldgen > 0
	}},
	{name: "repack", setup: func(r *rig) error {
		err := errors.Join(history(r), gc(r.Repo, true))
		r.loosen()
		return err
	}, run: func(r *rig) error { return repack(r.Repo) }, shows: func(before, after census.Census) bool {
		return before.Packed == 0 && after.Packed > 0
	}},
	{name: "unpacking", large: true, setup: func(r *rig) error {
		// The branch keeps the last version loose, so that no other records take the place of those that leave the blocks.
		return errors.Join(smallEdits(r), gc(r.Repo, false), r.CreateBranch(ctx, "last", "main"), r.Reset(ctx, "main", "main~1"))
	}, run: func(r *rig) error { return gc(r.Repo, false) }, shows: func(before, after census.Census) bool {
		return after.Packed <= before.Packed-tableset.MinPacked
	}},
	{name: "end-of-grace", setup: func(r *rig) error {
		defer r.clock.Add(2)
		return errors.Join(r.Configure(ctx, func(c *repo.Config) { c.Grace = time.Hour }), history(r))
	}, run: func(r *rig) error { return gc(r.Repo, true) }},
	{name: "upgrade", setup: func(r *rig) error { return thawInto(r, 1) }, run: func(r *rig) error { return put(r.Repo, "main", "k", "v") }},
	{name: "upgrade-from-2", setup: func(r *rig) error { return thawInto(r, 2) }, run: func(r *rig) error { return put(r.Repo, "main", "k", "v") }},
	{name: "torn-tail", setup: editJournal(func(data []byte, before int) []byte {
		data[0], data[before+30] = ^data[0], ^data[before+30]
		return data[:before+100]
	}), run: func(r *rig) error { return put(r.Repo, "main", "k", "v") }},
	{name: "repair", closed: true, large: true, run: repairStore, mend: repairStore, setup: func(r *rig) error {
		err := errors.Join(history(r), r.push(filepath.Join(r.disk.Root, "remote")), gc(r.Repo, false), put(r.Repo, "main", "d", "in the journal"))
		records := recordsIn(r.t, r.tablePaths()...)
		isBase := func(s stored) bool {
			return slices.ContainsFunc(records, func(d stored) bool { return d.Base == s.Address })
		}
		wreckRecords(r.t, records, func(s stored) bool { return s.Kind == record.Leaf && isBase(s) && strings.Contains(s.path, "oldgen") })
		return err
	}},
	{name: "repair-of-a-block", closed: true, run: repairFromRemote, mend: repairFromRemote, setup: func(r *rig) error {
		r.commitVersions(4, 60)
		err := errors.Join(r.push(filepath.Join(r.disk.Root, "remote")), gc(r.Repo, false))
		wreckBlocks(r.t, recordsIn(r.t, r.tablePaths()...), func(s stored) bool { return s.packed && s.IsLog() })
		return err
	}},
	{name: "recover", closed: true, run: recoverStore, mend: recoverStore, setup: editJournal(func(data []byte, before int) []byte {
		data[before+30] ^= 1
		return data
	})},
}

// noise returns text that does not compress much.
func noise(seed, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(b)
	return string(b)
}

type sweep struct {
	scenario
	*rig
	start         *faultfs.FS
	before, after string
	ops           []faultfs.Op
}

func newSweep(t *testing.T, sc scenario) *sweep {
	s := &sweep{scenario: sc, rig: newBareRig(t)}
	if sc.large {
		s.cacheSize = smallCache
	}
	if sc.setup != nil {
		must(t, s.open())
		must(t, sc.setup(s.rig))
	}
	s.close()
	s.start = s.disk.Kill()
	s.before = s.reopen(s.start.Kill())
	before := census.Of(t, s.dir)
	must(t, s.attempt(func(op faultfs.Op) error { s.ops = append(s.ops, op); return nil }))
	s.after = s.reopen(s.disk.Kill())
	if after := census.Of(t, s.dir); sc.shows != nil && !sc.shows(before, after) {
		t.Fatalf("the records were %+v, and are %+v", before, after)
	}
	return s
}

// attempt runs the operation from the start, with hook called before each of its steps.
func (s *sweep) attempt(hook func(faultfs.Op) error) error {
	s.restart(s.start.Kill())
	if !s.closed {
		must(s.t, s.open())
	}
	if s.warm {
		warmUp(s.rig)
	}
	var mu sync.Mutex
	s.disk.SetHook(func(op faultfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		return hook(op)
	})
	defer s.disk.SetHook(nil)
	return s.run(s.rig)
}

func (s *sweep) reopen(fs *faultfs.FS) string {
	s.t.Helper()
	s.restart(fs)
	if s.mend != nil {
		must(s.t, s.mend(s.rig))
	}
	must(s.t, s.open())
	return s.describe()
}

// check opens what a fault has left. Then it writes, and cuts the power again.
func (s *sweep) check(fs *faultfs.FS, acknowledged bool, what string) {
	s.t.Helper()
	defer func() {
		if s.t.Failed() {
			s.t.Log("after", what)
		}
	}()
	if state := s.reopen(fs); state != s.after && (acknowledged || state != s.before) {
		s.t.Fatalf("the store holds\n%s\nbefore it was\n%s\nand after\n%s", state, s.before, s.after)
	}
	s.verify()
	must(s.t, put(s.Repo, "main", "next", "write"))
	checkNoDebris(s.t, s.dir)
	if written := s.describe(); s.reopen(s.disk.Crash(nil)) != written {
		s.t.Fatal("the next write was lost")
	}
}

func eachScenario(t *testing.T, test func(*testing.T, *sweep)) {
	for _, sc := range scenarios {
		t.Run(sc.name, func(t *testing.T) {
			t.Parallel()
			test(t, newSweep(t, sc))
		})
	}
}

func countOps(ops []faultfs.Op, name string) (count int) {
	for _, op := range ops {
		if op.Name == name {
			count++
		}
	}
	return count
}

func TestCrashAtEveryStep(t *testing.T) {
	long(t)
	eachScenario(t, func(t *testing.T, s *sweep) {
		// These are about one step, which they must therefore take.
		needed := map[string]string{"seal": "rename", "overflow": "map"}[s.name]
		if needed != "" && countOps(s.ops, needed) == 0 {
			t.Fatalf("there is no %s", needed)
		}
		if s.name == "horizon" && strings.Count(s.after, "\n") >= strings.Count(s.before, "\n") {
			t.Fatalf("the log has not been cut:\n%s", s.after)
		}
		var images []*faultfs.FS
		var steps []faultfs.Op
		must(t, s.attempt(func(op faultfs.Op) error {
			if op.Changes() {
				images, steps = append(images, s.disk.Kill()), append(steps, op)
			}
			return nil
		}))
		images, steps = append(images, s.disk.Kill()), append(steps, faultfs.Op{Name: "the end"})
		faults := sampler{}
		for n, image := range images {
			done := n == len(images)-1
			check := func(fs *faultfs.FS, what string) {
				if done || faults.takes(steps[n].Name) {
					s.check(fs, done, fmt.Sprintf("%s before step %d, %v", what, n, steps[n]))
				}
			}
			check(image.Crash(nil), "losing all unsynced")
			for seed := range uint64(*crashes) {
				check(image.Crash(rand.New(rand.NewPCG(seed, uint64(n)))), fmt.Sprint("crash ", seed))
			}
			check(image, "a kill")
		}
		t.Logf("%d steps", len(images))
	})
}

func TestFailureOfEveryStep(t *testing.T) {
	long(t)
	eachScenario(t, func(t *testing.T, s *sweep) {
		faults := sampler{}
		for n, op := range s.ops {
			// EIO fails one step. A full disk also fails all writes after it.
			for _, fault := range []error{syscall.EIO, syscall.ENOSPC} {
				grows := func(op faultfs.Op) bool { return strings.Contains("create write sync mkdir link rename", op.Name) }
				if errors.Is(fault, syscall.ENOSPC) && !grows(op) {
					continue
				}
				if !faults.takes(fmt.Sprint(op.Name, fault)) {
					continue
				}
				// How often a store locks and reads depends on time, so each kind of step is counted apart.
				left := countOps(s.ops[:n+1], op.Name)
				err := s.attempt(func(next faultfs.Op) error {
					stillFull := left <= 0 && errors.Is(fault, syscall.ENOSPC) && next.Name == "write"
					if next.Name == op.Name {
						left--
					}
					due := next.Name == op.Name && left == 0
					if due || stillFull {
						return fault
					}
					return nil
				})
				what := fmt.Sprintf("%v at step %d, %v, which gave %v", fault, n, op, err)
				if err != nil && !errors.Is(err, fault) {
					t.Fatalf("the cause is lost after %s", what)
				}
				if s.Repo != nil {
					if state := s.describe(); state != s.after && (err == nil || state != s.before) {
						t.Fatalf("the open repository is wrong after %s", what)
					}
				}
				image := s.disk.Kill()
				s.check(image.Crash(nil), err == nil, what+", and a crash")
				if op.Changes() {
					s.check(image, err == nil, what)
				}
			}
		}
		t.Logf("%d steps", len(s.ops))
	})
}
