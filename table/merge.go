package table

import (
	"context"
	"errors"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
	"github.com/gcgen/gcgen/prolly"
)

func init() { catalog.MergeTable = mergeTable }

// A merger merges one table that both sides have changed. docs/merging.md has the rules.
type merger struct {
	*catalog.Merge
	ctx  context.Context
	name string

	base, ours, theirs *version
	merged             *shape
}

// A version is the table on one side of a merge.
type version struct {
	*shape
	rows    prolly.Map
	columns columnIndex
	from    []int // for each merged column, its place here, or -1
}

func newVersion(t *Table) (*version, error) {
	if t == nil {
		return &version{shape: &shape{}}, nil
	}
	rows, err := t.rows.Flush()
	return &version{shape: t.shape, rows: rows, columns: indexColumns(t.columns)}, err
}

// cells decodes a row. A nil value is no row.
func (v *version) cells(key, value []byte) ([][]byte, error) {
	if value == nil {
		return nil, nil
	}
	row := make([][]byte, len(v.shape.columns))
	return row, v.decode(row, key, value)
}

// lift returns a row in the merged columns, with empty cells in those that v lacks.
func (v *version) lift(row [][]byte) [][]byte {
	if row == nil {
		return nil
	}
	lifted := make([][]byte, len(v.from))
	for i, at := range v.from {
		if lifted[i] = []byte{}; at >= 0 {
			lifted[i] = row[at]
		}
	}
	return lifted
}

func mergeTable(merge *catalog.Merge, name string) error {
	m := &merger{Merge: merge, ctx: merge.Ours.Config().Ctx, name: name}
	var ours *Table
	for c, v := range map[*catalog.Catalog]**version{merge.Base: &m.base, merge.Ours: &m.ours, merge.Theirs: &m.theirs} {
		t, err := find(c, name)
		if err == nil {
			*v, err = newVersion(t)
		}
		if err != nil {
			return err
		} else if c == merge.Ours {
			ours = t
		}
	}
	err := m.run(ours)
	if whole, ok := errors.AsType[wholeConflict](err); ok {
		return merge.Whole(name, string(whole))
	}
	return err
}

// A wholeConflict is why a table cannot be merged at all.
type wholeConflict string

func (c wholeConflict) Error() string { return string(c) }

func (m *merger) run(ours *Table) error {
	if key := m.ours.schema().Key; !sameNames(key, m.theirs.schema().Key) || m.base.columns != nil && !sameNames(key, m.base.schema().Key) {
		return wholeConflict("both sides changed it, and its key is not the same throughout")
	} else if err := m.mergeColumns(); err != nil {
		return err
	}
	// While the rows are stored alike, the work follows what they have changed.
	if m.merged.storedAs(m.ours.shape) && m.merged.storedAs(m.theirs.shape) && (m.base.columns == nil || m.merged.storedAs(m.base.shape)) ||
		!m.merged.keyless() && m.merged.storedAs(m.ours.shape) && m.theirs.storedAs(m.base.shape) {
		return m.edit(ours)
	}
	return m.rebuild()
}

// edit brings their changes into our table.
func (m *merger) edit(ours *Table) error {
	apply := m.editRows
	if m.merged.keyless() {
		apply = m.editCounts
	}
	if err := apply(ours); err != nil {
		return err
	}
	return ours.redefine(m.merged)
}

func (m *merger) editRows(t *Table) error {
	for change, err := range prolly.Diff(m.ctx, m.base.rows, m.theirs.rows) {
		if err != nil {
			return err
		}
		ours, err := valueAt(m.ctx, m.ours.rows, change.Key)
		if err != nil {
			return err
		}
		merged, err := m.mergeRow(change.Key, catalog.ValueOf(change.From), ours, catalog.ValueOf(change.To))
		if err == nil && !catalog.Same(merged, ours) {
			err = t.replace(change.Key, ours, merged)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func valueAt(ctx context.Context, rows prolly.Map, key []byte) ([]byte, error) {
	e, ok, err := rows.Get(ctx, key)
	if !ok {
		return nil, err
	}
	return catalog.ValueOf(&e), nil
}

// rebuild writes the merged table afresh.
func (m *merger) rebuild() error {
	config := m.Ours.Config()
	editor, write := prolly.NewEditor(m.ctx, config.Tx, chunks.Address{}), m.writeRows
	if m.merged.keyless() {
		write = m.writeCopies
	}
	if err := write(editor); err != nil {
		return err
	}
	rows, err := editor.Finish()
	indexes := map[int]chunks.Address{}
	if err == nil {
		err = m.merged.reindex(config, indexes, m.merged.indexes, prolly.Map{}, rows)
	}
	if err == nil {
		_, err = install(m.Ours, m.name, m.merged, rows.Address(), indexes)
	}
	return err
}

func (m *merger) writeRows(editor *prolly.Editor) error {
	for row, err := range join(m.ctx, m.base.rows, m.ours.rows, m.theirs.rows) {
		var merged []byte
		if err == nil {
			merged, err = m.mergeRow(row.key, row.values[0], row.values[1], row.values[2])
		}
		if err == nil && merged != nil {
			err = editor.Put(prolly.Entry{Key: row.key, Value: merged})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
