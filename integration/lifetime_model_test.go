package integration

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

// Each writer of a lifetime has keys of its own, and its nth write is always the same. So the
// contents of a version follow from how many writes of each it has, and a merge has the larger counts.

type writer int

const (
	desk writer = iota
	laptop
	archive
	topic // on short branches of the desk
	writerCount
)

// keysEach is how many keys a writer has. They are so few that the slowest has written them all within a month.
func keysEach() int { return 2*(*daily) + 1 }

// keyStep is prime, so that a writer comes to each of its keys in turn.
const keyStep = 1_000_003

// A version is how many writes of each writer a commit has.
type version [writerCount]int

func (v version) merge(other version) version {
	for w := range v {
		v[w] = max(v[w], other[w])
	}
	return v
}

// write returns what a writer does in its nth commit, counted from 1. An empty value deletes the key.
func (w writer) write(n int) (key, value string) {
	key = fmt.Sprintf("%d/%04d", w, n*keyStep%keysEach())
	if n > keysEach() && n%10 == 0 {
		return key, ""
	}
	return key, fmt.Sprintf("write %d, %x", n, uint64(n+int(w))*0x9e3779b97f4a7c15)
}

func (v version) contents() map[string]string {
	entries := map[string]string{}
	for w, count := range v {
		for n := max(count-keysEach()+1, 1); n <= count; n++ {
			if key, value := writer(w).write(n); value != "" {
				entries[key] = value
			}
		}
	}
	return entries
}

func (v version) holds(entries map[string]string) bool { return maps.Equal(entries, v.contents()) }

func (d *machine) readMain() (entries map[string]string, err error) {
	err = d.ViewAt(ctx, "main", func(ws *repo.WorkingSet) error {
		entries, err = contents(ws)
		return err
	})
	return entries, err
}

// A landmark is a commit that the model remembers.
type landmark struct {
	id      chunks.Address
	version version
	made    time.Time
}

// readAs returns the error of reading a revision, and fails the test if it reads as anything but v.
func (d *machine) readAs(revision string, v version) error {
	d.t.Helper()
	return d.ViewAt(ctx, revision, func(ws *repo.WorkingSet) error {
		found, err := contents(ws)
		if err == nil && !v.holds(found) {
			d.t.Fatalf("%s: %s is not version %v", d.name, revision, v)
		}
		return err
	})
}

func (d *machine) mustRead(revision string, v version) {
	d.t.Helper()
	if err := d.readAs(revision, v); err != nil {
		d.t.Fatalf("%s on day %d: %s, which is version %v: %v", d.name, d.clock.Load()/24, revision, v, err)
	}
}

// check reads what the machine must have. Anything else that the model remembers must be right, or be reported as gone.
func (l *life) check(d *machine) {
	l.t.Helper()
	d.mustRead("main", d.head)
	if d.own == desk {
		for name, v := range l.tags {
			d.mustRead(name, v)
		}
	}
	for i := 0; i < 3 && len(d.states) > 0; i++ {
		state := d.states[l.random.IntN(len(d.states))]
		if l.now().Sub(state.made) < d.keep.KeepFor {
			d.mustRead(state.id.String(), state.version)
			l.seen["a recent state"]++
		}
	}
	other := l.machines[l.random.IntN(len(l.machines))]
	if len(other.states) == 0 {
		return
	}
	state := other.states[l.random.IntN(len(other.states))]
	switch err := d.readAs(state.id.String(), state.version); {
	case errors.Is(err, chunks.ErrExpired):
		l.seen["an expired commit"]++
	case errors.Is(err, chunks.ErrNotFound):
		l.seen["a commit that is gone"]++
	default:
		must(l.t, err)
	}
}
