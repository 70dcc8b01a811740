package table

import (
	"context"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/repo"
)

// A Row is the cells of a row with the names of their columns.
type Row struct {
	Columns, Cells []string

	Copies int // how many equal rows there are: 1, unless the table is keyless
}

// History yields the commits that changed the row with these key cells, newest first,
// as [repo.Track] does. The row is nil where there is none, or no table with such a key.
// The cells are in the order of the newest such table. To move a column changes no row;
// to add or drop one changes them all.
func History(ctx context.Context, r *repo.Repo, revision, name string, key ...string) iter.Seq2[repo.Version[*Row], error] {
	return func(yield func(repo.Version[*Row], error) bool) {
		f := &rowFinder{table: name, key: key}
		repo.Track(ctx, r, revision, (*Row).equal, f.read)(yield)
	}
}

// A rowFinder reads one row in one version of a table after another.
type rowFinder struct {
	table   string
	key     []string
	columns []string // of key, in the first version that it fitted
}

func (f *rowFinder) read(ws *repo.WorkingSet) (*Row, error) {
	t, err := find(ws, f.table)
	if err != nil {
		if tables, errList := List(ws); errList == nil && !slices.Contains(tables, f.table) {
			err = nil // The name is that of another kind of map.
		}
	}
	if t == nil || len(f.key) != len(t.keyOf(t.columns)) {
		return nil, err
	}
	stored, value, err := t.locate(f.keyFor(t.keyOf(t.columns)))
	if value == nil {
		return nil, err
	}
	row := &Row{Columns: t.columns, Copies: 1}
	if t.keyless() {
		row.Copies += int(binary.BigEndian.Uint32(stored[len(stored)-keylessCount:]))
	}
	row.Cells, err = t.row(stored, value)
	return row, err
}

// keyFor returns the key's cells in the order of some columns. If those have other
// names, the order stays.
func (f *rowFinder) keyFor(columns []string) []string {
	if f.columns == nil {
		f.columns = columns
	}
	if slices.Equal(f.columns, columns) {
		return f.key
	}
	places, key := indexColumns(f.columns), make([]string, len(columns))
	for i, name := range columns {
		at := places.find(name)
		if at < 0 {
			return f.key
		}
		key[i] = f.key[at]
	}
	return key
}

func (r *Row) equal(other *Row) bool {
	if r == nil || other == nil || r.Copies != other.Copies || len(r.Cells) != len(other.Cells) {
		return r == other
	} else if slices.Equal(r.Columns, other.Columns) {
		return slices.Equal(r.Cells, other.Cells)
	}
	places := indexColumns(other.Columns)
	for i, name := range r.Columns {
		if at := places.find(name); at < 0 || other.Cells[at] != r.Cells[i] {
			return false
		}
	}
	return true
}
