package table

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/repo"
)

// A columnIndex finds columns by name, without regard to case.
type columnIndex map[string]int

func fold(name string) string { return strings.ToLower(strings.ToUpper(name)) }

func indexColumns(columns []string) columnIndex {
	index := make(columnIndex, len(columns))
	for i, name := range columns {
		index[fold(name)] = i
	}
	return index
}

// find returns the place of a column, or -1.
func (x columnIndex) find(name string) int {
	if i, ok := x[fold(name)]; ok {
		return i
	}
	return -1
}

// places is find for each of some names.
func (x columnIndex) places(names []string) []int {
	places := make([]int, len(names))
	for i, name := range names {
		places[i] = x.find(name)
	}
	return places
}

func (x columnIndex) has(name string) bool { return x.find(name) >= 0 }

func sameNames(a, b []string) bool {
	return slices.EqualFunc(a, b, func(a, b string) bool { return a == b || fold(a) == fold(b) })
}

// storedAs reports whether a row has the same bytes under both shapes.
func (sh *shape) storedAs(other *shape) bool {
	return sameNames(sh.columns, other.columns) && slices.Equal(sh.key, other.key)
}

func keepIf(names []string, keep func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(name) })
}

// mergeColumns works out the merged shape, and where each version has its columns.
func (m *merger) mergeColumns() error {
	dropped, err := m.droppedColumns()
	if err != nil {
		return err
	}
	stays := func(name string) bool { return !dropped[fold(name)] }
	first, second := m.ours, m.theirs
	if !m.reordered(m.ours) && m.reordered(m.theirs) {
		first, second = second, first
	}
	schema := Schema{Columns: m.interleave(keepIf(first.shape.columns, stays), keepIf(second.shape.columns, stays)), Key: m.ours.schema().Key}
	for i, name := range schema.Columns {
		schema.Columns[i] = m.spelling(name)
		if m.indexed(name) {
			schema.Indexes = append(schema.Indexes, name)
		}
	}
	m.merged, err = newShape(schema)
	if err != nil {
		return wholeConflict("the columns of both sides do not fit together: " + err.Error())
	}
	for _, v := range []*version{m.base, m.ours, m.theirs} {
		for _, name := range m.merged.columns {
			v.from = append(v.from, v.columns.find(name))
		}
	}
	return nil
}

// droppedColumns returns the folded names of the base's columns that go. It settles
// the conflicts over those that one side dropped and the other edited or renamed.
func (m *merger) droppedColumns() (map[string]bool, error) {
	dropped := map[string]bool{}
	for _, side := range []struct {
		dropper, editor *version
		is              repo.Side // the editor
		reason          string
	}{
		{m.ours, m.theirs, repo.Theirs, "we dropped the column and they changed it"},
		{m.theirs, m.ours, repo.Ours, "we changed the column and they dropped it"},
	} {
		gone := keepIf(m.base.shape.columns, func(name string) bool { return !side.dropper.columns.has(name) })
		edited, err := m.editedColumns(side.editor, side.dropper, keepIf(gone, side.editor.columns.has))
		if err != nil {
			return nil, err
		}
		for _, name := range gone {
			renamed := m.renamed[name] && side.editor.columns.has(name)
			switch {
			case !edited[name] && !renamed:
				dropped[fold(name)] = true
			case m.Marker == nil:
				winner := cmp.Or(m.Settle(repo.Conflict{Column: name, Reason: side.reason}), repo.Ours)
				dropped[fold(name)] = winner != side.is
			case m.base.keyless():
				return nil, wholeConflict(side.reason)
			}
		}
	}
	return dropped, nil
}

// mayBeRenamed reports whether a rebase may have lost sight of a rename. Each commit that it repeats has
// another base, and after deletions too few cells may be left to tell. The header still has a new name in the place of the old.
func (m *merger) mayBeRenamed(name string, side *version) bool {
	columns := side.shape.columns
	if !m.Rebasing || len(columns) != len(m.base.shape.columns) {
		return false
	}
	return !m.base.columns.has(columns[m.base.columns.find(name)])
}

// editedColumns returns those of some dropped columns in which v has changed a cell of the base. If the
// dropper may have renamed one, a value in a new row counts too, or it would be lost in silence.
func (m *merger) editedColumns(v, dropper *version, names []string) (map[string]bool, error) {
	edited := map[string]bool{}
	if len(names) == 0 {
		return edited, nil
	}
	if m.base.keyless() {
		for _, name := range names {
			edited[name] = m.mayBeRenamed(name, dropper) && v.rows.Address() != m.base.rows.Address()
		}
		return edited, m.editedCopies(v, names, edited)
	}
	for row, err := range differing(m.ctx, m.base.shape, v.shape, m.base.rows, v.rows) {
		if err != nil {
			return nil, err
		}
		if row.values[1] == nil {
			continue
		}
		was, errWas := m.base.cells(row.key, row.values[0])
		is, errIs := v.cells(row.key, row.values[1])
		if err := cmp.Or(errWas, errIs); err != nil {
			return nil, err
		}
		for _, name := range names {
			cell := is[v.columns.find(name)]
			if was == nil {
				edited[name] = edited[name] || len(cell) > 0 && m.mayBeRenamed(name, dropper)
			} else {
				edited[name] = edited[name] || !bytes.Equal(was[m.base.columns.find(name)], cell)
			}
		}
	}
	return edited, nil
}

// reordered reports whether a side has the base's columns in another order.
func (m *merger) reordered(v *version) bool {
	return !sameNames(keepIf(v.shape.columns, m.base.columns.has), keepIf(m.base.shape.columns, v.columns.has))
}

// interleave returns first with the columns that only second has. Each follows the
// column that it follows in second, and any new ones of first in that place.
func (m *merger) interleave(first, second []string) []string {
	inFirst, inSecond := indexColumns(first), indexColumns(second)
	before := make([][]string, len(first)+1)
	at := 0
	for _, name := range second {
		if i := inFirst.find(name); i >= 0 {
			at = i + 1
			continue
		}
		for at < len(first) && !inSecond.has(first[at]) && !m.base.columns.has(first[at]) {
			at++
		}
		before[at] = append(before[at], name)
	}
	var columns []string
	for i, name := range first {
		columns = append(append(columns, before[i]...), name)
	}
	return append(columns, before[len(first)]...)
}

// spelling merges the letter case of a column's name.
func (m *merger) spelling(name string) string {
	in := func(v *version) string {
		if i := v.columns.find(name); i >= 0 {
			return v.shape.columns[i]
		}
		return ""
	}
	if in(m.ours) == in(m.base) {
		return cmp.Or(in(m.theirs), name)
	}
	return cmp.Or(in(m.ours), name)
}

// indexed merges whether a column has an index. A side that lacks the column has no say.
func (m *merger) indexed(name string) bool {
	in := func(v *version) bool { return slices.Contains(v.indexes, v.columns.find(name)) }
	if !m.ours.columns.has(name) || m.theirs.columns.has(name) && in(m.ours) == in(m.base) {
		return in(m.theirs)
	}
	return in(m.ours)
}
