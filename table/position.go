package table

import (
	"iter"

	"github.com/gcgen/gcgen/internal/format/field"
	"github.com/gcgen/gcgen/prolly"
)

// At returns the row at a position in key order, counted from 0, if the table has that many. It
// reads none of the rows before.
func (t *Table) At(position int64) (row []string, ok bool, err error) {
	e, ok, err := t.rows.At(position)
	if !ok {
		return nil, false, err
	}
	row, err = t.row(e.Key, e.Value)
	return row, err == nil, err
}

// RowsFrom is [Table.Rows] from the row that [Table.At] has at a position.
func (t *Table) RowsFrom(position int64) iter.Seq2[[]string, error] {
	return rowsOf(func(yield func([]string) bool) error {
		first, ok, err := t.rows.At(position)
		if !ok {
			return err
		}
		return t.scanKeys(prolly.Range{Start: first.Key}, yield)
	})
}

// Rank returns how many rows come before those that begin with these key cells. That is the position of
// the first such row, if there is one. A keyless table needs all the cells of a row.
func (t *Table) Rank(key ...string) (int64, error) {
	if t.keyless() && len(key) != len(t.columns) {
		return 0, t.wrongKey(key)
	}
	keys, err := Range{Start: key}.encode(len(t.keyOf(t.columns)), field.Append)
	if err != nil {
		return 0, err
	}
	if t.keyless() {
		cells := bytesOf(key)
		keys.Start = t.appendKey(nil, cells, t.appendValue(nil, cells))
	}
	return t.rows.Rank(keys.Start)
}
