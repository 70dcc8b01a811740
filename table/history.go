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
// To move a column changes no row; to add or drop one changes them all.
func History(ctx context.Context, r *repo.Repo, revision, name string, key ...string) iter.Seq2[repo.Version[*Row], error] {
	return repo.Track(ctx, r, revision, (*Row).equal, func(ws *repo.WorkingSet) (*Row, error) {
		t, err := find(ws, name)
		if err != nil {
			if maps, _ := ws.Maps(); slices.Contains(maps, name) {
				err = nil
			}
		}
		if t == nil || len(key) != len(t.keyOf(t.columns)) {
			return nil, err
		}
		stored, value, err := t.locate(key)
		if value == nil {
			return nil, err
		}
		row := &Row{Columns: t.columns, Copies: 1}
		if t.keyless() {
			row.Copies += int(binary.BigEndian.Uint32(stored[len(stored)-keylessCount:]))
		}
		row.Cells, err = t.row(stored, value)
		return row, err
	})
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
