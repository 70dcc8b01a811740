package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const (
	day = 24 * time.Hour

	keptLog        = 30 * day // everywhere
	keptOnRemote   = 14 * day
	remembered     = 45 * day // by the model
	longestAbsence = 5        // days
)

// A life is three stores that share a remote, day after day. `make lifetime` runs five years of it.
type life struct {
	t      *testing.T
	random *rand.Rand
	day    int

	machines []*machine
	remote   *rig // only its disk is used
	url      string

	// The model.
	onRemote version
	tags     map[string]version

	seen    tally
	commits int
	chronicle
}

// A machine is one of the stores. The desk keeps a week, the laptop has a budget and does not sync
// its writes, and the archive is offloaded.
type machine struct {
	*rig
	name string
	own  writer
	keep repo.Retention

	head      version
	synced    int        // of its own writes
	states    []landmark // some of the heads that it has had
	awayUntil int
}

func (l *life) now() time.Time { return l.machines[desk].options().Now() }

func (l *life) newMachine(name string, own writer, keep repo.Retention) *machine {
	d := &machine{rig: newBareRig(l.t), name: name, own: own, keep: keep}
	d.adjust = func(options *repo.Options) {
		options.NoSync = own == laptop
		options.Store.JournalSize = int64(*daily) << 11
		options.Store.TableSize = int64(*daily) << 13
		// A cache in which no store fits packs as for a large one.
		options.Store.CacheSize = []int64{desk: 1 << 20, laptop: 0, archive: 1 << 20}[own]
	}
	if own == desk {
		must(l.t, errors.Join(d.open(), d.push(l.url)))
	} else {
		must(l.t, d.clone(l.url, false))
	}
	d.keep.KeepLogFor = keptLog
	must(l.t, errors.Join(d.Configure(ctx, func(c *repo.Config) { c.Retention = d.keep }), d.Sync(ctx)))
	return d
}

func newLife(t *testing.T, seed uint64) *life {
	l := &life{t: t, random: rand.New(rand.NewPCG(seed, 0)), remote: newBareRig(t), tags: map[string]version{}, seen: tally{}}
	l.url = l.remote.dir
	l.machines = []*machine{
		desk:    l.newMachine("desk", desk, repo.Retention{KeepFor: 7 * day}),
		laptop:  l.newMachine("laptop", laptop, repo.Retention{MaxSize: 200<<10 + int64(*daily)*9<<10}),
		archive: l.newMachine("archive", archive, repo.Retention{KeepFor: 10 * day}),
	}
	return l
}

// commit makes the next write of a writer on a branch, which is at version v.
func (l *life) commit(d *machine, branch string, w writer, v *version) {
	key, value := w.write(v[w] + 1)
	start := time.Now()
	id, err := d.Apply(ctx, branch, repo.CommitOptions{Message: "A change", AllowEmpty: true}, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		if err != nil {
			return err
		}
		if value == "" {
			return m.Delete([]byte(key))
		}
		return m.Put([]byte(key), []byte(value))
	})
	l.commitTimes = append(l.commitTimes, time.Since(start))
	must(l.t, err)
	v[w]++
	l.commits++
	if branch == "main" && l.random.IntN(*daily) < 6 {
		d.states = append(d.states, landmark{id, *v, l.now()})
	}
}

// work makes some commits on main, and collects when that is due.
func (l *life) work(d *machine, commits int) {
	for n := range commits {
		l.commit(d, "main", d.own, &d.head)
		if n%50 == 0 {
			l.collectIfDue(d)
		}
	}
}

func (l *life) collectIfDue(d *machine) {
	l.noteDisk()
	report, _, err := d.GCIfDue(ctx, nil)
	must(l.t, err)
	if len(report.Horizons) > 0 {
		l.seen["a horizon on the "+d.name]++
	}
	if len(report.Expired) > 0 {
		l.seen["an expiry on the "+d.name]++
	}
}

// workOnATopic commits on a branch of the desk and on main, and then brings the two together.
func (l *life) workOnATopic(commits int) {
	d := l.machines[desk]
	name, v := fmt.Sprint("topic-", l.day), d.head
	must(l.t, d.CreateBranch(ctx, name, "main"))
	for range commits {
		l.commit(d, name, topic, &v)
	}
	l.work(d, 1)
	d.mustRead(name, v)
	switch l.random.IntN(4) {
	case 0:
		must(l.t, second(d.Rebase(ctx, name, "main", repo.MergeOptions{})))
		l.seen["a rebase"]++
	case 1:
		must(l.t, second(d.Squash(ctx, name, "main~1", repo.CommitOptions{Message: "A topic"})))
		l.seen["a squash"]++
	case 2:
		must(l.t, second(d.Push(ctx, "", repo.PushOptions{Branches: []string{name}})))
		must(l.t, d.pushDelete(name))
		l.seen["a branch on the remote"]++
	}
	must(l.t, second(d.Merge(ctx, "main", name, repo.MergeOptions{})))
	must(l.t, second(d.DeleteBranch(ctx, name)))
	d.head = d.head.merge(v)
}

func (l *life) sync(d *machine) {
	if err := errors.Join(d.pull(), d.push("")); err != nil {
		l.t.Fatalf("the %s cannot sync on day %d: %v", d.name, l.day, err)
	}
	d.head = d.head.merge(l.onRemote)
	l.onRemote = d.head
	d.synced = d.head[d.own]
	l.collectIfDue(d)
}

// tag tags the desk's head, and deletes the tag of two months ago.
func (l *life) tag() {
	d := l.machines[desk]
	name, old := fmt.Sprint("day-", l.day), fmt.Sprint("day-", l.day-60)
	must(l.t, d.CreateTag(ctx, name, "main"))
	l.tags[name] = d.head
	if _, there := l.tags[old]; !there {
		return
	}
	delete(l.tags, old)
	must(l.t, second(d.Push(ctx, "", repo.PushOptions{DeleteTags: []string{old}})))
	for _, d := range l.machines {
		must(l.t, second(d.DeleteTag(ctx, old)))
	}
	must(l.t, l.machines[laptop].Sync(ctx))
}

func (l *life) collectRemote() {
	d := l.machines[desk]
	options := store.RemoteGCOptions{Now: l.now, Repack: l.random.IntN(10) == 0}
	report, err := d.GCRemote(ctx, repo.Retention{KeepFor: keptOnRemote, KeepLogFor: keptLog}, options)
	must(l.t, err)
	if len(report.Horizons) > 0 {
		l.seen["a horizon on the remote"]++
	}
}

func (l *life) liveADay() {
	l.day++
	l.remote.disk.SyncAllDirs()
	for _, d := range l.machines {
		d.clock.Add(24)
		d.disk.SyncAllDirs()
		d.states = slices.DeleteFunc(d.states, func(s landmark) bool { return l.now().Sub(s.made) > remembered })
	}
	l.work(l.machines[desk], *daily*5/10)
	l.workOnATopic(*daily / 10)
	l.work(l.machines[laptop], *daily*3/10)
	l.work(l.machines[archive], *daily/10)
	if l.day%30 == 0 {
		l.tag()
	}
	for _, i := range l.random.Perm(len(l.machines)) {
		d := l.machines[i]
		l.meetMishaps(d)
		if l.day > d.awayUntil {
			l.sync(d)
			if d.own == laptop && l.random.IntN(10) == 0 {
				d.awayUntil = l.day + longestAbsence
			}
		}
		l.check(d)
	}
	if l.day%7 == 0 {
		must(l.t, second(l.machines[archive].Offload(ctx, 5, store.TransferOptions{})))
		l.collectRemote()
	}
	l.noteDisk()
}

// checkFromOutside has a newcomer clone the remote, and verifies all four.
func (l *life) checkFromOutside() {
	newcomer := &machine{rig: &rig{t: l.t, disk: l.remote.disk, dir: filepath.Join(l.remote.disk.Root, "newcomer")}, name: "a new clone"}
	must(l.t, newcomer.clone(l.url, l.random.IntN(2) == 0))
	newcomer.mustRead("main", l.onRemote)
	newcomer.close()
	removeFolder(l.t, newcomer.dir)
	for _, d := range l.machines {
		d.verify()
	}
	l.machines[desk].verifyRemote()
}

func TestLifetime(t *testing.T) {
	long(t)
	const periods = 10
	l := newLife(t, *seed)
	for period := 1; period <= periods; period++ {
		for l.day < *days*period/periods {
			l.liveADay()
		}
		l.checkFromOutside()
		l.endPeriod()
		t.Logf("day %d of %d", l.day, *days)
	}
	t.Logf("\n%s\n%v", l.table(), l.seen)
	if *chart != "" {
		l.writeChart(*chart)
	}
	// In a short life, chance may leave out a rare situation, or lift a few peaks in a row. It does not with the first seed.
	isShort := *days < 3*365
	if isShort && *seed != 1 {
		return
	}
	l.checkFlat()
	for _, situation := range []string{
		"a recent state", "an expired commit", "a commit that is gone", "a rebase", "a squash", "a branch on the remote",
		"a horizon on the desk", "a horizon on the laptop", "a horizon on the archive", "a horizon on the remote",
		"an expiry on the laptop", "a power loss", "commits that a power loss took", "a repair",
	} {
		if l.seen[situation] == 0 {
			t.Errorf("there has never been %s", situation)
		}
	}
}
