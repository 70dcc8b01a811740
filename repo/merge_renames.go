package repo

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// A renamePlan says how a merge follows renamed maps. docs/merging.md has the rules.
type renamePlan struct {
	// These lead from what a map is called in each version to its merged name.
	base, ours, theirs map[string]string

	settled []string // the names whose renames were in conflict, and which hold what the winner has
}

// nameOf returns what the side calls a map of the base.
func (r renamer) nameOf(old string) string { return cmp.Or(r.renamed[old], old) }

func (m *threeWay) planRenames() (renamePlan, error) {
	ourChanges, errOurs := m.before.Changed(m.base)
	theirChanges, errTheirs := m.theirs.Changed(m.base)
	if err := cmp.Or(errOurs, errTheirs); err != nil {
		return renamePlan{}, err
	}
	changedByBoth := func(name string) bool {
		_, found := slices.BinarySearch(theirChanges, name)
		return found
	}
	if !slices.ContainsFunc(ourChanges, changedByBoth) {
		return renamePlan{}, nil // Each name goes to the side that has changed it.
	}

	ours, errOurs := m.before.renamerSince(m.base)
	theirs, errTheirs := m.theirs.renamerSince(m.base)
	if err := cmp.Or(errOurs, errTheirs); err != nil {
		return renamePlan{}, err
	}
	plan := renamePlan{base: map[string]string{}, ours: map[string]string{}, theirs: map[string]string{}}
	for _, names := range linkedNames(ours.renamed, theirs.renamed) {
		agree, err := m.twoVersionsAgreeOn(names)
		if err != nil {
			return renamePlan{}, err
		}
		if agree {
			continue // The names are merged one by one, without conflict. A guess about renames could only spoil that.
		}
		merged, conflict, err := m.mergeNames(names, ours, theirs)
		if err != nil {
			return renamePlan{}, err
		}
		if conflict != nil {
			if len(names) > 2 {
				conflict.Reason += fmt.Sprintf("; renames link all of %q, and the side that wins keeps what it has of each", names)
			}
			if err := m.settleTogether(names, *conflict); err != nil {
				return renamePlan{}, err
			}
			plan.settled = append(plan.settled, names...)
		}
		for old, name := range merged {
			plan.base[old] = name
			plan.ours[ours.nameOf(old)] = name
			plan.theirs[theirs.nameOf(old)] = name
		}
	}
	return plan, nil
}

// linkedNames groups the names that renames lead from or to, so that no rename leaves its group.
func linkedNames(ours, theirs map[string]string) (groups [][]string) {
	links := map[string][]string{}
	for _, renamed := range []map[string]string{ours, theirs} {
		for old, name := range renamed {
			links[old] = append(links[old], name)
			links[name] = append(links[name], old)
		}
	}
	grouped := map[string]bool{}
	for _, first := range slices.Sorted(maps.Keys(links)) {
		var group []string
		for pending := []string{first}; len(pending) > 0; pending = pending[1:] {
			if name := pending[0]; !grouped[name] {
				grouped[name] = true
				group = append(group, name)
				pending = append(pending, links[name]...)
			}
		}
		if len(group) > 0 {
			slices.Sort(group)
			groups = append(groups, group)
		}
	}
	return groups
}

// mergeNames returns the merged names of the base's maps in one group, or else why they have none.
func (m *threeWay) mergeNames(names []string, ours, theirs renamer) (map[string]string, *Conflict, error) {
	isUnclear := func(name string) bool {
		return slices.Contains(ours.unclear, name) || slices.Contains(theirs.unclear, name)
	}
	if i := slices.IndexFunc(names, isUnclear); i >= 0 {
		reason := fmt.Sprintf("it is unclear whether one side has swapped or shifted the names %q, or has edited what they hold", names)
		return nil, &Conflict{Name: names[i], Reason: reason}, nil
	}
	merged := map[string]string{}
	taken := map[string]bool{}
	for _, old := range names {
		ourName, theirName := ours.renamed[old], theirs.renamed[old]
		name := cmp.Or(ourName, theirName)
		if name == "" {
			continue
		}
		if theirName != "" && theirName != name {
			conflict := Conflict{Name: old, Reason: fmt.Sprintf("we renamed it to %q and they renamed it to %q", ourName, theirName)}
			if m.marker != nil {
				return nil, &conflict, nil // A name cannot hold a marker.
			}
			if m.settle(conflict) == Theirs {
				name = theirName
			}
		}
		for _, side := range []renamer{ours, theirs} {
			reason, err := m.obstacle(side, old, name, taken)
			if err != nil {
				return nil, nil, err
			}
			if reason != "" {
				return nil, &Conflict{Name: old, Reason: reason}, nil
			}
		}
		merged[old] = name
		taken[name] = true
	}
	return merged, nil, nil
}

// twoVersionsAgreeOn reports whether two of the three versions hold the same under each of some names.
func (m *threeWay) twoVersionsAgreeOn(names []string) (bool, error) {
	for _, pair := range [][2]*WorkingSet{{m.base, m.before}, {m.base, m.theirs}, {m.before, m.theirs}} {
		changed, err := pair[0].Changed(pair[1])
		if err != nil {
			return false, err
		}
		differs := func(name string) bool { return slices.Contains(changed, name) }
		if !slices.ContainsFunc(names, differs) {
			return true, nil
		}
	}
	return false, nil
}

// obstacle returns what a side has done that keeps a map of the base from getting a name, or nothing.
func (m *threeWay) obstacle(side renamer, old, name string, taken map[string]bool) (string, error) {
	was, errWas := m.base.family(old)
	is, errIs := side.family(side.nameOf(old))
	formerHolder, errFormer := m.base.family(name)
	holder, errHolder := side.family(name)
	if err := cmp.Or(errWas, errIs, errFormer, errHolder); err != nil {
		return "", err
	}
	if is.Kind != was.Kind {
		return fmt.Sprintf("one side renamed it to %q and the other dropped it", name), nil
	}
	// A map of the base that had the name, or has it on this side, gets a merged name of its own.
	holderIsNew := !holder.absent() && formerHolder.absent() && !slices.Contains(slices.Collect(maps.Values(side.renamed)), name)
	if taken[name] || holderIsNew {
		return fmt.Sprintf("one side renamed it to %q, and the other has something else of that name", name), nil
	}
	return "", nil
}
