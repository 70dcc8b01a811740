package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/gcgen/gcgen/repo"
)

// This file is docs/merging.md once more, over Go maps and slices. It shares
// nothing with the merge that it checks.

// disputed stands in a virtual base for a value that conflicted, and agrees with
// nothing. A disputed row has it in all cells but its key, and a disputed column
// in those that were edited. So a dispute ends when those cells are gone.
const disputed = "\x00"

func agree(a, b string) bool { return a == b && a != disputed }

// An oracle merges one table or map.
type oracle struct {
	prefer    repo.Side
	virtual   bool // it makes a virtual base
	conflicts int
	renamed   []string // the merged names of the columns that a side renamed
	seen      tally
	reorder   *rand.Rand // if set, it takes several bases in any order, and not the oldest first
}

// settle records a conflict, and returns what is to stand in its place.
func settle[T any](o *oracle, ours, theirs, dispute T) T {
	o.conflicts++
	switch {
	case o.virtual:
		return dispute
	case o.prefer == repo.Theirs:
		return theirs
	}
	return ours
}

func (o *oracle) value(base, ours, theirs string) string {
	switch {
	case agree(ours, theirs), agree(base, theirs):
		return ours
	case agree(base, ours):
		return theirs
	}
	o.note("a disputed value", base == disputed)
	return settle(o, ours, theirs, disputed)
}

func (o *oracle) note(situation string, occurs bool) {
	if occurs && !o.virtual {
		o.seen[situation]++
	}
}

func (o *oracle) merge(base, ours, theirs object) object {
	switch {
	case ours.agrees(theirs):
		return ours
	case base.open || ours.open || theirs.open:
		return object{open: true}
	case base.agrees(theirs):
		return ours
	case base.agrees(ours):
		return theirs
	case base.disputed || ours.disputed || theirs.disputed:
		o.note("a disputed table", true)
	case !base.isTable() && !ours.isTable() && !theirs.isTable():
		return o.entries(base.entries, ours.entries, theirs.entries)
	case base.entries != nil || !ours.isTable() || !theirs.isTable():
		o.note("a dropped table", true)
	default:
		if merged, ok := o.tables(base, ours, theirs); ok {
			return merged
		}
	}
	return settle(o, ours, theirs, object{disputed: true})
}

// tables merges two tables, unless they are in conflict as a whole.
func (o *oracle) tables(base, ours, theirs object) (merged object, ok bool) {
	ourRenames, theirRenames := guessRenames(base, ours), guessRenames(base, theirs)
	anyUnclear := len(ourRenames.unclear)+len(theirRenames.unclear) > 0
	if anyUnclear && !slices.Equal(ours.columns, theirs.columns) {
		if len(base.key) == 0 || !slices.Equal(base.key, ours.key) || !slices.Equal(base.key, theirs.key) {
			return object{open: true}, true // The rules do not say which of these rows count as new.
		}
		if wrote(base, theirs, theirRenames, ourRenames.unclear) || wrote(base, ours, ourRenames, theirRenames.unclear) {
			o.note("an unclear rename", true)
			return merged, false
		}
	}
	base, ours, theirs, ok = o.followRenames(base, ours, theirs, ourRenames.to, theirRenames.to)
	if !ok {
		return merged, false
	}
	if !slices.Equal(ours.key, theirs.key) || base.isTable() && !slices.Equal(base.key, ours.key) {
		o.note("a changed key", true)
		return merged, false
	}
	return o.table(base, ours, theirs), true
}

func (o *oracle) entries(base, ours, theirs cells) (merged object) {
	o.note("a map", true)
	for _, key := range keysOf(base, ours, theirs) {
		merged = merged.withEntry(key, o.value(base[key], ours[key], theirs[key]))
	}
	return merged
}

// versions has the base's, our and their version of the rows that are taken for
// the same one. Only a keyless table has more than one on a side.
type versions struct{ base, ours, theirs []cells }

func match(by []string, base, ours, theirs object) (all []versions) {
	b, o, t := base.groups(by), ours.groups(by), theirs.groups(by)
	for _, key := range keysOf(b, o, t) {
		all = append(all, versions{b[key], o[key], t[key]})
	}
	return all
}

func (o *oracle) table(base, ours, theirs object) object {
	by, keyless := ours.key, len(ours.key) == 0
	reshaped := len(only(ours.columns, theirs.has)) < len(union(base.columns, ours.columns, theirs.columns)) ||
		base.isTable() && len(only(ours.columns, base.has)) < len(ours.columns)
	if keyless {
		by = only(ours.columns, func(c string) bool { return theirs.has(c) && (base.has(c) || !base.isTable()) })
	}
	if keyless && len(by) == 0 {
		return object{open: true}
	}
	rows := match(by, base, ours, theirs)
	rowsDiffer := !base.isTable() || slices.ContainsFunc(rows, versions.unlike)
	if keyless && reshaped && rowsDiffer {
		return object{open: true}
	}
	merged := o.schema(base, ours, theirs, rows)
	columnConflicts := o.conflicts
	for _, v := range rows {
		if keyless {
			merged.rows = append(merged.rows, o.copies(merged, v)...)
		} else if row := o.row(merged, copyAt(v.base, 0), copyAt(v.ours, 0), copyAt(v.theirs, 0)); row != nil {
			merged.rows = append(merged.rows, row)
		}
	}
	inDispute := o.conflicts > columnConflicts || o.virtual && o.conflicts > 0
	if keyless && inDispute {
		// The rules say neither how a disputed row is counted, nor whether the
		// winner of a cell takes the copies with it.
		return object{open: true}
	}
	o.note("keyed rows", !keyless && !reshaped)
	o.note("keyed rows and columns", !keyless && reshaped)
	o.note("keyless rows", keyless && !reshaped)
	o.note("keyless rows and columns", keyless && reshaped)
	o.note("an index", len(merged.indexes) > 0)
	return merged
}

// unlike reports whether some version can tell its copies apart.
func (v versions) unlike() bool {
	return slices.ContainsFunc([][]cells{v.base, v.ours, v.theirs}, func(copies []cells) bool {
		return slices.ContainsFunc(copies, func(row cells) bool { return !maps.Equal(row, copies[0]) })
	})
}

// edited reports whether a side has changed a cell that the base has.
func edited(base, side cells, columns ...string) bool {
	return slices.ContainsFunc(columns, func(c string) bool {
		was, had := base[c]
		is, has := side[c]
		return had && has && !agree(was, is)
	})
}

func (o *oracle) schema(base, ours, theirs object, rows []versions) object {
	merged := object{key: ours.key}
	var kept []string
	for _, c := range union(ours.columns, theirs.columns) {
		keep := !base.has(c) || ours.has(c) && theirs.has(c)
		editsColumn := func(v versions) bool {
			return edited(copyAt(v.base, 0), copyAt(v.ours, 0), c) || edited(copyAt(v.base, 0), copyAt(v.theirs, 0), c)
		}
		if !keep && (slices.Contains(o.renamed, c) || slices.ContainsFunc(rows, editsColumn)) {
			o.note("a dropped and edited column", true)
			keep = settle(o, ours.has(c), theirs.has(c), true)
		}
		if !keep {
			continue
		}
		kept = append(kept, c)
		was, inOurs, inTheirs := slices.Contains(base.indexes, c), slices.Contains(ours.indexes, c), slices.Contains(theirs.indexes, c)
		droppedOnPurpose := was && ours.has(c) && theirs.has(c)
		inBoth, inOne := inOurs && inTheirs, inOurs != inTheirs
		if inBoth || inOne && !droppedOnPurpose {
			merged.indexes = append(merged.indexes, c)
		}
	}
	reordered := func(side object) bool {
		return !slices.Equal(only(side.columns, base.has), only(base.columns, side.has))
	}
	if reordered(theirs) && !reordered(ours) {
		o.note("their order of columns", true)
		ours, theirs = theirs, ours
	}
	isKept := func(c string) bool { return slices.Contains(kept, c) }
	merged.columns = only(ours.columns, isKept)
	at := 0
	for _, c := range only(theirs.columns, isKept) {
		if !merged.has(c) {
			for at < len(merged.columns) && !base.has(merged.columns[at]) && !theirs.has(merged.columns[at]) {
				at++
			}
			merged.columns = slices.Insert(merged.columns, at, c)
		}
		at = slices.Index(merged.columns, c) + 1
	}
	return merged
}

// row merges the versions of one row, each nil if there is none, into a schema.
func (o *oracle) row(schema object, base, ours, theirs cells) cells {
	dispute, row := cells{}, cells{}
	for _, c := range schema.columns {
		dispute[c] = disputed
		if slices.Contains(schema.key, c) {
			dispute[c] = max(ours[c], theirs[c])
		}
	}
	if base != nil && (ours == nil || theirs == nil) {
		if columns := keysOf(base); edited(base, ours, columns...) || edited(base, theirs, columns...) {
			o.note("a deleted and edited row", true)
			return schema.fit(settle(o, ours, theirs, dispute))
		}
		return nil
	}
	for _, c := range schema.columns {
		our, inOurs := ours[c]
		their, inTheirs := theirs[c]
		touched := edited(base, ours, c) || edited(base, theirs, c)
		switch {
		case o.virtual && inOurs != inTheirs && touched:
			row[c] = disputed // one side dropped the column
		case !inOurs || !inTheirs:
			row[c] = our + their
		case base == nil && !agree(our, their):
			row[c] = settle(o, our, their, disputed)
		default:
			row[c] = o.value(base[c], our, their)
		}
	}
	if schema.fit(row) == nil {
		o.note("an empty row", true)
		return schema.fit(settle(o, ours, theirs, dispute))
	}
	return row
}

// copies merges the copies of a keyless row, which are alike within each version.
func (o *oracle) copies(schema object, v versions) (merged []cells) {
	ours, theirs := len(v.ours)-len(v.base), len(v.theirs)-len(v.base)
	change := ours + theirs
	if ours > 0 && theirs > 0 {
		change = max(ours, theirs)
	} else if ours < 0 && theirs < 0 {
		change = min(ours, theirs)
	}
	for i := range len(v.base) + change {
		// A further copy of one of the base's rows is no new row.
		base, ours, theirs := copyAt(v.base, 0), copyAt(v.ours, i), copyAt(v.theirs, i)
		if ours == nil || theirs == nil {
			base = nil // it is a copy that one side added
		}
		if row := o.row(schema, base, ours, theirs); row != nil {
			merged = append(merged, row)
		}
	}
	return merged
}

// A node is a commit, or a virtual one.
type node struct {
	id        string
	number    int // it grows with time
	ancestors map[*node]bool
	objects   objects
}

func newNode(id string, number int, data objects, parents ...*node) *node {
	n := &node{id: id, number: number, objects: data}
	n.ancestors = map[*node]bool{n: true}
	for _, parent := range parents {
		maps.Copy(n.ancestors, parent.ancestors)
	}
	return n
}

func (n *node) String() string { return fmt.Sprint("#", n.number) }

func (n *node) history() []*node {
	return slices.SortedFunc(maps.Keys(n.ancestors), func(a, b *node) int { return a.number - b.number })
}

// bestAncestors returns the common ancestors that lead to no other, oldest first.
func bestAncestors(a, b *node) []*node {
	common := only(a.history(), func(n *node) bool { return b.ancestors[n] })
	return only(common, func(n *node) bool {
		return !slices.ContainsFunc(common, func(later *node) bool { return later != n && later.ancestors[n] })
	})
}

// An outcome is what a merge should give.
type outcome struct {
	base, merged objects
	conflicts    map[string]bool // by name
	needs        []*node         // the bases, at every depth
	mostBases    int             // that any one merge among those had
}

func mergeNodes(ours, theirs *node, rules oracle) outcome {
	bases := bestAncestors(ours, theirs)
	result := outcome{merged: objects{}, conflicts: map[string]bool{}, needs: slices.Clone(bases), mostBases: len(bases)}
	rules.note("two bases", len(bases) == 2)
	rules.note("three bases or more", len(bases) > 2)
	if rules.reorder != nil {
		rules.reorder.Shuffle(len(bases), func(i, j int) { bases[i], bases[j] = bases[j], bases[i] })
	}
	base := bases[0]
	for _, next := range bases[1:] {
		inner := mergeNodes(base, next, oracle{virtual: true, reorder: rules.reorder})
		rules.note("nested bases", len(bestAncestors(base, next)) > 1)
		result.needs = append(result.needs, inner.needs...)
		result.mostBases = max(result.mostBases, inner.mostBases)
		base = newNode("", -1, inner.merged, base, next)
	}
	result.base = base.objects
	for _, name := range objectNames {
		o := rules
		result.merged[name] = o.merge(base.objects[name], ours.objects[name], theirs.objects[name])
		result.conflicts[name] = o.conflicts > 0
	}
	return result
}
