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

// situations are those that the default seeds must have met.
var situations = []string{
	"two bases", "three bases or more", "nested bases", "a disputed value", "a disputed table",
	"a map", "keyed rows", "keyed rows and columns", "keyless rows", "keyless rows and columns",
	"an index", "their order of columns", "a dropped and edited column", "a deleted and edited row",
	"a dropped table", "a changed key", "an empty row", "a refusal", "a fast-forward",
	"a renamed column", "a renamed keyless column", "a renamed key", "swapped names", "an unclear rename",
	"a pending merge committed", "a pending merge aborted", "several bases after pruning",
	"a kept base in place of expired ones",
}

// A story is a random history, told to a repository and to the oracle.
type story struct {
	editor
	t        *testing.T
	r        *repo.Repo
	now      time.Time
	branches []string
	heads    map[string]*node
	nodes    []*node
	seen     tally

	justPruned bool
}

func TestMergesAgainstTheOracle(t *testing.T) {
	t.Parallel()
	seen, finished := tally{}, 0
	for n := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed=", *seed+n), func(t *testing.T) {
			s := newStory(t, *seed+n, seen)
			s.emptyARow()
			for range 150 {
				s.step()
			}
			report, err := s.r.Verify(ctx, store.VerifyOptions{})
			must(t, err)
			if len(report.Problems) > 0 {
				t.Fatalf("verify: %+v", report.Problems)
			}
			finished++
		})
	}
	t.Log(seen)
	for _, situation := range situations {
		if *seed == 1 && finished >= 4 && seen[situation] == 0 {
			t.Errorf("no history had %s", situation)
		}
	}
}

func newStory(t *testing.T, seed uint64, seen tally) *story {
	s := &story{
		editor: editor{rand.New(rand.NewPCG(seed, 0)), []int{5, 20, 45}[seed%3]},
		t:      t, now: time.Unix(1e9, 0), heads: map[string]*node{}, seen: seen,
		branches: []string{"main", "b", "c", "d", "e"}[:3+seed/3%3],
	}
	var err error
	s.r, err = repo.Open("", &repo.Options{InMemory: true, NoAutoGC: true, Now: func() time.Time { return s.now }})
	must(t, err)
	t.Cleanup(func() { must(t, s.r.Close()) })
	first := objects{}
	for _, name := range objectNames {
		first[name] = s.create(name)
		s.write("main", name, first[name])
	}
	s.commit("main", first)
	for _, branch := range s.branches[1:] {
		must(t, s.r.CreateBranch(ctx, branch, "main"))
		s.heads[branch] = s.heads["main"]
	}
	return s
}

// emptyARow merges two sides that each cleared one of the two cells of a row. Random
// edits seldom do that.
func (s *story) emptyARow() {
	setRow := func(branch string, row cells) {
		data := maps.Clone(s.heads[branch].objects)
		o := data["keyed"]
		o.rows = append(slices.Clone(o.rows), row)
		data["keyed"] = o.tidy()
		s.now = s.now.Add(time.Minute)
		s.write(branch, "keyed", data["keyed"])
		s.commit(branch, data, s.heads[branch])
	}
	setRow("main", cells{"a": "v", "b": "w"})
	must(s.t, second(s.r.Merge(ctx, "b", "main", repo.MergeOptions{})))
	s.heads["b"] = s.heads["main"]
	setRow("main", cells{"a": "v"})
	setRow("b", cells{"b": "w"})
	s.merge("main", s.heads["b"])
}

func (s *story) step() {
	s.now = s.now.Add(time.Minute)
	branch := pick(s.editor, s.branches...)
	other := s.heads[pick(s.editor, only(s.branches, func(b string) bool { return b != branch })...)]
	switch n := s.IntN(100); {
	case n < 45:
		if data := s.change(branch, s.heads[branch].objects); fmt.Sprint(data) != fmt.Sprint(s.heads[branch].objects) {
			s.commit(branch, data, s.heads[branch])
		}
	case n < 50:
		s.climb(branch)
	case n < 55:
		s.merge(branch, other)
	case n < 97:
		// Merging what another branch was a while ago makes histories cross.
		if news := only(other.history(), func(n *node) bool { return !s.heads[branch].ancestors[n] }); len(news) > 0 {
			s.merge(branch, pick(s.editor, news...))
		}
	default:
		possible := s.possibleMerges()
		if s.collect() {
			s.checkMergesOfHeads(possible)
		}
	}
}

func (s *story) write(branch, name string, o object) {
	must(s.t, s.r.Update(ctx, branch, func(ws *repo.WorkingSet) error { return o.load(ws, name) }))
}

// change edits a working set that has data, and returns what it has then.
func (s *story) change(branch string, data objects) objects {
	data = maps.Clone(data)
	for range 1 + s.IntN(3) {
		name := pick(s.editor, "keyed", "keyed", "keyless", "map")
		if s.IntN(12) == 0 {
			history := s.heads[branch].history()
			data[name] = pick(s.editor, history[max(0, len(history)-5):]...).objects[name]
		} else {
			data[name] = s.edit(name, data[name])
		}
		s.write(branch, name, data[name])
	}
	return data
}

// climb has two branches commit and merge each other at once, a few times over.
func (s *story) climb(branch string) {
	pair := []string{branch, pick(s.editor, only(s.branches, func(b string) bool { return b != branch })...)}
	for range 1 + s.IntN(4) {
		for _, b := range pair {
			s.now = s.now.Add(time.Minute)
			if data := s.change(b, s.heads[b].objects); fmt.Sprint(data) != fmt.Sprint(s.heads[b].objects) {
				s.commit(b, data, s.heads[b])
			}
		}
		first, second := s.heads[pair[0]], s.heads[pair[1]]
		s.now = s.now.Add(time.Minute)
		s.merge(pair[0], second)
		s.now = s.now.Add(time.Minute)
		s.merge(pair[1], first)
	}
}

func (s *story) commit(branch string, data objects, parents ...*node) {
	must(s.t, commit(s.r, branch))
	s.record(branch, data, parents...)
}

// record adds the new head of a branch to the model.
func (s *story) record(branch string, data objects, parents ...*node) {
	c, err := s.r.Resolve(ctx, branch)
	must(s.t, err)
	if len(parents) > 0 && !slices.EqualFunc(c.Parents, parents, func(a chunks.Address, n *node) bool { return a.String() == n.id }) {
		s.t.Fatalf("%s has the parents %v, want %v", branch, c.Parents, parents)
	}
	s.heads[branch] = newNode(c.ID.String(), len(s.nodes), data, parents...)
	s.nodes = append(s.nodes, s.heads[branch])
}

func (s *story) merge(branch string, theirs *node) {
	options := repo.MergeOptions{Prefer: pick(s.editor, repo.Neither, repo.Ours, repo.Theirs), NoCommit: s.IntN(5) == 0}
	ours := s.heads[branch]
	data, merged := s.tryMerge(branch, theirs, options)
	switch {
	case !merged:
	case options.NoCommit:
		if s.IntN(2) == 0 {
			data = s.change(branch, data)
		}
		if s.IntN(8) == 0 {
			s.collect()
		}
		s.checkBranch(branch, data, theirs.id)
		if s.IntN(3) == 0 {
			s.seen["a pending merge aborted"]++
			must(s.t, s.r.AbortMerge(ctx, branch))
		} else {
			s.seen["a pending merge committed"]++
			s.commit(branch, data, ours, theirs)
		}
	case theirs.ancestors[ours]:
		s.seen["a fast-forward"]++
		s.heads[branch] = theirs
	default:
		s.record(branch, data, ours, theirs)
	}
	s.checkBranch(branch, s.heads[branch].objects, "")
}

// tryMerge merges, and compares with the oracle. It returns the working set, and
// whether the merge took place.
func (s *story) tryMerge(branch string, theirs *node, options repo.MergeOptions) (objects, bool) {
	ours := s.heads[branch]
	report, err := s.r.Merge(ctx, branch, theirs.id, options)
	// Retention keeps all that a merge of two heads needs, though not always as commits.
	mayLack := slices.ContainsFunc(basesNeeded(ours, theirs), s.expired) && !s.justPruned
	if errors.Is(err, chunks.ErrExpired) && (s.expired(theirs) || mayLack) {
		s.seen["an expired commit"]++
		return nil, false
	}
	refused := options.Prefer == repo.Neither && report.ConflictCount > 0
	if refused != errors.Is(err, repo.ErrConflict) || !refused && err != nil {
		s.t.Fatalf("merging %v into %v with %+v gave %d conflicts, and %v", theirs, ours, options, report.ConflictCount, err)
	}
	upToDate := ours.ancestors[theirs]
	merged := !upToDate && !refused
	pending := merged && options.NoCommit
	fastForward := merged && !options.NoCommit && theirs.ancestors[ours]
	if report.UpToDate != upToDate || report.Pending != pending || report.FastForward != fastForward {
		s.t.Fatalf("merging %v into %v with %+v reported %+v", theirs, ours, options, report)
	}
	if refused {
		s.seen["a refusal"]++
	}
	want, got := mergeNodes(ours, theirs, oracle{prefer: options.Prefer, seen: s.seen}), s.read(branch)
	// A merge that must begin with a kept part of its bases folds them in another order than the oracle.
	mayBeReordered := want.mostBases > 2 && slices.ContainsFunc(want.needs, s.expired)
	for _, name := range objectNames {
		open := want.merged[name].open
		if open {
			s.seen["a result that the rules leave open"]++
		}
		conflicts := only(report.Conflicts, func(c repo.Conflict) bool { return c.Name == name })
		wrongVerdict := (!open || want.conflicts[name]) && want.conflicts[name] != (len(conflicts) > 0)
		wrongResult := !open && merged && !want.merged[name].agrees(got[name])
		isDisputed := strings.Contains(want.base[name].String(), disputed)
		if mayBeReordered && isDisputed {
			continue
		}
		isWrong := wrongVerdict || wrongResult
		if isWrong && mayBeReordered {
			isWrong = !someOrderFits(ours, theirs, options.Prefer, func(other outcome) bool {
				sameResult := !merged || other.merged[name].agrees(got[name])
				return sameResult && other.conflicts[name] == (len(conflicts) > 0)
			})
		}
		if isWrong {
			s.t.Fatal(strings.ReplaceAll(fmt.Sprintf(
				"merging %v into %v with %+v, over %v\nbase   %v\nours   %v\ntheirs %v\nwant   %v, conflict: %v\ngot    %v, conflicts: %+v",
				theirs, ours, options, want.needs, want.base[name], ours.objects[name], theirs.objects[name],
				want.merged[name], want.conflicts[name], got[name], conflicts), disputed, "?"))
		}
	}
	return got, merged
}

// someOrderFits reports whether a merge has some outcome if it takes its bases in another order.
func someOrderFits(ours, theirs *node, prefer repo.Side, fits func(outcome) bool) bool {
	rules := oracle{prefer: prefer, seen: tally{}, reorder: rand.New(rand.NewPCG(1, 1))}
	for range 200 {
		if fits(mergeNodes(ours, theirs, rules)) {
			return true
		}
	}
	return false
}

// basesNeeded returns the bases of a merge, at every depth.
func basesNeeded(ours, theirs *node) []*node {
	return mergeNodes(ours, theirs, oracle{seen: tally{}}).needs
}

func (s *story) expired(n *node) bool {
	c, err := s.r.Resolve(ctx, n.id)
	must(s.t, err)
	return c.Expired
}

func (s *story) read(branch string) objects {
	data := objects{}
	must(s.t, s.r.View(ctx, branch, func(ws *repo.WorkingSet) (err error) {
		for i := 0; i < len(objectNames) && err == nil; i++ {
			data[objectNames[i]], err = readObject(ws, objectNames[i])
		}
		return err
	}))
	return data
}

// checkBranch checks a branch's head and pending merge, and that its working set
// has the addresses of a fresh load of data.
func (s *story) checkBranch(branch string, data objects, merging string) {
	all, err := s.r.Branches(ctx)
	must(s.t, err)
	b := all[slices.IndexFunc(all, func(b repo.Branch) bool { return b.Name == branch })]
	if merging == "" {
		merging = chunks.Address{}.String()
	}
	if b.Head.String() != s.heads[branch].id || b.Merging.String() != merging {
		s.t.Fatalf("got %+v, want the head %s, merging %s", b, s.heads[branch].id, merging)
	}
	fresh, err := repo.Open("", &repo.Options{InMemory: true, NoAutoGC: true})
	must(s.t, err)
	defer fresh.Close()
	for name, o := range data {
		must(s.t, fresh.Update(ctx, "main", func(ws *repo.WorkingSet) error { return o.load(ws, name) }))
	}
	var changed []string
	must(s.t, fresh.View(ctx, "main", func(loaded *repo.WorkingSet) error {
		return s.r.View(ctx, branch, func(ws *repo.WorkingSet) (err error) {
			changed, err = ws.Changed(loaded)
			return err
		})
	}))
	if len(changed) > 0 {
		s.t.Fatalf("on %s, %v differ from a fresh load\ngot  %v\nwant %v", branch, changed, s.read(branch), data)
	}
}

// collect runs some kind of collection, and reports whether it pruned.
func (s *story) collect() bool {
	prune := s.IntN(4) == 0
	if prune {
		must(s.t, second(s.r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	} else {
		must(s.t, gc(s.r, s.IntN(2) == 0))
	}
	return prune
}

// possibleMerges returns the pairs of branches whose merge has what it needs. One may not, if a branch
// has merged an old commit whose bases an earlier pruning has let go.
func (s *story) possibleMerges() (pairs [][2]string) {
	errEnough := errors.New("the merge has come far enough")
	options := repo.MergeOptions{Prefer: repo.Ours, Check: func(_, _, _, _ *repo.WorkingSet) error { return errEnough }}
	for i, branch := range s.branches {
		for _, other := range s.branches[:i] {
			_, err := s.r.Merge(ctx, branch, other, options)
			if errors.Is(err, chunks.ErrExpired) && slices.ContainsFunc(basesNeeded(s.heads[branch], s.heads[other]), s.expired) {
				continue
			}
			if !errors.Is(err, errEnough) {
				must(s.t, err)
			}
			pairs = append(pairs, [2]string{branch, other})
		}
	}
	return pairs
}

// checkMergesOfHeads tries the merges of some pairs of branches.
func (s *story) checkMergesOfHeads(pairs [][2]string) {
	s.justPruned = true
	defer func() { s.justPruned = false }()
	for _, pair := range pairs {
		branch, other := pair[0], pair[1]
		needs := basesNeeded(s.heads[branch], s.heads[other])
		if slices.ContainsFunc(needs, s.expired) {
			s.seen["a kept base in place of expired ones"]++
		}
		if len(needs) > 1 {
			s.seen["several bases after pruning"]++
		}
		options := repo.MergeOptions{Prefer: repo.Ours, NoCommit: true}
		if s.IntN(2) == 0 {
			options.Check = func(_, _, _, _ *repo.WorkingSet) error { return nil } // That needs a base of its own.
		}
		if _, merged := s.tryMerge(branch, s.heads[other], options); merged {
			must(s.t, s.r.AbortMerge(ctx, branch))
		}
	}
}
