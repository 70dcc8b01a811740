package table

import (
	"errors"
	"slices"

	"github.com/gcgen/gcgen/internal/catalog"
)

func init() { catalog.MergeTable = mergeTable }

// mergeTable brings their changes to a table into ours, cell by cell.
func mergeTable(m *catalog.Merge, name string) error {
	base, errBase := find(m.Base, name)
	ours, errOurs := find(m.Ours, name)
	theirs, errTheirs := find(m.Theirs, name)
	if err := errors.Join(errBase, errOurs, errTheirs); err != nil {
		return err
	}
	if !ours.sameRows(theirs.shape) {
		return m.Whole(name, "both sides changed it, and their columns or keys differ")
	}
	// Where both sides made the table, or gave it the same new columns, each row
	// counts as added.
	if base == nil || !base.sameRows(ours.shape) {
		base = &Table{shape: &shape{}}
	}
	err := catalog.Reconcile(base.rows, ours.rows, theirs.rows, func(key, base, mine, theirs []byte) error {
		merged, err := ours.mergeRow(m, key, base, mine, theirs)
		if err != nil || catalog.Same(merged, mine) {
			return err
		}
		return ours.replace(key, mine, merged)
	})
	if err != nil {
		return err
	}
	was, now := base.schema().Indexes, theirs.schema().Indexes
	return ours.setIndexes(slices.Concat(without(ours.schema().Indexes, without(was, now)), without(now, was)))
}

// mergeRow returns the merged value of a row that they have changed. A nil value
// is no row.
func (t *Table) mergeRow(m *catalog.Merge, key, base, ours, theirs []byte) ([]byte, error) {
	if catalog.Same(base, ours) {
		return theirs, nil
	}
	var rows [3][][]byte
	var keyCells []string
	for i, value := range [][]byte{base, ours, theirs} {
		if rows[i] = make([][]byte, len(t.columns)); value != nil {
			row, err := t.row(key, value)
			if err != nil {
				return nil, err
			}
			rows[i], keyCells = bytesOf(row), t.keyOf(row)
		}
	}
	conflict := catalog.Conflict{Name: t.name, Row: keyCells}
	settle := func(reason string) []byte {
		if conflict.Reason = reason; m.Settle(conflict) == catalog.Theirs {
			return theirs
		}
		return ours
	}
	if ours == nil {
		return settle("we deleted the row and they changed it"), nil
	} else if theirs == nil {
		return settle("we changed the row and they deleted it"), nil
	}

	merged := slices.Clone(rows[1])
	for _, i := range t.rest {
		cell := catalog.Conflict{
			Name: t.name, Reason: "both sides changed the cell", Row: keyCells, Column: t.columns[i],
			Base: rows[0][i], Ours: rows[1][i], Theirs: rows[2][i],
		}
		if catalog.Same(cell.Theirs, cell.Base) || catalog.Same(cell.Theirs, cell.Ours) {
			continue
		} else if catalog.Same(cell.Ours, cell.Base) || m.Settle(cell) == catalog.Theirs {
			merged[i] = cell.Theirs
		}
	}
	if err := t.checkSize(merged); err != nil {
		return settle("the changes of both sides do not fit together: " + err.Error()), nil
	}
	return t.appendValue([]byte{}, merged), nil
}
