package repo

import (
	"cmp"
	"context"
	"slices"
	"sync"
)

// No version records a rename, since equal contents must have equal addresses. As in git, the
// contents tell.

var likenesses sync.Map // from a kind to its measure

// RegisterLikeness lets merges and [WorkingSet.Renames] follow the renames of maps of a kind. Call it
// from an init function, as package table does. likeness says how much of one map is in another, from
// 0 to 1. At a half or more, they may be one map. It should read little, and give the same answer in every program.
func RegisterLikeness(kind string, likeness func(ctx context.Context, from, to *Map) (float64, error)) {
	likenesses.Store(kind, likeness)
}

const (
	leastLikeness = 0.5
	identical     = 2.0 // more than any likeness

	// maxMeasured is how many pairs of maps are compared at most. With more, only identical ones are found.
	maxMeasured = 1 << 10
)

// Renames returns the new names, by the old, of the tables that were renamed between from and ws. It goes by
// their contents, so a table that has also lost most of its cells counts as dropped. So does one that
// two others resemble equally. A name that both versions have takes part only in a whole swap or chain of
// names. It finds maps of other kinds if those have a [RegisterLikeness], and no plain maps.
func (ws *WorkingSet) Renames(from *WorkingSet) (map[string]string, error) {
	r, err := ws.renamerSince(from)
	for _, name := range r.unclear {
		delete(r.renamed, name)
	}
	return r.renamed, err
}

// A renamer is a version, with what it has renamed.
type renamer struct {
	*WorkingSet
	renamed map[string]string
	unclear []string // the names among those that are in a swap or chain which may as well be edits
}

func (ws *WorkingSet) renamerSince(from *WorkingSet) (renamer, error) {
	r := renamer{WorkingSet: ws}
	names, err := ws.Changed(from)
	if len(names) < 2 {
		return r, err
	}
	f := &renameFinder{before: map[string]family{}, after: map[string]family{}}
	for _, name := range names {
		before, errBefore := from.family(name)
		after, errAfter := ws.family(name)
		if err := cmp.Or(errBefore, errAfter); err != nil {
			return r, err
		}
		f.before[name], f.after[name] = before, after
	}
	sources, targets, err := f.candidates(names)
	if err != nil {
		return r, err
	}
	r.renamed, err = f.bestPairs(sources, targets)
	if err != nil {
		return r, err
	}
	r.unclear, err = f.judgeChains(r.renamed)
	return r, err
}

// A renameFinder has what each changed name holds in two versions.
type renameFinder struct {
	before, after map[string]family
}

func hasLikeness(f family) bool {
	_, ok := likenesses.Load(f.Kind)
	return ok
}

// likeness returns 0 for maps that cannot be one. Without measure it reads nothing, and finds only identical ones.
func likeness(from, to family, measure bool) (float64, error) {
	rule, ok := likenesses.Load(from.Kind)
	switch {
	case !ok || from.Kind != to.Kind:
		return 0, nil
	case from.same(to):
		return identical, nil
	case !measure:
		return 0, nil
	}
	compare := rule.(func(context.Context, *Map, *Map) (float64, error))
	return compare(to.Catalog().Ctx, &Map{from.Map}, &Map{to.Map})
}

// candidates returns the names that a map may have left, and those that one may have come to.
func (f *renameFinder) candidates(names []string) (sources, targets []string, _ error) {
	for _, name := range names {
		before, after := f.before[name], f.after[name]
		// Two maps that are alike may have swapped names. But one may also have been copied
		// to the other and then edited, so only an exact exchange outweighs a likeness in place.
		leftWhole := slices.ContainsFunc(names, func(other string) bool { return before.same(f.after[other]) })
		cameWhole := slices.ContainsFunc(names, func(other string) bool { return after.same(f.before[other]) })
		inPlace, err := likeness(before, after, !leftWhole || !cameWhole)
		if err != nil {
			return nil, nil, err
		}
		if inPlace >= leastLikeness {
			if f.isTakenOver(name) {
				targets = append(targets, name)
			}
			continue
		}
		if hasLikeness(before) {
			sources = append(sources, name)
		}
		if hasLikeness(after) {
			targets = append(targets, name)
		}
	}
	return sources, targets, nil
}

// isTakenOver reports whether a name has held an empty map, and now has the very entries of another name that
// is still in use. The two may have been swapped, although an empty map resembles whatever has its header.
func (f *renameFinder) isTakenOver(name string) bool {
	entries := f.after[name].Root
	if !f.before[name].Root.IsZero() || entries.IsZero() {
		return false
	}
	for other, before := range f.before {
		if before.Root == entries && !f.after[other].absent() {
			return true
		}
	}
	return false
}

// bestPairs pairs each source with the target that is most like it, if no other pair of either is as good.
func (f *renameFinder) bestPairs(sources, targets []string) (map[string]string, error) {
	type pair struct{ from, to string }
	scores := map[pair]float64{}
	measure := len(sources)*len(targets) <= maxMeasured
	for _, from := range sources {
		for _, to := range targets {
			if from == to {
				continue
			}
			score, err := likeness(f.before[from], f.after[to], measure)
			if err != nil {
				return nil, err
			}
			if score >= leastLikeness {
				scores[pair{from, to}] = score
			}
		}
	}
	renamed := map[string]string{}
	for p, score := range scores {
		otherSource := func(from string) bool { return from != p.from && scores[pair{from, p.to}] >= score }
		otherTarget := func(to string) bool { return to != p.to && scores[pair{p.from, to}] >= score }
		if !slices.ContainsFunc(sources, otherSource) && !slices.ContainsFunc(targets, otherTarget) {
			renamed[p.from] = p.to
		}
	}
	return renamed, nil
}
