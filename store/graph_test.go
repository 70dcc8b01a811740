package store_test

import (
	"errors"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// A graphModel knows every chunk ever written, and works out for itself which are live.
type graphModel struct {
	*fixture
	t       *rapid.T
	written []chunks.Chunk
	chunks  map[chunks.Address]chunks.Chunk
	expired map[chunks.Address]bool
	roots   store.Roots
}

func (m *graphModel) reach(roots ...chunks.Address) map[chunks.Address]bool {
	seen := map[chunks.Address]bool{}
	for len(roots) > 0 {
		a := roots[0]
		if roots = roots[1:]; !a.IsZero() && !seen[a] {
			seen[a] = true
			for _, ref := range m.chunks[a].Refs {
				if !ref.Expirable || !m.expired[a] {
					roots = append(roots, ref.Address)
				}
			}
		}
	}
	return seen
}

func (m *graphModel) stored() (all []chunks.Address) {
	snap, err := m.Snapshot()
	must(m.t, err)
	defer snap.Close()
	for _, c := range m.written {
		if ok, _ := snap.Has(ctx, c.Address()); ok {
			all = append(all, c.Address())
		}
	}
	return all
}

// write adds chunks that refer to any that the store admits to having, live or not.
func (m *graphModel) write() {
	t, known := m.t, m.stored()
	must(t, m.Update(ctx, func(tx *store.Tx) error {
		for range rapid.SampledFrom([]int{0, 1, 3, 40}).Draw(t, "chunks") {
			c := leaf(len(m.written), rapid.SampledFrom([]int{8, 1500}).Draw(t, "size"))
			for i := rapid.IntRange(0, 3).Draw(t, "refs"); i > 0 && len(known) > 0; i-- {
				to := known[len(known)-1-rapid.IntRange(0, len(known)-1).Draw(t, "to")]
				c.Refs = append(c.Refs, chunks.Ref{Address: to, Expirable: rapid.Bool().Draw(t, "expirable")})
			}
			a, err := tx.Put(ctx, c)
			must(t, err)
			m.written, m.chunks[a], known = append(m.written, c), c, append(known, a)
		}
		slices.Reverse(known)
		pick := rapid.SampledFrom(append(known, chunks.Address{}))
		a := pick.Draw(t, "expire")
		if slices.ContainsFunc(m.chunks[a].Refs, func(r chunks.Ref) bool { return r.Expirable }) {
			must(t, tx.Expire(ctx, a))
			m.expired[a] = true
		}
		for _, root := range []*chunks.Address{&m.roots.Committed, &m.roots.Working} {
			if rapid.Bool().Draw(t, "move") {
				*root = pick.Draw(t, "root")
			}
		}
		tx.SetRoots(m.roots)
		return nil
	}))
}

func (m *graphModel) collect(oldgen bool) {
	options := store.GCOptions{Oldgen: oldgen, MaxUnused: rapid.SampledFrom([]float64{0, 100}).Draw(m.t, "unused")}
	if rapid.Bool().Draw(m.t, "busy") {
		options.Progress = func(store.Progress) {
			if rapid.IntRange(0, 2).Draw(m.t, "write") == 0 {
				m.write()
			}
		}
		m.gc(options)
		return
	}
	before, files := m.stored(), m.files()
	options.DryRun = true
	plan := m.gc(options)
	if !maps.Equal(files, m.files()) {
		m.t.Fatalf("a dry run changed files")
	}
	options.DryRun = false
	done := m.gc(options)
	if plan.ChunksPromoted != done.ChunksPromoted || plan.ChunksKept != done.ChunksKept || plan.ChunksFreed != done.ChunksFreed {
		m.t.Fatalf("planned %+v, did %+v", plan, done)
	}
	live, after := m.reach(m.roots.Committed, m.roots.Working), m.stored()
	if oldgen && len(after) != len(live) || len(before)-len(after) > int(done.ChunksFreed) {
		m.t.Fatalf("of %d chunks %d are live and %d are left: %+v", len(before), len(live), len(after), done)
	}
	if stats, err := m.Stats(ctx); err != nil || stats.GCFrees > 0 || oldgen && options.MaxUnused == 0 && stats.GCOldgenFrees > 0 {
		m.t.Fatalf("garbage is left: %+v, %v", stats, err)
	}
	files = m.files()
	if m.gc(options); !maps.Equal(files, m.files()) {
		m.t.Fatalf("a second collection changed files")
	}
}

func (m *graphModel) check() {
	snap, err := m.Snapshot()
	must(m.t, err)
	defer snap.Close()
	if snap.Roots() != m.roots {
		m.t.Fatalf("the roots are %v, want %v", snap.Roots(), m.roots)
	}
	// Whatever the store admits to must be whole, live or not.
	for a := range m.reach(append(m.stored(), m.roots.Committed, m.roots.Working)...) {
		c, err := snap.Get(ctx, a)
		expired, errExpired := snap.Expired(ctx, a)
		if err = errors.Join(err, errExpired); err != nil || c.Address() != a || expired != m.expired[a] {
			m.t.Fatalf("chunk %s, expired %v: %v", a.Short(), expired, err)
		}
	}
	m.verify()
}

func TestCollectorAgainstReachability(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &graphModel{fixture: newFixture(t), t: t, chunks: map[chunks.Address]chunks.Chunk{}, expired: map[chunks.Address]bool{}}
		for range rapid.IntRange(1, 25).Draw(t, "steps") {
			[]func(){m.write, m.write, func() { m.collect(false) }, func() { m.collect(true) }, m.reopen}[rapid.IntRange(0, 4).Draw(t, "step")]()
			m.check()
		}
	})
}
