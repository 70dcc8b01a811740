package integration

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/testing/census"
	"github.com/gcgen/gcgen/repo"
)

// The model of remotes has several stores work at random around one remote. This file takes the
// steps. The others each have one job:
//
//   - remotemodel_ops_test.go: what a store can do, and how often it does
//   - remotemodel_places_test.go: what can happen to the remote as a whole
//   - remotemodel_horizon_test.go: how logs come to be cut, and what may follow from that
//   - remotemodel_history_test.go: what each commit must hold
//   - remotemodel_errors_test.go: which errors an operation may have, or must have
//   - remotemodel_checks_test.go: which commits each store must be able to read
//
// A transfer makes its requests in parallel, so a seed does not always take the same course.
// A failure therefore comes with the steps that led to it.

func TestStoresAroundARemoteAgainstTheModel(t *testing.T) { runCircles(t, *seeds, false) }

func TestHorizonsAroundARemoteAgainstTheModel(t *testing.T) { runCircles(t, max(*seeds/12, 1), true) }

func runCircles(t *testing.T, runs int, cutsLogs bool) {
	eachSeed(t, runs, func(t *testing.T, seed uint64) {
		w := newCircle(t, seed)
		w.cutsLogs = cutsLogs
		for round := 0; round < 4 && !t.Failed(); round++ {
			if w.cutsLogs {
				w.rollOn()
			}
			w.steps(50)
			w.check()
			w.countBlocks()
			w.upheaval()
		}
		t.Log(w.outcomes)
		if w.outcomes["push"] == 0 || w.outcomes["collect"] == 0 {
			t.Error("nothing was pushed, or nothing collected")
		}
		hadBlocks := w.outcomes["packed in a store"] > 0 && w.outcomes["packed on the remote"] > 0
		if !hadBlocks && mustPack(seed) {
			t.Error("the stores had no blocks, or the remote had none")
		}
		if w.cutsLogs && w.outcomes["horizon"] == 0 {
			t.Error("no store had a horizon")
		}
	})
}

// A circle is several stores around one remote.
type circle struct {
	t       *testing.T
	random  *rand.Rand
	members []*member
	commits ancestry

	cacheSize int64 // of each member

	url    string            // the remote's, as all members have it configured
	places map[string]*place // what is at each URL now
	backup *place            // an earlier copy of the remote

	serial      int  // for names and contents that must be new
	depth       int  // how many operations are under way
	cutsLogs    bool // its collections may set horizons
	calm        bool // no line stalls or fails
	forced      bool // there has been a forced push
	collections int  // how many of the remote have begun or ended

	diary    []string
	outcomes map[string]int
}

// A reliance says how a store depends on its remote.
type reliance string

const (
	fullStore      reliance = "full"
	lazyClone      reliance = "lazy"
	offloadedStore reliance = "offloaded"
)

// A member is one store of a circle, with what the model knows of it.
type member struct {
	*rig
	w        *circle
	name     string
	born     reliance // what it is meant to be
	reliance reliance // what it is
	attempt  *attempt // the operation under way

	plan    []string   // operations that it has resolved to do next
	topic   string     // the branch that those are about
	pending *openWrite // its open transaction

	branches map[string]chunks.Address
	tags     map[string]chunks.Address
	log      map[chunks.Address]repo.Commit // all that those lead to
	known    []chunks.Address               // all that has ever been in the log, oldest first
	dropped  []chunks.Address               // heads that it has deleted or reset

	means    map[string]int // the identity of the remote that it means at each URL
	home     *place         // where it has left data, unless it is a full store
	unpinned bool           // its pin there has been removed

	pinMayBeWider bool                    // its last offload was disturbed
	exposed       bool                    // and another store has collected since
	lost          map[chunks.Address]bool // what it had lost as a lazy clone, when it first offloaded
	mayLackBlank  bool                    // and perhaps the empty chunk of a blank commit, which no read shows
	stuck         bool                    // it has been told that the remote lacks its data
}

func newCircle(t *testing.T, seed uint64) *circle {
	w := &circle{
		t: t, random: rand.New(rand.NewPCG(seed, 1)), commits: ancestry{}, cacheSize: cacheFor(seed),
		url: objectsURL, places: map[string]*place{}, outcomes: map[string]int{},
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the steps:\n" + strings.Join(w.diary, "\n"))
		}
	})
	w.put(w.url, w.newRemote())
	w.backup = w.remote().duplicate()
	for _, born := range []reliance{fullStore, lazyClone, offloadedStore, offloadedStore} {
		w.members = append(w.members, w.newMember(born))
	}
	return w
}

// countBlocks adds the records that are packed now to the outcomes.
func (w *circle) countBlocks() {
	for _, m := range w.members {
		w.outcomes["packed in a store"] += census.Of(w.t, m.dir).Packed
	}
	for name, data := range w.remote().objects {
		if strings.HasSuffix(name, manifest.TableSuffix) {
			file, err := tablefile.Open(name, bytes.NewReader(data), int64(len(data)))
			must(w.t, err)
			w.outcomes["packed on the remote"] += file.Len() - file.Loose()
		}
	}
}

func (w *circle) next() int {
	w.serial++
	return w.serial
}

func (w *circle) oneIn(n int) bool { return w.random.IntN(n) == 0 }

func anyOf[T any](w *circle, all ...T) T { return all[w.random.IntN(len(all))] }

func anyKey[V any](w *circle, all map[string]V) string {
	return anyOf(w, slices.Sorted(maps.Keys(all))...)
}

func (w *circle) tell(format string, args ...any) {
	w.diary = append(w.diary, strings.Repeat("    ", w.depth)+fmt.Sprintf(format, args...))
}

// newMember clones the remote. A store that is to offload begins as a full or a lazy clone.
func (w *circle) newMember(born reliance) *member {
	m := &member{
		rig: newBareRig(w.t), w: w, name: fmt.Sprint("s", w.next()), born: born, reliance: fullStore,
		means: map[string]int{w.url: w.remote().identity}, lost: map[chunks.Address]bool{},
	}
	lazy := born == lazyClone || born == offloadedStore && w.oneIn(2)
	if lazy {
		m.reliance = lazyClone
		m.home = w.remote()
	}
	m.dial = m.dialPlace
	m.cacheSize = w.cacheSize
	m.clock.Add(int64(w.random.IntN(3)) * 72) // Their clocks differ by days.
	must(w.t, m.clone(w.url, lazy))
	m.learn(&attempt{})
	w.tell("%s is cloned", m)
	return m
}

func (m *member) String() string { return fmt.Sprintf("%s (%s)", m.name, m.reliance) }

// errorf fails the test. Unlike Fatal, it is safe in the goroutine of a stalled request.
func (m *member) errorf(format string, args ...any) {
	m.t.Helper()
	text := fmt.Sprintf(format, args...)
	m.w.tell("WRONG: %s %s", m, text)
	m.t.Errorf("%s %s", m, text)
}

// restart opens the store again, which ends its transaction and empties its memory.
func (m *member) restart() {
	m.pending = nil
	m.close()
	must(m.t, m.open())
}

// steps takes n steps, and replaces the stores that cannot go on.
func (w *circle) steps(n int) {
	for range n {
		w.step()
		for i, m := range w.members {
			if m.stuck && !w.calm {
				m.check()
				w.replace(i)
			}
		}
	}
}

func (w *circle) replace(i int) {
	old := w.members[i]
	w.tell("%s is given up", old)
	old.close()
	w.members[i] = w.newMember(old.born)
}

// step has one store that is not busy do one thing. Those that have a plan get more turns.
func (w *circle) step() {
	var idle []*member
	for _, m := range w.members {
		if m.attempt != nil {
			continue
		}
		idle = append(idle, m)
		if len(m.plan) > 0 {
			idle = append(idle, m, m, m, m, m)
		}
	}
	if !w.t.Failed() {
		m := anyOf(w, idle...)
		m.perform(m.choose())
	}
}

// An attempt is one operation of one store.
type attempt struct {
	name   string
	branch string
	detail string // for the diary

	mu        sync.Mutex // for what its requests change
	mishap    mishap
	countdown int  // requests and replies until the mishap
	cut       bool // a request of it has failed
	raced     bool // others have worked while it stalled

	before  attachment
	sources []chunks.Address // the commits that it takes data from
	strays  bool             // it may read what no branch or tag of the store keeps
	refusal error            // the error that it must have, if any

	failed   bool
	made     chunks.Address // its new commit, unless that is a merge
	contents data           // what that must hold
}

type mishap int

const (
	noMishap mishap = iota
	stalls          // while days pass and others work
	losesReply
	dies
)

// perform runs an operation, judges its error, and notes what has changed.
func (m *member) perform(name, branch string) {
	w := m.w
	a := &attempt{name: name, branch: branch, before: m.attachment()}
	if !w.calm {
		a.mishap = anyOf(w, noMishap, noMishap, noMishap, noMishap, stalls, stalls, losesReply, dies)
		a.countdown = 1 + w.random.IntN(1+w.random.IntN(40))
	}
	m.clock.Add(1)
	m.attempt = a
	w.depth++
	err := operations[name](m, a)
	w.depth--
	m.attempt = nil
	if errors.Is(err, errPointless) {
		return
	}
	w.tell("%s %s %s%s: %v", m, name, a.branch, a.detail, err)
	a.failed = err != nil
	m.judge(a, err)
	if a.mishap == dies && a.cut {
		m.restart()
	}
	m.learn(a)
	m.followAttachment(a, err)
}

// meet is called before each request of a store, and before each reply.
func (m *member) meet(r request) error {
	a, w := m.attempt, m.w
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.countdown--
	due := a.countdown == 0
	dead := a.mishap == dies && a.countdown <= 0
	replyLost := a.mishap == losesReply && due && r.done
	switch {
	case dead || replyLost:
		a.cut = true
		return errCut
	case a.mishap == stalls && due && w.depth < 3:
		a.raced = true
		for range 1 + w.random.IntN(6) {
			anyOf(w, w.members...).clock.Add(30)
			w.step()
		}
	}
	return nil
}
