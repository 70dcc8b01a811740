package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A circle is several stores around one remote, with what each commit must hold.
type circle struct {
	*objectStore
	random    *rand.Rand
	members   []*member
	contents  map[chunks.Address]data
	acked     map[string][]chunks.Address // by branch, since it was last deleted or forced
	upsets    int                         // how many calls have begun that do that
	upsetting int                         // and have not ended
	outcomes  map[string]int
}

// A member is one of those stores.
type member struct {
	*rig
	*circle
	line     *line
	kind     string
	busy     bool
	readable map[chunks.Address]bool // what a store that is not lazy has been able to read
}

func TestStoresAroundARemoteAgainstTheModel(t *testing.T) {
	for n := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed=", *seed+n), func(t *testing.T) {
			t.Parallel()
			w := &circle{
				objectStore: newObjectStore(t), random: rand.New(rand.NewPCG(*seed+n, 1)),
				contents: map[chunks.Address]data{}, acked: map[string][]chunks.Address{}, outcomes: map[string]int{},
			}
			first, _ := w.join()
			must(t, errors.Join(first.open(), first.push(objectsURL)))
			for i, kind := range []string{"full", "full", "lazy", "offloaded", "offloaded"} {
				m := &member{circle: w, kind: kind, readable: map[chunks.Address]bool{}}
				m.rig, m.line = w.clone(kind == "lazy")
				m.clock.Add(int64(i%3) * 72) // Their clocks differ by days.
				w.members = append(w.members, m)
			}
			for step := 1; step <= 150 && !t.Failed(); step++ {
				if w.step(0); step%50 == 0 {
					w.check()
				}
			}
			if t.Log(w.outcomes); len(w.deleted) == 0 || w.outcomes["push"] == 0 {
				t.Error("nothing was pushed, or nothing deleted")
			}
		})
	}
}

// step has one store do one thing. Between any two of its requests it may stall while days pass
// and others work, lose a reply, or die.
func (w *circle) step(depth int) {
	m := w.members[w.random.IntN(len(w.members))]
	if m.busy {
		return
	}
	countdown, mishap, dead := w.random.IntN(1+w.random.IntN(40)), w.random.IntN(5), false
	m.busy, m.line.hook = true, func(r request) error {
		if countdown--; dead || countdown == -1 && mishap == 0 {
			dead = true
			return errCut
		} else if countdown == -1 && mishap == 1 && r.done {
			return errCut
		} else if countdown == -1 && depth < 2 {
			for range 1 + w.random.IntN(8) {
				w.members[w.random.IntN(len(w.members))].clock.Add(30)
				w.step(depth + 1)
			}
		}
		return nil
	}
	name, err := m.act()
	if m.busy, m.line.hook = false, nil; dead {
		m.close()
		must(w.t, m.open())
	}
	refusals := []error{errCut, repo.ErrNotFastForward, repo.ErrExists}
	if m.kind == "lazy" && err != nil && strings.Contains(err.Error(), "collected on the remote") || slices.ContainsFunc(refusals, func(e error) bool { return errors.Is(err, e) }) {
		name += " refused"
	} else if text := fmt.Sprint(err); strings.Contains(text, "the data of commit") || strings.Contains(text, `branch "`) && errors.Is(err, chunks.ErrNotFound) {
		name += " impossible"
	} else if err != nil {
		w.t.Errorf("%s in a %s store: %v", name, m.kind, err)
	}
	w.outcomes[name]++
	m.learn()
}

func (m *member) act() (string, error) {
	random := m.random
	m.clock.Add(1)
	branch := []string{"main", "main", "a", "b"}[random.IntN(4)]
	switch n := random.IntN(26); {
	case n < 7:
		return "commit", m.commit(branch)
	case n < 12:
		return "push", m.send(repo.PushOptions{})
	case n < 17:
		_ = m.Checkout(ctx, branch) // if it has that
		return "pull", second(m.Pull(ctx, "", repo.PullOptions{Merge: repo.MergeOptions{Prefer: repo.Theirs}}))
	case n == 17:
		back, err := m.Resolve(ctx, fmt.Sprint("main~", random.IntN(3)))
		if err != nil {
			return "nothing", nil
		}
		return "branch", m.CreateBranch(ctx, branch, back.ID.String())
	case n == 18 && branch != "main":
		m.upsets, m.upsetting = m.upsets+1, m.upsetting+1
		defer func() { m.upsetting-- }()
		delete(m.acked, branch)
		if random.IntN(3) == 0 {
			return "force", m.send(repo.PushOptions{Branches: []string{branch}, Force: true})
		}
		return "delete", m.pushDelete(branch)
	case n == 19 && random.IntN(2) == 0:
		clear(m.readable)
		return "prune", prune(m.Repo, 1+random.IntN(4), 0)
	case n <= 20:
		return "gc", gc(m.Repo, random.IntN(2) == 0)
	case n <= 22 && m.kind == "offloaded":
		return "offload", second(m.Offload(ctx, 1+random.IntN(2), store.TransferOptions{}))
	}
	options := store.RemoteGCOptions{Grace: []time.Duration{store.NoGrace, 24 * time.Hour}[random.IntN(2)], MaxUnused: []float64{-1, 30}[random.IntN(2)]}
	return "collect", second(m.GCRemote(ctx, repo.Retention{KeepLast: random.IntN(4)}, options))
}

// commit writes one of a few values, so that chunks are much alike, and come again.
func (m *member) commit(branch string) error {
	head, err := m.Resolve(ctx, branch)
	if err != nil {
		return nil
	}
	entries := data{}
	maps.Copy(entries, m.contents[head.ID])
	id, err := m.Apply(ctx, branch, repo.CommitOptions{}, func(ws *repo.WorkingSet) error {
		all, err := ws.Map("m")
		for n := 1 + m.random.IntN(6); n > 0 && err == nil; n-- {
			key := m.random.IntN(30)
			value := noise(key, 600) + noise(m.random.IntN(3), 20)
			entries[fmt.Sprint(key)], err = value, all.Put(fmt.Append(nil, key), []byte(value))
		}
		return err
	})
	if m.contents[id] = entries; errors.Is(err, repo.ErrNoChanges) {
		return nil
	}
	return err
}

func (m *member) send(options repo.PushOptions) error {
	upsets := m.upsets
	report, err := m.Push(ctx, "", options)
	for _, r := range report.Refs {
		if err == nil && r.Skipped == "" && m.upsets == upsets && m.upsetting == 0 {
			m.acked[r.Name] = append(m.acked[r.Name], r.To)
		}
	}
	return err
}

func read(r *rig, id chunks.Address) (entries data, err error) {
	err = r.ViewAt(ctx, id.String(), func(ws *repo.WorkingSet) error {
		entries, err = contents(ws)
		return err
	})
	return entries, err
}

// logOf returns the commits of all branches.
func logOf(r *rig) map[chunks.Address]repo.Commit {
	all := map[chunks.Address]repo.Commit{}
	branches, err := r.Branches(ctx)
	must(r.t, err)
	for _, b := range branches {
		for c, err := range r.Log(ctx, b.Name) {
			must(r.t, err)
			all[c.ID] = c
		}
	}
	return all
}

// learn notes what a merge has made, and what the store now owes.
func (m *member) learn() {
	for id, c := range logOf(m.rig) {
		if _, known := m.contents[id]; !known && !c.Expired {
			if entries, err := read(m.rig, id); err == nil {
				m.contents[id] = entries
			}
		}
		if m.readable[id] && c.Expired {
			m.circle.t.Errorf("in a %s store, %s has expired unasked", m.kind, id.Short())
		}
		m.readable[id] = !c.Expired && m.kind != "lazy"
	}
}

func (w *circle) expect(r *rig, who string, id chunks.Address) {
	got, err := read(r, id)
	if want, known := w.contents[id]; err != nil || known && !maps.Equal(got, want) {
		w.t.Errorf("%s reads %s wrongly: %v", who, id.Short(), err)
	}
}

func (w *circle) check() {
	fresh, _ := w.clone(false)
	fresh.verify()
	fresh.verifyRemote()
	there := logOf(fresh)
	for id, c := range there {
		if !c.Expired {
			w.expect(fresh, "a fresh clone", id)
		}
	}
	for branch, ids := range w.acked {
		for c, err := range fresh.Log(ctx, branch) {
			must(w.t, err)
			ids = slices.DeleteFunc(ids, func(id chunks.Address) bool { return id == c.ID })
		}
		if len(ids) > 0 {
			w.t.Errorf("the push of %s to %s is lost", ids[0].Short(), branch)
		}
		delete(w.acked, branch)
	}
	for _, m := range w.members {
		m.close()
		must(w.t, m.open())
		for id, c := range logOf(m.rig) {
			remote, isThere := there[id]
			if _, err := read(m.rig, id); m.kind == "lazy" && (errors.Is(err, chunks.ErrNotFound) || !isThere || remote.Expired) && strings.Contains(fmt.Sprint(err), "collected on the remote") {
				continue
			} else if !c.Expired {
				w.expect(m.rig, "a "+m.kind+" store", id)
			}
		}
		if must(w.t, gc(m.Repo, true)); m.kind != "lazy" {
			m.verify()
		}
	}
}
