package table

import (
	"cmp"
	"iter"
	"slices"
)

// A Comparison is how two versions of a table differ, once renamed columns have been followed.
type Comparison struct {
	// Renamed has the new names of columns, by the old.
	Renamed map[string]string

	from, to *Table // from has the new names
}

// Compare finds the columns that were renamed between two tables, as a merge does. If the headers
// differ and the rows do too, that reads both tables. A nil Table has no rows.
func Compare(from, to *Table) (Comparison, error) {
	c := Comparison{from: from, to: to}
	if from == nil || to == nil {
		return c, nil
	}
	shared := min(len(from.columns), len(to.columns))
	if slices.Equal(from.columns[:shared], to.columns[:shared]) {
		return c, nil // At most, columns have come or gone at the end.
	}
	a, errFrom := newVersion(from)
	b, errTo := newVersion(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return c, err
	}
	found, err := findRenames(to.ws.Context(), to.ws.Scratch(), a, b)
	if err != nil {
		return c, err
	}

	sh := *from.shape
	sh.columns = slices.Clone(from.columns)
	c.Renamed = map[string]string{}
	for i, old := range from.columns {
		at, ok := found.to[i]
		if !ok {
			at = b.columns.find(old) // Its letter case may have changed.
		}
		if at >= 0 && to.columns[at] != old {
			c.Renamed[old] = to.columns[at]
			sh.columns[i] = to.columns[at]
		}
	}
	c.from = &Table{shape: &sh, name: from.name, ws: from.ws, rows: from.rows}
	return c, nil
}

// Changes is [Diff] with the cells of a renamed column matched to those under its new name.
func (c Comparison) Changes() iter.Seq2[Change, error] { return Diff(c.from, c.to) }
