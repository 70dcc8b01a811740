package repo

import (
	"cmp"
	"slices"

	"github.com/gcgen/gcgen/chunks"
)

// A kept base may have only some of a merge's bases, and is then a part. Retention may count on a part,
// and let go of what it would take to merge its commits again. Merges must then take that part as a whole.
//
// They could not take two such parts that overlap, so retention never counts on one that would split
// another: see [keptBase.splits]. Two copies may still count on one each. A merge that has both tries each.

// partsAmong returns the parts with which to begin the virtual base of some commits. No two have a commit in
// common. They change the order of the commits, so they are only for a merge that would fail otherwise.
// The contested ones are those of them that split another.
func partsAmong(kept []*keptBase, ids []chunks.Address) (parts, contested []*keptBase) {
	var whole, others []*keptBase
	for _, k := range kept {
		switch {
		case !k.isPartOf(ids):
		case len(k.commits) >= len(ids): // Only a damaged one gets here, and the merge would go round for ever.
		case k.Whole:
			whole = append(whole, k)
		default:
			others = append(others, k)
		}
	}
	largestFirst := func(a, b *keptBase) int { return cmp.Compare(len(b.commits), len(a.commits)) }
	slices.SortStableFunc(whole, largestFirst)
	slices.SortStableFunc(others, largestFirst)
	for _, k := range slices.Concat(whole, others) {
		if slices.ContainsFunc(parts, k.overlaps) {
			continue
		}
		parts = append(parts, k)
		if slices.ContainsFunc(whole, k.splits) {
			contested = append(contested, k)
		}
	}
	return parts, contested
}

// stepsOf returns the steps in which some bases are merged: the commits of each part at once, and then
// the other commits one by one, oldest first.
func stepsOf(bases []Commit, parts []*keptBase) (steps [][]Commit) {
	rest := slices.Clone(bases)
	for _, part := range parts {
		isIn := func(c Commit) bool { return part.has(c.ID) }
		isOut := func(c Commit) bool { return !isIn(c) }
		steps = append(steps, slices.DeleteFunc(slices.Clone(bases), isOut))
		rest = slices.DeleteFunc(rest, isIn)
	}
	for _, c := range slices.Backward(rest) {
		steps = append(steps, []Commit{c})
	}
	return steps
}

func (k *keptBase) has(id chunks.Address) bool { return slices.Contains(k.commits, id) }

func (k *keptBase) overlaps(other *keptBase) bool { return slices.ContainsFunc(other.commits, k.has) }

// isPartOf reports whether k is a virtual base, and has no commits but some of ids.
func (k *keptBase) isPartOf(ids []chunks.Address) bool {
	isOther := func(id chunks.Address) bool { return !slices.Contains(ids, id) }
	return len(k.commits) > 1 && !slices.ContainsFunc(k.commits, isOther)
}

// splits reports whether k has some commits of a part that must stay whole, but not all.
func (k *keptBase) splits(other *keptBase) bool {
	return other.Whole && k.overlaps(other) && !other.isPartOf(k.commits)
}
