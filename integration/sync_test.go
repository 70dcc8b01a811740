package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A device counts events in a store of its own, and syncs with others. Each device has a key that
// only it writes, and all of them add to the key "total". So every round has a conflict, and a merge on
// a wrong base gives a wrong total.
type device struct {
	*repo.Repo
	t         testing.TB
	name, dir string
	counted   int
	keepLog   int // goes with each retention
}

// newDevices returns devices that know each other's folders by name. Those are in root, or in memory.
func newDevices(t testing.TB, n int, root string) []*device {
	if root == "" {
		memory := vfs.NewMem()
		var unmount func()
		root, unmount = vfs.Mount(func() vfs.FS { return memory })
		t.Cleanup(unmount)
		must(t, memory.Mkdir(root))
	}
	var all []*device
	for i := range n {
		d := &device{t: t, name: string(rune('a' + i))}
		d.dir = filepath.Join(root, d.name)
		var err error
		d.Repo, err = repo.Open(d.dir, &repo.Options{Create: true, NoAutoGC: true})
		must(t, err)
		t.Cleanup(func() { _ = d.Close() })
		all = append(all, d)
	}
	for _, d := range all {
		for _, other := range all {
			if other != d {
				must(t, d.AddRemote(ctx, other.name, other.dir))
			}
		}
	}
	return all
}

func number(value []byte) int {
	n, _ := strconv.Atoi(string(value))
	return n
}

func addBoth(c repo.Conflict) ([]byte, error) {
	return strconv.AppendInt(nil, int64(number(c.Ours)+number(c.Theirs)-number(c.Base)), 10), nil
}

var (
	adding     = repo.MergeOptions{Resolve: addBoth}
	bothAdding = repo.MergeOptions{Resolve: addBoth, Symmetric: true}
)

// count adds to a device's own key, and to the total. Amounts differ, since a merge takes two equal changes for one.
func (d *device) count(branch string, random *rand.Rand) {
	amount := 1 + random.IntN(1<<40)
	d.counted += amount
	_, err := d.Apply(ctx, branch, repo.CommitOptions{}, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("counts")
		for _, key := range []string{d.name + branch, "total"} {
			if err != nil {
				return err
			}
			var value []byte
			value, _, err = m.Get([]byte(key))
			err = errors.Join(err, m.Put([]byte(key), strconv.AppendInt(nil, int64(number(value)+amount), 10)))
		}
		return err
	})
	must(d.t, err)
}

// total returns a branch's total, having checked that it is the sum of the other keys.
func (d *device) total(branch string) (total int) {
	d.t.Helper()
	sum := 0
	must(d.t, d.View(ctx, branch, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("counts")
		must(d.t, err)
		for e, err := range m.Scan(prolly.Range{}) {
			must(d.t, err)
			if string(e.Key) == "total" {
				total = number(e.Value)
			} else {
				sum += number(e.Value)
			}
		}
		return nil
	}))
	if total != sum {
		d.t.Fatalf("%s has the total %d, and the sum %d", d.name, total, sum)
	}
	return total
}

func (d *device) fetch(from string) {
	d.t.Helper()
	must(d.t, second(d.Fetch(ctx, from, repo.FetchOptions{})))
}

func (d *device) merge(revision string, options repo.MergeOptions) repo.MergeReport {
	d.t.Helper()
	report, err := d.Merge(ctx, "main", revision, options)
	must(d.t, err)
	return report
}

// syncAtOnce has two devices fetch from each other before either merges. It reports whether a head has moved.
func syncAtOnce(a, b *device, options repo.MergeOptions) bool {
	a.fetch(b.name)
	b.fetch(a.name)
	first, second := a.merge(b.name+"/main", options), b.merge(a.name+"/main", options)
	return !first.UpToDate || !second.UpToDate
}

func (d *device) keepLast(n int) {
	d.t.Helper()
	must(d.t, second(d.Prune(ctx, repo.Retention{KeepLast: n, KeepLog: d.keepLog}, store.GCOptions{})))
}

func (d *device) head() chunks.Address {
	c, err := d.Resolve(ctx, "main")
	must(d.t, err)
	return c.ID
}

// withData returns how many commits of some revisions have their data.
func (d *device) withData(revisions ...string) int {
	kept := map[chunks.Address]bool{}
	for _, revision := range revisions {
		for c, err := range d.Log(ctx, revision) {
			must(d.t, err)
			if !c.Expired {
				kept[c.ID] = true
			}
		}
	}
	return len(kept)
}

func (d *device) verify() {
	d.t.Helper()
	report, err := d.Verify(ctx, store.VerifyOptions{})
	if err != nil || len(report.Problems) > 0 {
		d.t.Fatalf("%s: verify gave %+v, %v", d.name, report, err)
	}
}

func expectAllCounted(t testing.TB, all []*device) {
	t.Helper()
	want := 0
	for _, d := range all {
		want += d.counted
	}
	for _, d := range all {
		if got := d.total("main"); got != want {
			t.Errorf("%s has the total %d, not %d", d.name, got, want)
		}
		d.verify()
	}
}

func TestTwoDevicesSyncForGoodWithOnlyTheirLastCommits(t *testing.T) {
	ways := map[string]func(a, b *device){
		"symmetric": func(a, b *device) { syncAtOnce(a, b, bothAdding) },
		"plain":     func(a, b *device) { syncAtOnce(a, b, adding) },
		"in turn": func(a, b *device) {
			must(a.t, second(a.Pull(ctx, b.name, repo.PullOptions{Merge: adding})))
			must(a.t, second(b.Pull(ctx, a.name, repo.PullOptions{Merge: adding})))
		},
		"through remotes without names": func(a, b *device) {
			for _, d := range []*device{a, b} {
				must(a.t, second(d.Push(ctx, d.dir+".remote", repo.PushOptions{})))
				d.keepLast(1)
			}
			must(a.t, second(a.Pull(ctx, b.dir+".remote", repo.PullOptions{Merge: adding})))
			must(a.t, second(b.Pull(ctx, a.dir+".remote", repo.PullOptions{Merge: adding})))
		},
	}
	for name, sync := range ways {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			all, random := newDevices(t, 2, ""), rand.New(rand.NewPCG(*seed, 0))
			for range *rounds {
				for _, d := range all {
					d.count("main", random)
					d.keepLast(1)
				}
				sync(all[0], all[1])
			}
			expectAllCounted(t, all)
			for _, d := range all {
				d.keepLast(1)
				if kept := d.withData("main"); kept > 10 {
					t.Errorf("%d commits of %s have their data", kept, d.name)
				}
			}
		})
	}
}

func TestTwoDevicesSyncInAnyOrder(t *testing.T) {
	eachSeed(t, *seeds, func(t *testing.T, seed uint64) {
		options := []repo.MergeOptions{adding, bothAdding}[seed%2]
		keepLog := int(seed / 2 % 2) // Two of each four runs cut their logs as short as they can.
		syncInAnyOrder(t, seed, options, keepLog)
	})
}

// In this run both devices merge commits that have two bases, and cut their logs before either knows of
// the other's merge.
func TestHorizonDoesNotComeBetweenTheBasesOfAMergeThatBothSidesHaveMade(t *testing.T) {
	syncInAnyOrder(t, 108, bothAdding, 1)
}

// In this run a merge needs a virtual base whose own bases lie beyond the horizons of both devices. The
// other device has kept it.
func TestVirtualBaseFromBeyondAHorizonIsFetched(t *testing.T) {
	syncInAnyOrder(t, 1798214699, bothAdding, 1)
}

func syncInAnyOrder(t *testing.T, seed uint64, options repo.MergeOptions, keepLog int) {
	all, random := newDevices(t, 2, ""), rand.New(rand.NewPCG(seed, 6))
	for _, d := range all {
		d.keepLog = keepLog
	}
	all[0].fetch("b")
	all[1].fetch("a")
	for range 200 {
		i := random.IntN(2)
		d, other := all[i], all[1-i]
		switch random.IntN(7) {
		case 0, 1:
			d.count("main", random)
		case 2, 3:
			d.fetch(other.name)
		case 4, 5:
			d.merge(other.name+"/main", options)
		default:
			must(t, second(d.Pull(ctx, other.name, repo.PullOptions{Merge: options})))
		}
		d.total("main")
		d.keepLast(1)
	}
	syncAtOnce(all[0], all[1], options)
	expectAllCounted(t, all)
}

func TestFiveDevicesComeToRest(t *testing.T) {
	for _, keepLast := range []int{0, 100} {
		t.Run(fmt.Sprint("keep-last=", keepLast), func(t *testing.T) {
			t.Parallel()
			all, random := newDevices(t, 5, ""), rand.New(rand.NewPCG(*seed, 1))
			away := *rounds / 4
			for round := range *rounds {
				// In each period but the first, one or two devices are away. They go on counting.
				present := slices.Clone(all)
				if period := round / away; period > 0 {
					present = slices.Delete(present, period%4, period%4+1+period%2)
				}
				all[random.IntN(len(all))].count("main", random)
				pair := random.Perm(len(present))
				a, b := present[pair[0]], present[pair[1]]
				syncAtOnce(a, b, bothAdding)
				a.total("main")
				if keepLast > 0 && round%10 == 0 {
					all[random.IntN(len(all))].keepLast(keepLast)
				}
			}
			everyPair := func() (moved bool) {
				for i, a := range all {
					for _, b := range all[:i] {
						moved = syncAtOnce(a, b, bothAdding) || moved
					}
				}
				return moved
			}
			everyPair()
			everyPair()
			expectAllCounted(t, all)
			if everyPair() {
				t.Error("a head has moved, though all had the same contents")
			}
		})
	}
}

// A device that has been away keeps its own base, whatever the others let go.
func TestDeviceThatWasAwayMergesWhenItReturns(t *testing.T) {
	all, random := newDevices(t, 3, ""), rand.New(rand.NewPCG(*seed, 2))
	a, b, away := all[0], all[1], all[2]
	a.count("main", random)
	syncAtOnce(a, away, bothAdding)
	for range 20 {
		for _, d := range all {
			d.count("main", random)
			d.keepLast(1)
		}
		syncAtOnce(a, b, bothAdding)
	}
	syncAtOnce(b, away, bothAdding)
	syncAtOnce(a, away, bothAdding)
	expectAllCounted(t, all)
}

func TestSymmetricMergesOfMergesMakeNoCommit(t *testing.T) {
	all, random := newDevices(t, 3, ""), rand.New(rand.NewPCG(*seed, 3))
	for _, d := range all {
		d.count("main", random)
	}
	for i, d := range all {
		d.fetch(all[(i+1)%3].name)
		d.fetch(all[(i+2)%3].name)
	}
	// Each merges the same three commits, in an order of its own.
	for i, d := range all {
		d.merge(all[(i+1)%3].name+"/main", bothAdding)
		d.merge(all[(i+2)%3].name+"/main", bothAdding)
	}
	if all[0].head() == all[1].head() || syncAtOnce(all[0], all[1], bothAdding) {
		t.Error("their heads were equal, or have moved")
	}
	for _, d := range all[:2] {
		must(t, second(d.Push(ctx, all[0].dir+".remote", repo.PushOptions{})))
	}
	all[0].count("main", random)
	syncAtOnce(all[0], all[1], bothAdding)
	if all[0].head() != all[1].head() {
		t.Error("a real change has not brought them together")
	}
}

func TestFetchBringsWhatHasExpiredHere(t *testing.T) {
	all, random := newDevices(t, 2, ""), rand.New(rand.NewPCG(*seed, 7))
	a, b := all[0], all[1]
	a.count("main", random)
	must(t, a.CreateBranch(ctx, "side", "main"))
	a.count("side", random)
	must(t, second(b.Pull(ctx, "a", repo.PullOptions{})))
	want := a.total("main")
	for _, branch := range []string{"main", "side"} {
		b.count(branch, random)
		b.count(branch, random)
	}
	a.count("side", random)
	must(t, errors.Join(b.RemoveRemote(ctx, "a"), second(b.Merge(ctx, "main", "side", adding))))
	b.count("side", random)
	must(t, second(b.Merge(ctx, "main", "side", adding)))
	b.keepLast(1)

	must(t, b.AddRemote(ctx, "a", a.dir))
	must(t, second(b.Pull(ctx, "a", repo.PullOptions{}))) // It skips the branch side.
	b.fetch("a")
	must(t, errors.Join(a.Close(), vfs.RemoveAll(vfs.For(a.dir), a.dir), b.CreateBranch(ctx, "old", "a/main")))
	must(t, second(b.Merge(ctx, "side", "a/side", adding)))
	if b.total("old") != want || b.total("side") == 0 {
		t.Error("the old head reads wrongly")
	}
}

// A ladder is two branches of one store that commit, and then merge each other at once.
type ladder struct {
	*device
	random *rand.Rand
}

func newLadder(t testing.TB, root string) *ladder {
	l := &ladder{newDevices(t, 1, root)[0], rand.New(rand.NewPCG(*seed, 4))}
	l.count("main", l.random)
	must(t, l.CreateBranch(ctx, "side", "main"))
	return l
}

// climb returns how long the two merges took.
func (l *ladder) climb(options repo.MergeOptions) time.Duration {
	l.count("main", l.random)
	l.count("side", l.random)
	old, start := l.head(), time.Now()
	l.merge("side", options)
	must(l.t, second(l.Merge(ctx, "side", old.String(), options)))
	return time.Since(start)
}

func TestBranchesThatMergeEachOtherKeepOnlyTheirLatestBases(t *testing.T) {
	t.Parallel()
	l, asked := newLadder(t, ""), 0
	must(t, l.CreateBranch(ctx, "idle", "main"))
	counting := repo.MergeOptions{Resolve: func(c repo.Conflict) ([]byte, error) {
		if c.Virtual {
			asked++
		}
		return addBoth(c)
	}}
	for range 500 {
		asked = 0
		l.climb(counting)
	}
	if asked == 0 || asked > 4 {
		t.Errorf("the last round asked about %d conflicts between bases", asked)
	}
	l.keepLast(1)
	if kept := l.withData("main", "side"); kept > 10 {
		t.Errorf("%d commits have their data", kept)
	}

	// A clone can go on too, though it gets none of the expired commits.
	must(t, second(l.Push(ctx, l.dir+".remote", repo.PushOptions{})))
	for _, url := range []string{l.dir + ".remote", l.dir} {
		clone, err := repo.Clone(ctx, url, t.TempDir(), repo.CloneOptions{})
		must(t, err)
		copied := &ladder{&device{Repo: clone, t: t, name: l.name, counted: l.counted}, l.random}
		copied.climb(adding)
		expectAllCounted(t, []*device{copied.device})
		must(t, clone.Close())
	}

	checked := adding
	checked.Check = func(_, _, _, _ *repo.WorkingSet) error { return nil }
	l.climb(checked)
	expectAllCounted(t, []*device{l.device})
}

func TestKeptBaseOfAnotherResolverIsNotUsed(t *testing.T) {
	basesSeen := func(earlier repo.MergeOptions) (seen []string) {
		l := newLadder(t, "")
		l.climb(adding)
		l.climb(adding)
		// This merge is given up, but its virtual base is kept.
		earlier.NoCommit, earlier.Prefer = true, repo.Ours
		l.count("main", l.random)
		l.merge("side", earlier)
		must(t, l.AbortMerge(ctx, "main"))
		l.count("side", l.random)
		l.merge("side", repo.MergeOptions{Resolve: func(c repo.Conflict) ([]byte, error) {
			if !c.Virtual {
				seen = append(seen, string(c.Base))
			}
			return addBoth(c)
		}})
		l.total("main")
		return seen
	}
	want := basesSeen(adding)
	taking := repo.MergeOptions{Resolve: func(c repo.Conflict) ([]byte, error) { return c.Ours, nil }}
	for _, earlier := range []repo.MergeOptions{taking, {}} {
		if got := basesSeen(earlier); len(got) == 0 || !slices.Equal(got, want) {
			t.Errorf("the conflicts had the bases %q, not %q", got, want)
		}
	}
}

func TestKeptBasesGoWithTheirBranches(t *testing.T) {
	r := newRig(t)
	r.commitKey("k", "v")
	must(t, errors.Join(gc(r.Repo, true), r.CreateBranch(ctx, "x", "main"), r.CreateBranch(ctx, "y", "main")))
	before := diskBytes(t, r.Repo)
	for round := range 3 {
		for i, branch := range []string{"x", "y"} {
			must(t, errors.Join(put(r.Repo, branch, branch, noise(2*round+i, 20_000)), commit(r.Repo, branch)))
		}
		old, err := r.Resolve(ctx, "x")
		must(t, errors.Join(err, second(r.Merge(ctx, "x", "y", repo.MergeOptions{})), second(r.Merge(ctx, "y", old.ID.String(), repo.MergeOptions{}))))
	}
	must(t, errors.Join(second(r.DiscardBranch(ctx, "x")), second(r.DiscardBranch(ctx, "y")), gc(r.Repo, true)))
	if after := diskBytes(t, r.Repo); after > before+5000 {
		t.Errorf("the store had %d bytes, and has %d", before, after)
	}
}

func TestCloneOfABusyStoreIsOneOfItsStatesAndChangesNoByte(t *testing.T) {
	d, random := newDevices(t, 1, t.TempDir())[0], rand.New(rand.NewPCG(*seed, 5))
	work := func() {
		d.count("main", random)
		d.keepLast(1)
	}
	work()
	want := d.total("main")
	// The source commits and collects in the middle of the clone.
	clone, err := repo.Clone(ctx, d.dir, t.TempDir(), repo.CloneOptions{Progress: func(store.Progress) { work() }})
	must(t, err)
	defer clone.Close()
	copied := &device{Repo: clone, t: t}
	if got := copied.total("main"); got != want || d.total("main") == want {
		t.Errorf("the clone has %d, not %d, or the source has stood still", got, want)
	}

	before := filesIn(t, d.dir)
	must(t, second(clone.Pull(ctx, "", repo.PullOptions{})))
	copied.verify()
	if copied.total("main") != d.counted || !maps.Equal(before, filesIn(t, d.dir)) {
		t.Error("the pull has missed something, or has changed the source")
	}
}

func TestCloneOfALazyCloneLeavesEvenItsCacheAlone(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	for _, letter := range "ABCDEFGHIJKLMNOPQRSTUVWX" {
		r.load("main", "t", string(letter))
	}
	must(t, r.push(url))
	lazy := cloneOf(t, url, true)
	before := filesIn(t, lazy.dir)
	cloneOf(t, lazy.dir, false).expectSame(r)
	if !maps.Equal(before, filesIn(t, lazy.dir)) {
		t.Error("the source has changed")
	}
}

// filesIn returns the contents of all files below a folder.
func filesIn(t testing.TB, dir string) map[string]string {
	files := map[string]string{}
	names, err := vfs.For(dir).List(dir)
	must(t, err)
	for _, name := range names {
		path := filepath.Join(dir, name)
		if data, err := vfs.ReadFile(vfs.For(dir), path); err == nil {
			files[path] = string(data)
		} else {
			maps.Copy(files, filesIn(t, path))
		}
	}
	return files
}

func median(times []time.Duration) float64 {
	return float64(slices.Sorted(slices.Values(times))[len(times)/2].Microseconds())
}

// BenchmarkSync times two devices that fetch from each other's folders and merge. Each round
// ends with a collection, which is not timed.
func BenchmarkSync(b *testing.B) {
	for name, options := range map[string]repo.MergeOptions{"symmetric": bothAdding, "plain": adding} {
		b.Run(name, func(b *testing.B) {
			all, random := newDevices(b, 2, b.TempDir()), rand.New(rand.NewPCG(1, 1))
			var times []time.Duration
			for range 2025 {
				for _, d := range all {
					d.count("main", random)
					d.keepLast(1)
				}
				start := time.Now()
				syncAtOnce(all[0], all[1], options)
				times = append(times, time.Since(start))
			}
			expectAllCounted(b, all)
			early, late := median(times[75:125]), median(times[1975:])
			b.ReportMetric(early, "µs-in-round-100")
			b.ReportMetric(late, "µs-in-round-2000")
			b.ReportMetric(late/early, "ratio")
			b.ReportMetric(float64(all[0].withData("main")), "commits-with-data")
		})
	}
}

func BenchmarkLadder(b *testing.B) {
	l := newLadder(b, b.TempDir())
	var times []time.Duration
	for range 1010 {
		times = append(times, l.climb(adding)/2)
	}
	b.ReportMetric(median(times[5:15]), "µs-in-round-10")
	b.ReportMetric(median(times[990:]), "µs-in-round-1000")
}

// BenchmarkBraid has random pairs of 40 branches merge each other at once.
func BenchmarkBraid(b *testing.B) {
	l := newLadder(b, b.TempDir())
	for i := range 40 {
		must(b, l.CreateBranch(ctx, fmt.Sprint("b", i), "main"))
	}
	var times []time.Duration
	for range 1000 {
		pair := l.random.Perm(40)
		x, y := fmt.Sprint("b", pair[0]), fmt.Sprint("b", pair[1])
		l.count(x, l.random)
		l.count(y, l.random)
		old, err := l.Resolve(ctx, x)
		start := time.Now()
		must(b, errors.Join(err, second(l.Merge(ctx, x, y, adding)), second(l.Merge(ctx, y, old.ID.String(), adding))))
		times = append(times, time.Since(start)/2)
		l.total(x)
	}
	b.ReportMetric(median(times[475:525]), "µs-in-round-500")
	b.ReportMetric(median(times[950:]), "µs-in-round-1000")
}
