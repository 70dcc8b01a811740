package repo

import (
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
)

// A lineWalk goes through the history of all that may be merged, as far as that may hold one of the
// last commits of a branch, or a merge base.
//
// Each head is a group of the walk, and a base is where two groups meet. A virtual base needs the bases
// of its own commits, and so on down, so each base counts from there on as one more group. But the commits
// of a kept base share one: that base is made already, so it does not matter where they meet.
type lineWalk struct {
	recent  []Commit
	bases   map[chunks.Address]bool
	tracked map[chunks.Address]bool // the heads of tracking refs

	symmetric map[chunks.Address][]chunks.Address // the symmetric merges, with their parents

	// end is the order of the last commit visited. All heads lead to all that is older.
	end int64

	lines  int   // how many groups are heads
	widths []int // of each further group, how many heads lead to it

	coming []chunks.Address // further heads, which a fetch is about to bring

	usable []*keptBase
	shares map[chunks.Address]share // the commits of kept bases that are yet to come

	countedOn []*keptBase // those whose commits share a group
}

// A share is the group of a kept base, with the groups that lead to its newest commit.
type share struct {
	base  *keptBase
	group int
	above bitset.Set
}

func newLineWalk(usable []*keptBase) *lineWalk {
	return &lineWalk{
		bases: map[chunks.Address]bool{}, tracked: map[chunks.Address]bool{}, symmetric: map[chunks.Address][]chunks.Address{},
		usable: usable, shares: map[chunks.Address]share{},
	}
}

// walkLines finds the last commits of each branch, and the bases.
func (s *state) walkLines(last int, keptBases []*keptBase, coming ...chunks.Address) (*lineWalk, error) {
	whole := slices.DeleteFunc(slices.Clone(keptBases), func(k *keptBase) bool { return !k.Whole })
	isUnusable := func(k *keptBase) bool { return len(k.commits) < 2 || slices.ContainsFunc(whole, k.splits) }
	usable := slices.DeleteFunc(slices.Clone(keptBases), isUnusable)
	for {
		w := newLineWalk(usable)
		w.coming = coming
		if err := w.run(s, last, math.MinInt64); err != nil || len(w.shares) == 0 {
			return w, err
		}
		// Their commits have turned out not to be bases together, so each needs a group of its own.
		for _, left := range w.shares {
			usable = slices.DeleteFunc(usable, func(k *keptBase) bool { return k == left.base })
		}
	}
}

// run goes back no further than an order.
func (w *lineWalk) run(s *state, last int, order int64) error {
	var heads [][]chunks.Address
	var wanted []int // how many more commits of each are recent
	for _, prefix := range linePrefixes {
		links, err := s.committed.links(prefix)
		if err != nil {
			return err
		}
		for _, id := range links {
			heads = append(heads, []chunks.Address{id})
			wanted = append(wanted, last)
			if prefix == trackingPrefix {
				wanted[len(wanted)-1] = 0
				w.tracked[id] = true
			}
		}
	}
	for _, id := range w.coming {
		heads = append(heads, []chunks.Address{id})
		wanted = append(wanted, 0)
	}
	w.lines = len(heads)
	for v, err := range s.walk(heads) {
		if err != nil {
			return err
		}
		if v.order < order {
			break
		}
		w.end = v.order
		recent := false
		for group := range v.heads.All() {
			if group >= w.lines {
				break
			}
			recent = recent || wanted[group] > 0
			wanted[group]--
		}
		if recent {
			w.recent = append(w.recent, v.Commit)
		}
		if v.isSymmetricMerge() {
			w.symmetric[v.ID] = v.Parents
		}
		if v.joins() {
			w.bases[v.ID] = true
			v.heads = v.heads.Union(bitset.Of(w.groupFor(v)))
		}
		if !recent && w.hasConverged(v) {
			break
		}
	}
	return nil
}

// needs reports whether the commits of a kept base are all bases.
func (w *lineWalk) needs(k *keptBase) bool {
	return !slices.ContainsFunc(k.commits, func(id chunks.Address) bool { return !w.bases[id] })
}

// hasConverged reports whether every group leads to all that comes after v, so that no base can.
func (w *lineWalk) hasConverged(v *visit) bool {
	groups := w.lines + len(w.widths)
	isOpen := func(v *visit) bool { return v.heads.Count() < groups || v.joins() }
	return len(v.rest) == 0 || v.heads.Count() == groups && !slices.ContainsFunc(v.rest, isOpen)
}

// groupFor returns the group that a base is to count as.
func (w *lineWalk) groupFor(v *visit) int {
	shared, awaited := w.shares[v.ID]
	if awaited && slices.Equal(slices.Collect(shared.above.All()), slices.Collect(v.heads.All())) {
		delete(w.shares, v.ID)
		return shared.group
	}
	// A check of a merge is shown its base without disputes, and that is made afresh each time. So only
	// the bases of bases may rely on a kept one. They are reached by no more heads than a base above.
	width, belowABase := 0, false
	for group := range v.heads.All() {
		if group < w.lines {
			width++
		} else if w.widths[group-w.lines] == width {
			belowABase = true
		}
	}
	group := w.lines + len(w.widths)
	w.widths = append(w.widths, width)
	startsHere := func(k *keptBase) bool { return k.commits[0] == v.ID && !slices.ContainsFunc(k.commits, w.awaits) }
	if i := slices.IndexFunc(w.usable, startsHere); i >= 0 && belowABase {
		w.countedOn = append(w.countedOn, w.usable[i])
		for _, id := range w.usable[i].commits[1:] {
			w.shares[id] = share{base: w.usable[i], group: group, above: v.heads}
		}
	}
	return group
}

func (w *lineWalk) awaits(id chunks.Address) bool {
	_, awaited := w.shares[id]
	return awaited
}
