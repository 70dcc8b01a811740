package table

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/gcgen/gcgen/repo"
)

// A renaming is what one version of a table did to the names of an older one's columns.
// A column is given by its place in the older version.
type renaming struct {
	to map[int]int // the place that a renamed column has now

	// unclear has the columns that may have been renamed, though their cells do not
	// settle whether, or to what.
	unclear []int
}

// findRenames works out which columns of base have other names in side. A table does
// not record that, so the cells must tell: a column that keeps most of its cells under
// a new name was renamed. docs/merging.md has the rules.
func findRenames(ctx context.Context, room repo.Scratch, base, side *version) (renaming, error) {
	sameHeader := sameNames(base.shape.columns, side.shape.columns)
	if base.columns == nil || sameHeader || len(base.key) != len(side.key) {
		return renaming{}, nil
	}
	relabelled := relabelledColumns(base, side)
	keepsAName := func(column int) bool {
		return side.columns.has(base.shape.columns[column]) || base.columns.has(side.shape.columns[column])
	}
	if len(relabelled) > 0 && !slices.ContainsFunc(relabelled, keepsAName) {
		r := renaming{to: map[int]int{}}
		for _, column := range relabelled {
			r.to[column] = column
		}
		return r, nil
	}

	o, err := measureOverlap(ctx, room, base, side)
	if err != nil {
		return renaming{}, err
	}

	moves := o.likelyMoves()
	r := renaming{to: o.undisputed(moves)}
	o.dropHalfSwaps(r.to)
	r.unclear = o.unclear(moves, r.to)

	for i, from := range base.key {
		to := side.key[i]
		newName := o.namesake(from) < 0 && o.oldNamesake(to) < 0
		if newName && isMost(o.sharedRows, o.baseRows) {
			r.to[from] = to
		}
	}
	// Two equal columns may have swapped their names, or their places.
	for _, column := range relabelled {
		if _, settled := r.to[column]; !settled && !slices.Contains(r.unclear, column) {
			r.unclear = append(r.unclear, column)
		}
	}
	return r, nil
}

// relabelledColumns returns the places that have another name in side, if its stored
// rows are exactly those of base.
func relabelledColumns(base, side *version) (places []int) {
	sameLayout := len(base.shape.columns) == len(side.shape.columns) && slices.Equal(base.key, side.key)
	if !sameLayout || base.rows.Address() != side.rows.Address() {
		return nil
	}
	for i, name := range base.shape.columns {
		if side.columns.find(name) != i {
			places = append(places, i)
		}
	}
	return places
}

func isMost(part, all int) bool { return 2*part > all }

// likelyMoves returns the moves that could be renames, the likeliest first.
func (o *overlap) likelyMoves() []move {
	var moves []move
	for mv, kept := range o.kept {
		if !isMost(kept, o.filled[mv.from]) || kept <= o.keptInPlace(mv.from) {
			continue
		}
		// Columns with few values agree in most rows by chance. So one that seems to
		// have stayed as it was can only take part in a swap of names in the header.
		namesStay := o.namesake(mv.from) >= 0 && o.oldNamesake(mv.to) >= 0
		if o.bothChanged(mv) || namesStay && mv.from == mv.to {
			moves = append(moves, mv)
		}
	}
	slices.SortFunc(moves, o.compareMoves)
	return moves
}

// bothChanged reports whether neither name of a move has most of the cells that it had.
func (o *overlap) bothChanged(mv move) bool {
	return !o.stays(mv.from) && !o.stays(o.oldNamesake(mv.to))
}

// compareMoves puts first the move that keeps more cells, and then one that keeps
// its place in the header.
func (o *overlap) compareMoves(a, b move) int {
	displaced := func(mv move) int {
		if mv.from == mv.to {
			return 0
		}
		return 1
	}
	return cmp.Or(cmp.Compare(o.kept[b], o.kept[a]), cmp.Compare(displaced(a), displaced(b)))
}

// undisputed returns the moves that are likelier than all others from or to their columns.
func (o *overlap) undisputed(moves []move) map[int]int {
	leaving, arriving := map[int][]move{}, map[int][]move{}
	for _, mv := range moves {
		leaving[mv.from] = append(leaving[mv.from], mv)
		arriving[mv.to] = append(arriving[mv.to], mv)
	}
	wins := func(mv move, rivals []move) bool {
		return rivals[0] == mv && (len(rivals) == 1 || o.compareMoves(mv, rivals[1]) < 0)
	}
	renamed := map[int]int{}
	for _, mv := range moves {
		if wins(mv, leaving[mv.from]) && wins(mv, arriving[mv.to]) {
			renamed[mv.from] = mv.to
		}
	}
	return renamed
}

// dropHalfSwaps removes each rename from or to a name that both versions have, unless
// another rename accounts for that name. Such cells may as well have been copied, as
// when "previous" is filled from "current".
func (o *overlap) dropHalfSwaps(renamed map[int]int) {
	for before := -1; before != len(renamed); {
		before = len(renamed)
		arrivals := targetsOf(renamed)
		maps.DeleteFunc(renamed, func(from, to int) bool {
			heir, owner := o.namesake(from), o.oldNamesake(to)
			_, ownerLeft := renamed[owner]
			return heir >= 0 && !arrivals[heir] || owner >= 0 && !ownerLeft
		})
	}
}

func targetsOf(renamed map[int]int) map[int]bool {
	targets := map[int]bool{}
	for _, to := range renamed {
		targets[to] = true
	}
	return targets
}

// unclear returns the columns of the likely moves that were not taken for renames, and
// those that are gone with no cell to judge by while a new column could be them.
func (o *overlap) unclear(moves []move, renamed map[int]int) []int {
	unclear := map[int]bool{}
	for _, mv := range moves {
		if _, settled := renamed[mv.from]; settled || !o.bothChanged(mv) {
			continue
		}
		unclear[mv.from] = true
		if owner := o.oldNamesake(mv.to); owner >= 0 {
			unclear[owner] = true
		}
	}
	arrivals := targetsOf(renamed)
	anyNew := slices.ContainsFunc(o.side.rest, func(to int) bool { return o.oldNamesake(to) < 0 && !arrivals[to] })
	for _, from := range o.base.rest {
		if anyNew && o.namesake(from) < 0 && o.filled[from] == 0 {
			unclear[from] = true
		}
	}
	return slices.Sorted(maps.Keys(unclear))
}
