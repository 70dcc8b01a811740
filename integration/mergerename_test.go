package integration

import (
	"cmp"
	"slices"
)

// This file is the oracle's part for renamed columns.

// renames are what a side did to the names of the base's columns.
type renames struct {
	to      map[string]string
	unclear []string
}

// evidence has the rows that the base and a side share, in groups that are taken for the same.
type evidence []versions

func shared(base, side object) (e evidence) {
	pair := func(baseBy, sideBy []string) {
		groups := side.groups(sideBy)
		for key, rows := range base.groups(baseBy) {
			if len(groups[key]) > 0 {
				e = append(e, versions{base: rows, ours: groups[key]})
			}
		}
	}
	if len(base.key) > 0 {
		pair(base.key, side.key)
		return e
	}
	before, after := only(base.columns, side.has), only(side.columns, base.has)
	unmoved := only(before, func(c string) bool { return slices.Index(before, c) == slices.Index(after, c) })
	pair(unmoved, unmoved)
	if len(e) == 0 {
		pair(nil, nil)
	}
	return e
}

// count returns how many cells of a column there are to judge by, and how many of
// those the side has in a column.
func (e evidence) count(from, to string) (filled, kept int) {
	for _, group := range e {
		rows := only(group.base, func(row cells) bool { return row[from] != "" && row[from] != disputed })
		filled += min(len(rows), len(group.ours))
		left := slices.Clone(group.ours)
		for _, row := range rows {
			if i := slices.IndexFunc(left, func(other cells) bool { return other[to] == row[from] }); i >= 0 {
				left = slices.Delete(left, i, i+1)
				kept++
			}
		}
	}
	return filled, kept
}

func (e evidence) kept(from, to string) int {
	_, kept := e.count(from, to)
	return kept
}

func (e evidence) most(from, to string) bool {
	filled, kept := e.count(from, to)
	return kept > filled-kept
}

func guessRenames(base, side object) renames {
	r := renames{to: map[string]string{}}
	if !base.isTable() || slices.Equal(base.columns, side.columns) || len(base.key) != len(side.key) {
		return r
	}
	relabelled := onlyRelabelled(base, side)
	inUse := func(c string) bool { return side.has(c) || base.has(relabelled[c]) }
	if len(relabelled) > 0 && !slices.ContainsFunc(keysOf(relabelled), inUse) {
		return renames{to: relabelled}
	}
	e := shared(base, side)
	outsideKey := func(o object) []string {
		return only(o.columns, func(c string) bool { return !slices.Contains(o.key, c) })
	}
	stays := func(c string) bool { return slices.Contains(outsideKey(base), c) && e.most(c, c) }

	// In a table with a key, a column that has all of its cells has not swapped its name with another.
	intact := func(c string) bool {
		filled, kept := e.count(c, c)
		return len(base.key) > 0 && stays(c) && kept == filled
	}

	type candidate struct {
		from, to string
		score    int
	}
	var candidates []candidate
	for _, from := range outsideKey(base) {
		for _, to := range outsideKey(side) {
			c := candidate{from, to, 2 * e.kept(from, to)}
			inPlace := slices.Index(base.columns, from) == slices.Index(side.columns, to)
			if inPlace {
				c.score++
			}
			swapped := inPlace && side.has(from) && base.has(to) && !intact(to)
			possible := !stays(from) && !stays(to) || swapped
			if possible && e.most(from, to) && e.kept(from, to) > e.kept(from, from) {
				candidates = append(candidates, c)
			}
		}
	}
	chosen := only(candidates, func(c candidate) bool {
		return !slices.ContainsFunc(candidates, func(rival candidate) bool {
			return rival != c && (rival.from == c.from || rival.to == c.to) && rival.score >= c.score
		})
	})
	left := func(name string) bool {
		return slices.ContainsFunc(chosen, func(c candidate) bool { return c.from == name })
	}
	taken := func(name string) bool {
		return slices.ContainsFunc(chosen, func(c candidate) bool { return c.to == name })
	}
	for range base.columns {
		chosen = only(chosen, func(c candidate) bool {
			return (!side.has(c.from) || taken(c.from)) && (!base.has(c.to) || left(c.to))
		})
	}
	for _, c := range chosen {
		r.to[c.from] = c.to
	}

	for _, c := range candidates {
		if !left(c.from) && !stays(c.from) && !stays(c.to) {
			r.unclear = union(r.unclear, only([]string{c.from, c.to}, base.has))
		}
	}
	anyNew := slices.ContainsFunc(outsideKey(side), func(c string) bool { return !base.has(c) && !taken(c) })
	for _, c := range outsideKey(base) {
		if filled, _ := e.count(c, c); filled == 0 && anyNew && !side.has(c) {
			r.unclear = append(r.unclear, c)
		}
	}
	for i, c := range base.key {
		if !side.has(c) && !base.has(side.key[i]) && len(e) > len(base.rows)-len(e) {
			r.to[c] = side.key[i]
		}
	}
	r.unclear = union(r.unclear, only(keysOf(relabelled), func(c string) bool { return r.to[c] == "" }))
	return r
}

// onlyRelabelled returns the new names of the places in the header that have one, if nothing else has changed.
func onlyRelabelled(base, side object) map[string]string {
	if len(base.columns) != len(side.columns) || !slices.Equal(base.lines(), side.lines()) {
		return nil
	}
	for i, c := range base.key {
		if slices.Index(base.columns, c) != slices.Index(side.columns, side.key[i]) {
			return nil
		}
	}
	names := map[string]string{}
	for i, c := range base.columns {
		if c != side.columns[i] {
			names[c] = side.columns[i]
		}
	}
	return names
}

// wrote reports whether a side renamed one of some columns, or put a value in it.
func wrote(base, side object, r renames, columns []string) bool {
	return slices.ContainsFunc(columns, func(c string) bool {
		differs := func(row cells) bool {
			was := copyAt(base.groups(base.key)[groupOf(row, base.key)], 0)
			return !agree(was[c], row[c])
		}
		return r.to[c] != "" || side.has(c) && slices.ContainsFunc(side.rows, differs)
	})
}

// followRenames returns the three versions with the merged names, if those fit together.
func (o *oracle) followRenames(base, ours, theirs object, ourNames, theirNames map[string]string) (_, _, _ object, ok bool) {
	inBase, inOurs, inTheirs := map[string]string{}, map[string]string{}, map[string]string{}
	for _, c := range keysOf(ourNames, theirNames) {
		our, their := ourNames[c], theirNames[c]
		name := cmp.Or(our, their)
		if our != "" && their != "" && our != their {
			o.note("two new names", true)
			name = settle(o, our, their, disputed)
		}
		if name == disputed {
			return base, ours, theirs, false
		}
		o.note("a renamed column", len(base.key) > 0)
		o.note("a renamed keyless column", len(base.key) == 0)
		o.note("a renamed key", slices.Contains(base.key, c))
		o.note("swapped names", base.has(name))
		o.renamed = append(o.renamed, name)
		inBase[c] = name
		nameIn(inOurs, ourNames, c, name)
		nameIn(inTheirs, theirNames, c, name)
	}
	base, ours, theirs = base.withNames(inBase), ours.withNames(inOurs), theirs.withNames(inTheirs)
	repeats := func(o object) bool { return len(union(o.columns)) < len(o.columns) }
	return base, ours, theirs, !repeats(base) && !repeats(ours) && !repeats(theirs)
}

// nameIn notes the merged name of a base's column under the name that a side has for it.
func nameIn(merged, side map[string]string, column, name string) {
	merged[cmp.Or(side[column], column)] = name
}
