package table

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
	"github.com/gcgen/gcgen/internal/extsort"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

func (t *Table) index(column int) (*catalog.Map, error) {
	index, err := t.catalog.Lookup(catalog.PartName(t.name, t.columns[column]))
	if index == nil && err == nil {
		err = fmt.Errorf("table %q has been dropped, or is %w: it lacks an index", t.name, chunks.ErrDamaged)
	}
	return index, err
}

// Lookup yields, in key order, the rows that have value in an indexed column. An
// error is the last thing that it yields.
func (t *Table) Lookup(column, value string) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		if err := t.lookup(column, value, yield); err != nil {
			yield(nil, err)
		}
	}
}

func (t *Table) lookup(name, value string, yield func([]string, error) bool) error {
	column, err := t.column(name)
	if err != nil {
		return err
	} else if !slices.Contains(t.indexes, column) {
		return fmt.Errorf("column %q of table %q has no index", t.columns[column], t.name)
	}
	index, err := t.index(column)
	if err != nil || !isText(value) {
		return err
	}
	prefix := appendIndexPrefix(nil, []byte(value))
	for e, err := range index.Scan(prolly.Prefix(prefix)) {
		if err != nil {
			return err
		}
		key := e.Key[len(prefix):]
		stored, ok, err := t.rows.Get(key)
		if err != nil {
			return err
		} else if !ok {
			continue // The loop's body has deleted it.
		}
		// An index holds only the start of a long cell.
		if row, err := t.row(key, stored); err != nil || row[column] == value && !yield(row, nil) {
			return err
		}
	}
	return nil
}

// indexEdits calls edit for each entry that the indexes of some columns gain or
// lose when a row's value changes. A nil value is no row.
func (sh *shape) indexEdits(columns []int, key, old, value []byte, edit func(column int, entry []byte, add bool) error) error {
	if len(columns) == 0 {
		return nil
	}
	var rows [2][][]byte
	for i, v := range [][]byte{old, value} {
		if v != nil {
			rows[i] = make([][]byte, len(sh.columns))
			if err := sh.decode(rows[i], key, v); err != nil {
				return err
			}
		}
	}
	for _, column := range columns {
		var entries [2][]byte
		for i, row := range rows {
			if row != nil {
				entries[i] = append(appendIndexPrefix(nil, row[column]), key...)
			}
		}
		for i, entry := range entries {
			if entry != nil && !bytes.Equal(entries[0], entries[1]) {
				if err := edit(column, entry, i == 1); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// The edits of a table's maps are sorted together, each key after the number of
// its map: 0 for the rows, and for an index its column plus one.
const streamSize = 2

func appendStream(b []byte, stream int) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(stream))
}

func streamOf(key []byte) int { return int(binary.BigEndian.Uint16(key)) }

// deleteMark is the value of a sorted index edit that deletes its entry.
var deleteMark = []byte{1}

// applyIndexEdits applies sorted edits to the indexes whose roots are given by column.
func applyIndexEdits(config catalog.Config, roots map[int]chunks.Address, edits extsort.Reader) error {
	key, value, ok, err := edits.Next()
	for ok && err == nil {
		column := streamOf(key) - 1
		editor := prolly.NewEditor(config.Ctx, config.Tx, roots[column])
		for ok && err == nil && streamOf(key)-1 == column {
			if len(value) > 0 {
				err = editor.Delete(key[streamSize:])
			} else {
				err = editor.Put(prolly.Entry{Key: key[streamSize:]})
			}
			if err == nil {
				key, value, ok, err = edits.Next()
			}
		}
		if err == nil {
			var index prolly.Map
			index, err = editor.Finish()
			roots[column] = index.Address()
		}
	}
	return err
}

// reindex takes the indexes of some columns from one version of the rows to
// another, in one sorted pass.
func (sh *shape) reindex(config catalog.Config, roots map[int]chunks.Address, columns []int, from, to prolly.Map) error {
	if len(columns) == 0 {
		return nil
	}
	sorter := extsort.New(config.Ctx, config.Scratch, config.Budget)
	defer sorter.Close()
	var key []byte
	add := func(column int, entry []byte, add bool) error {
		if key = append(appendStream(key[:0], column+1), entry...); add {
			return sorter.Add(key, nil)
		}
		return sorter.Add(key, deleteMark)
	}
	for change, err := range prolly.Diff(config.Ctx, from, to) {
		if err == nil {
			err = sh.indexEdits(columns, change.Key, catalog.ValueOf(change.From), catalog.ValueOf(change.To), add)
		}
		if err != nil {
			return err
		}
	}
	edits, err := sorter.Sorted()
	if err != nil {
		return err
	}
	return applyIndexEdits(config, roots, edits)
}

// roots applies t's edits, and returns its rows and the roots of its indexes. A
// nil Table has neither.
func (t *Table) roots() (prolly.Map, map[int]chunks.Address, error) {
	indexes := map[int]chunks.Address{}
	if t == nil {
		return prolly.Map{}, indexes, nil
	}
	for _, column := range t.indexes {
		index, err := t.index(column)
		if err != nil {
			return prolly.Map{}, nil, err
		}
		flushed, err := index.Flush()
		if indexes[column] = flushed.Address(); err != nil {
			return prolly.Map{}, nil, err
		}
	}
	rows, err := t.rows.Flush()
	return rows, indexes, err
}

// SetIndexes makes columns the ones that a table has indexes on. It builds those
// that are new. A [Table] opened before must be opened again.
func SetIndexes(ws *repo.WorkingSet, name string, columns ...string) error {
	t, err := Open(ws, name)
	if err == nil {
		err = t.setIndexes(columns)
	}
	return err
}

func (t *Table) setIndexes(columns []string) error {
	schema := t.schema()
	schema.Indexes = columns
	sh, err := newShape(schema)
	if err != nil {
		return err
	} else if t.catalog.Config().Tx == nil {
		return catalog.ErrReadOnly
	}
	return t.redefine(sh)
}

// redefine gives t a shape under which its rows are stored alike.
func (t *Table) redefine(sh *shape) error {
	rows, indexes, err := t.roots()
	if err == nil {
		err = sh.reindex(t.catalog.Config(), indexes, without(sh.indexes, t.indexes), prolly.Map{}, rows)
	}
	if err != nil {
		return err
	}
	_, err = install(t.catalog, t.name, sh, rows.Address(), indexes)
	return err
}

func without[T comparable](all, some []T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(x T) bool { return slices.Contains(some, x) })
}
