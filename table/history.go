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
// to add or drop one changes them all. An edit is overruled if a merge set aside a cell of it.
func History(ctx context.Context, r *repo.Repo, revision, name string, key ...string) iter.Seq2[repo.Version[*Row], error] {
	return func(yield func(repo.Version[*Row], error) bool) {
		f := &rowFinder{table: name, key: key}
		repo.TrackParts(ctx, r, revision, (*Row).equal, (*Row).differences, f.read)(yield)
	}
}

// A rowFinder reads one row in one version of a table after another.
type rowFinder struct {
	table   string
	key     []string
	columns []string // of key, in the first version that it fitted
}

func (f *rowFinder) read(ws *repo.WorkingSet) (*Row, error) {
	t, err := findAmongKinds(ws, f.table)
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
	}
	if slices.Equal(r.Columns, other.Columns) {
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

// copiesPart stands among the names of columns for the number of copies of a row, which
// is also what tells a row from none. No column has an empty name.
const copiesPart = ""

// differences returns the folded names of the columns in which two rows differ. A value
// that has only moved to a new name is no difference, since a merge follows renames.
func (r *Row) differences(other *Row) []string {
	var parts []string
	if r == nil && other == nil {
		return nil
	}
	if r == nil || other == nil || r.Copies != other.Copies {
		parts = append(parts, copiesPart)
	}
	ours, theirs := r.byName(), other.byName()
	for name, cell := range ours {
		if theirCell, ok := theirs[name]; ok && theirCell != cell {
			parts = append(parts, name)
		}
	}
	return slices.Concat(parts, onlyIn(ours, theirs), onlyIn(theirs, ours))
}

// byName returns the cells of a row, which may be nil, by the folded names of their columns.
func (r *Row) byName() map[string]string {
	if r == nil {
		return nil
	}
	cells := make(map[string]string, len(r.Cells))
	for i, name := range r.Columns {
		cells[fold(name)] = r.Cells[i]
	}
	return cells
}

// onlyIn returns the columns that only a has, unless the cell is empty, or b has it in
// a column of its own.
func onlyIn(a, b map[string]string) []string {
	moved := map[string]bool{}
	for name, cell := range b {
		if _, shared := a[name]; !shared {
			moved[cell] = true
		}
	}
	var names []string
	for name, cell := range a {
		if _, shared := b[name]; !shared && cell != "" && !moved[cell] {
			names = append(names, name)
		}
	}
	return names
}
