package repo

import (
	"cmp"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/chunks"
)

// Retention may count on a kept base that has only some of a merge's bases, and let go of what it
// would take to merge those again. The merge must then take that part as a whole. Several parts
// may be kept, and they may overlap, so this file looks for a choice of them that lacks nothing.
//
// Parts change the order in which the bases are merged, so they are only for a merge that would fail otherwise.

// A foldPlan says how to come by the data for some bases.
type foldPlan struct {
	parts []*keptBase // no two have a commit in common
	works bool        // all that it needs is here
}

// maxChoices bounds the search, since each further part can double the choices.
const maxChoices = 64

// planFor returns the first plan that works. If none does, it returns the one with the largest parts.
func (m *merger) planFor(bases []Commit) (foldPlan, error) {
	if !m.bases.lenient {
		return foldPlan{}, nil
	}
	name := joinAddresses(idsOf(bases))
	if plan, isKnown := m.bases.plans[name]; isKnown {
		return plan, nil
	}
	choices := choicesAmong(m.keptParts(idsOf(bases)), maxChoices)
	plan := foldPlan{parts: choices[0]}
	for _, parts := range choices {
		works, err := m.canFold(stepsOf(bases, parts))
		if err != nil {
			return foldPlan{}, err
		}
		if works {
			plan = foldPlan{parts: parts, works: true}
			break
		}
	}
	m.bases.plans[name] = plan
	return plan, nil
}

// keptParts returns the virtual bases that are kept for some of the commits, the largest first.
func (m *merger) keptParts(ids []chunks.Address) (parts []*keptBase) {
	isOther := func(id chunks.Address) bool { return !slices.Contains(ids, id) }
	for _, k := range m.bases.allKept {
		if len(k.commits) > 1 && !slices.ContainsFunc(k.commits, isOther) {
			parts = append(parts, k)
		}
	}
	slices.SortStableFunc(parts, func(a, b *keptBase) int { return cmp.Compare(len(b.commits), len(a.commits)) })
	return parts
}

// choicesAmong returns up to limit ways to choose parts that do not overlap. There is always one.
func choicesAmong(parts []*keptBase, limit int) (choices [][]*keptBase) {
	if len(parts) == 0 {
		return [][]*keptBase{nil}
	}
	for i := 0; i < len(parts) && len(choices) < limit; i++ {
		first := parts[i]
		overlaps := func(k *keptBase) bool { return slices.ContainsFunc(k.commits, first.has) }
		others := slices.DeleteFunc(slices.Clone(parts[i+1:]), overlaps)
		for _, rest := range choicesAmong(others, limit-len(choices)) {
			choices = append(choices, append([]*keptBase{first}, rest...))
		}
	}
	return choices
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

// canFold reports whether [merger.fold] would find all that some steps need.
func (m *merger) canFold(steps [][]Commit) (bool, error) {
	var merged []chunks.Address
	for _, step := range steps {
		can, err := m.canHave(step)
		if can && len(merged) > 0 {
			can, err = m.canHaveBaseOf(merged, idsOf(step))
		}
		if !can {
			return false, err
		}
		merged = append(merged, idsOf(step)...)
	}
	return true, nil
}

func (m *merger) canHaveBaseOf(ours, theirs []chunks.Address) (bool, error) {
	bases, err := m.mergeBases(ours, theirs...)
	if errors.Is(err, ErrHorizon) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return m.canHave(bases)
}

// canHave reports whether the data for some bases is here, or can be made.
func (m *merger) canHave(bases []Commit) (bool, error) {
	if len(bases) == 0 || len(bases) == 1 && !bases[0].lacksData() {
		return true, nil
	}
	kept, err := m.bases.kept.find(idsOf(bases))
	if kept != nil || err != nil || len(bases) == 1 {
		return kept != nil, err
	}
	plan, err := m.planFor(bases)
	return plan.works, err
}
