package integration

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/census"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const graceHours = 30

// A run does random things to a repository and to its model.
type run struct {
	*rig
	random    *rand.Rand
	cutsLog   bool
	states    []*model // after each change that was acknowledged
	snapshots []func() // each reads what it saw when it was opened, and closes
}

func TestRandomOperationsAgainstTheModel(t *testing.T) { runModel(t, *seeds, false) }

func TestHorizonsAgainstTheModel(t *testing.T) { runModel(t, max(*seeds/6, min(*seeds, 2)), true) }

func runModel(t *testing.T, runs int, cutsLog bool) {
	eachSeed(t, runs, func(t *testing.T, seed uint64) {
		r := &run{rig: newBareRig(t), cutsLog: cutsLog, random: rand.New(rand.NewPCG(seed, 0))}
		r.cacheSize = cacheFor(seed)
		must(t, r.open())
		defer r.closeSnapshots()
		must(t, r.Configure(ctx, func(c *repo.Config) { c.Grace = graceHours * time.Hour }))
		first, err := r.Resolve(ctx, "main")
		must(t, err)
		m := &model{
			commits: map[chunks.Address]modelCommit{first.ID: {data: data{}}}, heads: map[string]chunks.Address{},
			working: map[string]data{}, tags: map[string]chunks.Address{}, spared: map[chunks.Address]int64{},
		}
		m.move("main", first.ID)
		r.states = []*model{m}
		if r.cutsLog {
			r.growLog()
		}
		var seen census.Census
		for range 120 {
			r.step()
			seen = seen.Plus(census.Of(t, r.dir))
		}
		if seen.NewgenDeltas == 0 {
			t.Error("the run had no deltas")
		}
		if seen.Packed == 0 && mustPack(seed) {
			t.Error("the run had no blocks")
		}
		must(t, r.compare(r.now()))
		r.verify()
	})
}

// growLog makes a log and cuts it. It leaves a tag from which a branch can start beyond the horizon.
func (r *run) growLog() {
	for n := range 10 {
		r.clock.Add(1)
		r.write()
		r.commit()
		if n == 1 {
			must(r.t, r.CreateTag(ctx, "tag", "main"))
			m := r.next()
			m.tags["tag"] = m.heads["main"]
		}
	}
	const keepLast, keepLog = 2, 4
	// The first report of progress comes before any commit is freed.
	check := sync.OnceFunc(func() {
		r.checkExpiry(keepLast)
		r.checkHorizons(keepLog, nil)
	})
	options := store.GCOptions{Progress: func(store.Progress) { check() }}
	must(r.t, second(r.Prune(ctx, repo.Retention{KeepLast: keepLast, KeepLog: keepLog}, options)))
	if !r.now().hasHorizon() {
		r.t.Fatal("the log has not been cut")
	}
}

func (r *run) now() *model { return r.states[len(r.states)-1] }

// next returns the model's next state, for the caller to change.
func (r *run) next() *model {
	r.states = append(r.states, r.now().clone())
	return r.now()
}

func (r *run) branch() string {
	names := slices.Sorted(maps.Keys(r.now().heads))
	return names[r.random.IntN(len(names))]
}

func (r *run) anyCommit() (chunks.Address, modelCommit) {
	all := r.now().history(r.now().roots()...)
	id := all[r.random.IntN(len(all))]
	return id, r.now().commits[id]
}

// step does one thing, and sometimes cuts the power in the middle of it.
func (r *run) step() {
	var image *faultfs.FS
	var acknowledged int
	if r.random.IntN(6) == 0 {
		countdown, random := r.random.IntN(1+r.random.IntN(60)), rand.New(rand.NewPCG(r.random.Uint64(), 0))
		r.disk.SetHook(func(op faultfs.Op) error {
			if op.Changes() {
				countdown--
				if countdown == -1 {
					image, acknowledged = r.disk.Crash(random), len(r.states)-1
				}
			}
			return nil
		})
	}
	switch n := r.random.IntN(20); {
	case n < 4:
		r.collect()
	case n == 4:
		r.openSnapshot()
	case n == 5:
		r.closeSnapshots()
		must(r.t, r.compare(r.now()))
	case n == 6:
		r.close()
		must(r.t, r.open())
	default:
		r.change()
	}
	r.disk.SetHook(nil)
	if image == nil {
		return
	}
	r.restart(image)
	must(r.t, r.open())
	r.verify()
	err := r.compare(r.states[acknowledged])
	if err != nil && acknowledged+1 < len(r.states) {
		acknowledged++
		err = r.compare(r.states[acknowledged])
	}
	must(r.t, err)
	// The crash may have come before or after a grace ended.
	r.states = r.states[:acknowledged+1]
	r.endGrace(r.now())
}

func (r *run) change() {
	r.clock.Add(1)
	[]func(){
		r.write, r.write, r.write, r.write, r.commit, r.commit, r.commit,
		r.createRef, r.createRef, r.deleteRef, r.reset, r.merge,
	}[r.random.IntN(12)]()
}

// expect checks an error against what the model foresaw, and reports success.
func (r *run) expect(err error, refusals map[error]bool) bool {
	r.t.Helper()
	refused := false
	for refusal, foreseen := range refusals {
		refused = refused || foreseen
		if foreseen && errors.Is(err, refusal) {
			return false
		}
	}
	must(r.t, err)
	if refused {
		r.t.Fatalf("no error, where the model has %v", refusals)
	}
	return true
}

func (r *run) write() {
	branch := r.branch()
	entries := maps.Clone(r.now().working[branch])
	must(r.t, r.Update(ctx, branch, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		for n := []int{1, 1, 3, 25}[r.random.IntN(4)]; n > 0 && err == nil; n-- {
			key := fmt.Sprint(r.random.IntN(40))
			// Few values, so that chunks which have become garbage are written again.
			value := noise(r.random.IntN(3), []int{0, 10, 700, 700, 2500, 17_000}[r.random.IntN(6)])
			entries[key] = value
			if value == "" {
				delete(entries, key)
				err = m.Delete([]byte(key))
			} else {
				err = m.Put([]byte(key), []byte(value))
			}
		}
		return err
	}))
	r.next().working[branch] = entries
}

func (r *run) commit() {
	branch := r.branch()
	id, err := r.Commit(ctx, branch, "")
	if r.expect(err, map[error]bool{repo.ErrNoChanges: !r.now().dirty(branch)}) {
		m := r.next()
		m.commits[id] = modelCommit{hour: r.clock.Load(), parents: []chunks.Address{m.heads[branch]}, data: m.working[branch]}
		m.move(branch, id)
	}
}

func (r *run) createRef() {
	id, c := r.anyCommit()
	name, create := fmt.Sprint("branch", r.random.IntN(3)), r.CreateBranch
	if r.random.IntN(4) == 0 {
		name, create = "tag", r.CreateTag
	}
	taken := !r.now().heads[name].IsZero() || !r.now().tags[name].IsZero()
	if !r.expect(create(ctx, name, id.String()), map[error]bool{repo.ErrExists: taken, chunks.ErrExpired: c.expired}) {
		return
	}
	if name == "tag" {
		r.next().tags[name] = id
	} else {
		r.next().move(name, id)
	}
}

func (r *run) deleteRef() {
	name, remove := r.branch(), r.DiscardBranch
	if name == "main" {
		name, remove = "tag", r.DeleteTag
	}
	id, err := remove(ctx, name)
	if r.expect(err, map[error]bool{chunks.ErrNotFound: name == "tag" && len(r.now().tags) == 0}) {
		m := r.next()
		delete(m.heads, name)
		delete(m.tags, name)
		m.spared[id] = r.clock.Load()
	}
}

func (r *run) reset() {
	branch := r.branch()
	id, c := r.anyCommit()
	if r.expect(r.Reset(ctx, branch, id.String()), map[error]bool{chunks.ErrExpired: c.expired}) {
		m := r.next()
		if m.heads[branch] != id {
			m.spared[m.heads[branch]] = r.clock.Load()
		}
		m.move(branch, id)
	}
}

func (r *run) merge() {
	branch, m, prefer := r.branch(), r.now(), repo.Ours+repo.Side(r.random.IntN(2))
	ours, theirs := m.heads[branch], m.heads[r.branch()]
	base := m.uncut().mergeBase(ours, theirs)
	if m.uncut().crissCross(ours, theirs) {
		return // The oracle of merges has those.
	}
	report, err := r.Merge(ctx, branch, theirs.String(), repo.MergeOptions{Prefer: prefer})
	if errors.Is(err, repo.ErrHorizon) && shownLog(m.keptParents).leavesDoubt(ours, theirs) {
		return
	}
	if !r.expect(err, map[error]bool{
		repo.ErrUncommitted: base != theirs && m.dirty(branch),
		chunks.ErrExpired:   m.commits[base].expired && len(m.commits[base].data) > 0,
	}) || base == theirs {
		return
	}
	m = r.next()
	if base != ours {
		merged := mergeData(m.commits[base].data, m.commits[ours].data, m.commits[theirs].data, prefer == repo.Theirs)
		m.commits[report.Head], theirs = modelCommit{hour: r.clock.Load(), parents: []chunks.Address{ours, theirs}, data: merged}, report.Head
	}
	m.move(branch, theirs)
}

func (r *run) endGrace(m *model) {
	maps.DeleteFunc(m.spared, func(_ chunks.Address, dropped int64) bool { return r.clock.Load()-dropped >= graceHours })
}

// collect makes changes between each pair of a collection's steps.
func (r *run) collect() {
	r.endGrace(r.now())
	keep, prepared := r.random.IntN(8)-4, false
	options := store.GCOptions{Oldgen: r.random.IntN(2) == 0, MaxUnused: float64(r.random.IntN(2) * 60)}
	options.Repack = options.Oldgen && keep%3 == 0
	retention := repo.Retention{KeepLast: keep}
	if r.cutsLog {
		retention.KeepLog = r.random.IntN(5)
	}
	bases := r.knownBases()
	options.Progress = func(store.Progress) {
		if !prepared && keep > 0 {
			r.checkExpiry(keep)
			r.checkHorizons(retention.KeepLog, bases)
		}
		for prepared = true; r.random.IntN(2) == 0; {
			r.change()
		}
	}
	if keep > 0 {
		must(r.t, second(r.Prune(ctx, retention, options)))
	} else {
		must(r.t, second(r.GC(ctx, options)))
	}
}

func (r *run) checkExpiry(last int) {
	m := r.now().clone()
	kept := m.retained(last)
	for _, id := range m.history(m.roots()...) {
		actual, err := r.Resolve(ctx, id.String())
		must(r.t, err)
		c := m.commits[id]
		keep := slices.Contains(kept, id)
		mayStay := !keep && m.forks(id)
		if !c.expired && actual.Expired == keep && !mayStay {
			r.t.Fatalf("keeping the last %d, commit %s has expired: %v", last, id.Short(), actual.Expired)
		}
		c.expired = c.expired || actual.Expired
		m.commits[id] = c
	}
	r.states = append(r.states, m)
}

// knownBases returns the merge bases of each pair of branches, unless a horizon hides them.
func (r *run) knownBases() map[[2]string]string {
	known := map[[2]string]string{}
	for ours := range r.now().heads {
		for theirs := range r.now().heads {
			bases, err := r.MergeBases(ctx, ours, theirs)
			if errors.Is(err, repo.ErrHorizon) {
				continue
			}
			must(r.t, err)
			for _, c := range bases {
				known[[2]string{ours, theirs}] += c.ID.String()
			}
		}
	}
	return known
}

// checkHorizons learns where the log has been cut, in the same transaction as the last expiry.
// It fails if the log has lost a commit that it must keep, or one of some merge bases.
func (r *run) checkHorizons(keepLog int, bases map[[2]string]string) {
	m := r.now()
	before := m.clone()
	for _, id := range before.history(m.roots()...) {
		actual, err := r.Resolve(ctx, id.String())
		must(r.t, err)
		c := m.commits[id]
		if actual.Horizon != c.horizon && (c.horizon || keepLog == 0) {
			r.t.Fatalf("keeping a log of %d, commit %s is a horizon: %v", keepLog, id.Short(), actual.Horizon)
		}
		c.horizon = actual.Horizon
		m.commits[id] = c
	}
	for name, head := range m.heads {
		left := m.history(head)
		for i, id := range before.history(head) {
			keepsItself := m.tags["tag"] == id || m.spared[id] != 0
			needed := i < keepLog || !m.commits[id].expired && !keepsItself
			cut := !slices.Contains(left, id) || m.commits[id].horizon != before.commits[id].horizon
			if needed && cut {
				r.t.Fatalf("keeping a log of %d, branch %s has lost commit %s", keepLog, name, id.Short())
			}
		}
	}
	after := r.knownBases()
	for pair, base := range bases {
		if after[pair] != base {
			r.t.Fatalf("keeping a log of %d, the base of %v has changed from %s to %q", keepLog, pair, base, after[pair])
		}
	}
}

func holds(want data) func(*repo.WorkingSet) error {
	return func(ws *repo.WorkingSet) error {
		got, err := contents(ws)
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("%d entries differ from the model's %d", len(got), len(want))
		}
		return err
	}
}

func (r *run) openSnapshot() {
	branch := r.branch()
	check := holds(r.now().working[branch])
	resume, _ := iter.Pull(func(pause func(error) bool) {
		pause(r.View(ctx, branch, func(ws *repo.WorkingSet) error {
			pause(nil)
			return check(ws)
		}))
	})
	_, _ = resume()
	r.snapshots = append(r.snapshots, func() {
		if err, _ := resume(); err != nil {
			r.t.Errorf("an old snapshot: %v", err)
		}
		_, _ = resume()
	})
}

func (r *run) closeSnapshots() {
	for _, finish := range r.snapshots {
		finish()
	}
	r.snapshots = nil
}

func (r *run) compare(m *model) error {
	branches, errBranches := r.Branches(ctx)
	tags, errTags := r.Tags(ctx)
	err := errors.Join(errBranches, errTags)
	tagMoved := len(tags) > 0 && tags[0].Commit != m.tags["tag"]
	if len(branches) != len(m.heads) || len(tags) != len(m.tags) || tagMoved {
		return fmt.Errorf("there are %v and %v, and the model has %v and %v: %w", branches, tags, m.heads, m.tags, err)
	}
	for _, b := range branches {
		if b.Head != m.heads[b.Name] || b.Uncommitted != m.dirty(b.Name) {
			return fmt.Errorf("the model differs from %+v", b)
		}
		err = errors.Join(err, r.View(ctx, b.Name, holds(m.working[b.Name])))
	}
	m = m.clone()
	r.endGrace(m)
	for _, id := range m.history(m.roots()...) {
		c := m.commits[id]
		var want error
		if c.expired {
			want = chunks.ErrExpired
		}
		if read := r.ViewAt(ctx, id.String(), holds(c.data)); !errors.Is(read, want) {
			return fmt.Errorf("commit %s, expired %v: %w", id.Short(), c.expired, read)
		}
		if actual, err := r.Resolve(ctx, id.String()); err != nil || actual.Horizon != c.horizon {
			return fmt.Errorf("commit %s, horizon %v: %w", id.Short(), c.horizon, err)
		}
	}
	return err
}
