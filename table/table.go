// Package table keeps rows of text in a repository: named columns, a key,
// secondary indexes, and CSV in and out.
//
// A cell is any UTF-8 text without a zero byte, and comes back exactly as it went
// in. Rows are in key order, where a cell that is a plain integer sorts as a
// number, before all others, and the others sort by their bytes.
//
// A [Table] belongs to the [repo.WorkingSet] that it was opened in. It lasts as
// long as that does, and is as safe for concurrent use.
package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/field"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

// A Table is a set of rows. A row is a cell for each column, in their order.
type Table struct {
	*shape
	name string
	ws   *repo.WorkingSet
	rows *repo.Map
}

// kind is that of the maps that hold rows. Their metadata is the schema, and their
// parts are the indexes.
const kind = "table"

// List returns the names of the tables in ws, in order.
func List(ws *repo.WorkingSet) ([]string, error) { return ws.List(kind) }

// Open returns the table of that name. If there is none, the error is
// [chunks.ErrNotFound].
func Open(ws *repo.WorkingSet, name string) (*Table, error) {
	rows, err := ws.Open(kind, name)
	if err != nil {
		return nil, err
	}
	sh, err := decodeShape(rows.Meta())
	if err != nil {
		return nil, err
	}
	return &Table{shape: sh, name: name, ws: ws, rows: rows}, nil
}

// find returns nil if the name is free.
func find(ws *repo.WorkingSet, name string) (*Table, error) {
	t, err := Open(ws, name)
	if errors.Is(err, chunks.ErrNotFound) {
		return nil, nil
	}
	return t, err
}

// findAmongKinds is find that also returns nil if the name is that of another kind of map.
func findAmongKinds(ws *repo.WorkingSet, name string) (*Table, error) {
	t, err := find(ws, name)
	if err != nil {
		if tables, errList := List(ws); errList == nil && !slices.Contains(tables, name) {
			return nil, nil
		}
	}
	return t, err
}

// Create makes an empty table. If the name is taken, the error is [repo.ErrExists].
func Create(ws *repo.WorkingSet, name string, schema Schema) (*Table, error) {
	sh, err := newShape(schema)
	if err != nil {
		return nil, err
	}
	t, err := find(ws, name)
	if err != nil {
		return nil, err
	}
	if t != nil {
		return nil, fmt.Errorf("table %q %w", name, repo.ErrExists)
	}
	return define(ws, name, sh)
}

// define gives a table a shape, and keeps its rows and the indexes that stay.
func define(ws *repo.WorkingSet, name string, sh *shape) (*Table, error) {
	rows, err := ws.Define(kind, name, sh.encode(), pick(sh.columns, sh.indexes)...)
	if err != nil {
		return nil, err
	}
	return &Table{shape: sh, name: name, ws: ws, rows: rows}, nil
}

// install makes name the table with these rows and, by column, these indexes.
func install(ws *repo.WorkingSet, name string, sh *shape, rows prolly.Map, indexes map[int]prolly.Map) error {
	t, err := define(ws, name, sh)
	if err == nil {
		err = t.rows.SetTree(rows)
	}
	for i := 0; i < len(sh.indexes) && err == nil; i++ {
		var index *repo.Map
		if index, err = t.index(sh.indexes[i]); err == nil {
			err = index.SetTree(indexes[sh.indexes[i]])
		}
	}
	return err
}

// Schema returns the table's schema.
func (t *Table) Schema() Schema { return t.schema() }

// Count returns the number of rows.
func (t *Table) Count() (int64, error) { return t.rows.Count() }

// Rows yields all rows in key order. An error is the last thing that it yields.
func (t *Table) Rows() iter.Seq2[[]string, error] { return t.Scan(Range{}) }

// Get returns the row with these key cells, if there is one.
func (t *Table) Get(key ...string) (row []string, ok bool, err error) {
	stored, value, err := t.locate(key)
	if value == nil {
		return nil, false, err
	}
	row, err = t.row(stored, value)
	return row, err == nil, err
}

// locate returns the stored key for some key cells, and the value if there is
// such a row. Of equal keyless rows, it finds the last.
func (t *Table) locate(key []string) (stored, value []byte, err error) {
	if len(key) != len(t.keyOf(t.columns)) {
		return nil, nil, t.wrongKey(key)
	}
	if slices.ContainsFunc(key, func(cell string) bool { return !isText(cell) }) {
		return nil, nil, nil
	}
	cells := bytesOf(key)
	if t.keyless() {
		stored = t.appendKey(nil, cells, t.appendValue(nil, cells))
		equal := prolly.Prefix(stored)
		equal.Reverse = true
		for e, err := range t.rows.Scan(equal) {
			return e.Key, e.Value, err
		}
		return stored, nil, nil
	}
	for _, cell := range cells {
		stored = field.Append(stored, cell)
	}
	value, ok, err := t.rows.Get(stored)
	if ok && value == nil {
		value = []byte{}
	}
	return stored, value, err
}

func (t *Table) wrongKey(key []string) error {
	return fmt.Errorf("a row of table %q is named by a value for each of %s, not by %d", t.name, list(t.keyOf(t.columns)), len(key))
}

// Put adds a row, or replaces the one with its key. A keyless table always adds it.
func (t *Table) Put(row []string) error {
	if len(row) != len(t.columns) {
		return fmt.Errorf("table %q has %d columns, and the row has %d cells", t.name, len(t.columns), len(row))
	}
	if i := slices.IndexFunc(row, func(cell string) bool { return !isText(cell) }); i >= 0 {
		return fmt.Errorf("the value of column %q is not text: it must be UTF-8 without a zero byte", t.columns[i])
	}
	cells := bytesOf(row)
	if err := t.checkSize(cells); err != nil {
		return err
	}
	value := t.appendValue([]byte{}, cells)
	if !t.keyless() && len(t.indexes) == 0 {
		return t.rows.Put(t.appendKey(nil, cells, value), value)
	}
	key, old, err := t.locate(t.keyOf(row))
	if err != nil {
		return err
	}
	if t.keyless() && old == nil {
		key = appendCount(key, 0)
	} else if t.keyless() {
		at := len(key) - keylessCount
		key = appendCount(bytes.Clone(key[:at]), binary.BigEndian.Uint32(key[at:])+1)
		old = nil
	}
	return t.replace(key, old, value)
}

// Set changes the cells that it is given, by column, in the row whose key is
// among them. If there is no such row, it adds one with the other cells empty.
func (t *Table) Set(cells map[string]string) error {
	row, given := make([]string, len(t.columns)), make([]bool, len(t.columns))
	for _, name := range slices.Sorted(maps.Keys(cells)) {
		i, err := t.column(name)
		if err != nil {
			return err
		}
		if given[i] {
			return fmt.Errorf("column %q is given twice", t.columns[i])
		}
		row[i], given[i] = cells[name], true
	}
	for _, i := range t.key {
		if !given[i] {
			return fmt.Errorf("column %q is in the key of table %q, and needs a value", t.columns[i], t.name)
		}
	}
	if !t.keyless() {
		old, _, err := t.Get(t.keyOf(row)...)
		if err != nil {
			return err
		}
		for i := range old {
			if !given[i] {
				row[i] = old[i]
			}
		}
	}
	return t.Put(row)
}

// Delete removes the row with these key cells, and reports whether there was one.
func (t *Table) Delete(key ...string) (bool, error) {
	stored, old, err := t.locate(key)
	if old == nil {
		return false, err
	}
	return true, t.replace(stored, old, nil)
}

// replace changes the value of a stored key, and the indexes with it. A nil
// value is no row.
func (t *Table) replace(key, old, value []byte) error {
	// All that could refuse the change comes before its first write. A write that
	// fails after that one fails the transaction.
	writes := []func() error{func() error { return set(t.rows, key, value) }}
	err := t.indexEdits(t.indexes, key, old, value, func(column int, entry, value []byte) error {
		index, err := t.index(column)
		writes = append(writes, func() error { return set(index, entry, value) })
		return err
	})
	for i := 0; i < len(writes) && err == nil; i++ {
		err = writes[i]()
	}
	return err
}

// set deletes key if value is nil.
func set(m *repo.Map, key, value []byte) error {
	if value == nil {
		return m.Delete(key)
	}
	return m.Put(key, value)
}

// valueOf returns a value that is nil only if e is.
func valueOf(e *prolly.Entry) []byte {
	if e == nil {
		return nil
	}
	if e.Value == nil {
		return []byte{}
	}
	return e.Value
}

// same compares two values, where nil is no value.
func same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }
