package table

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/internal/format/field"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/table/internal/extsort"
)

// Lookup yields, in key order, the rows that have value in an indexed column. An
// error is the last thing that it yields.
func (t *Table) Lookup(column, value string) iter.Seq2[[]string, error] {
	r := Range{Prefix: []string{value}}
	if !isText(value) {
		r = Range{Start: []string{""}, End: []string{""}} // No row has it.
	}
	return t.ScanIndex(column, r)
}

// ScanIndex yields the rows in a range of an indexed column, whose cells sort as those
// of a key do. Rows with equal cells are in key order, and in a bound the key's cells may
// follow the column's. A row that the loop's body has changed comes as it is then, or not
// at all if its cell has changed. An error is the last thing that it yields.
func (t *Table) ScanIndex(column string, r Range) iter.Seq2[[]string, error] {
	s := &indexScan{Table: t}
	var errColumn, errRange error
	s.at, errColumn = t.column(column)
	s.keys, errRange = r.encode(1+len(t.key), appendWholeCell)
	return rowsOf(func(yield func([]string) bool) error {
		if err := cmp.Or(errColumn, errRange); err != nil {
			return err
		}
		if !slices.Contains(t.indexes, s.at) {
			return fmt.Errorf("column %q of table %q has no index", t.columns[s.at], t.name)
		}
		return s.run(yield)
	})
}

// An index has only the lead of a long cell, so entries with one such lead are out of
// order, and may be out of range. They are sorted by their whole keys, in which the rest
// of the cell follows its lead.
type indexScan struct {
	*Table
	at   int          // the column
	keys prolly.Range // of whole keys
}

func appendWholeCell(b, cell []byte) []byte {
	b = appendIndexPrefix(b, cell)
	if len(cell) >= indexLead {
		b = append(append(b, cell[indexLead:]...), 0)
	}
	return b
}

// longLead returns the field at the front of a key, if it may be only a cell's lead.
func longLead(key []byte) []byte {
	if cell, rest, _ := field.Cut(key); len(cell) >= indexLead {
		return key[:len(key)-len(rest)]
	}
	return nil
}

func (s *indexScan) run(yield func([]string) bool) error {
	index, err := s.index(s.at)
	if err != nil {
		return err
	}
	stored := s.keys
	if lead := longLead(stored.Start); lead != nil {
		stored.Start = lead
	}
	if lead := longLead(stored.End); lead != nil {
		stored.End = prolly.Prefix(lead).End
	}
	var lead []byte // of the entries in group
	var group *extsort.Sorter
	defer func() {
		if group != nil {
			group.Close()
		}
	}()
	for entry, err := range index.Keys(stored) {
		if err != nil {
			return err
		}
		if group != nil && !bytes.HasPrefix(entry, lead) {
			if more, err := s.yieldGroup(group, yield); !more {
				return err
			}
			group = nil
		}
		row, whole, err := s.rowAt(entry)
		switch lead = longLead(entry); {
		case row != nil && lead != nil:
			if group == nil {
				group = newSorter(s.ws.Context(), s.ws.Scratch(), 4)
			}
			err = group.Add(s.sortKey(whole), entry)
		case row != nil && !yield(row):
			return nil
		}
		if err != nil {
			return err
		}
	}
	if group != nil {
		_, err = s.yieldGroup(group, yield)
	}
	return err
}

// sortKey inverts a whole key for a scan in reverse. No whole key is a prefix of another.
func (s *indexScan) sortKey(whole []byte) []byte {
	for i := 0; i < len(whole) && s.keys.Reverse; i++ {
		whole[i] = ^whole[i]
	}
	return whole
}

// yieldGroup closes group, and reports whether the scan goes on.
func (s *indexScan) yieldGroup(group *extsort.Sorter, yield func([]string) bool) (more bool, _ error) {
	defer group.Close()
	sorted, err := group.Sorted()
	for err == nil {
		sortKey, entry, ok, err := sorted.Next()
		if !ok {
			return err == nil, err
		}
		row, whole, err := s.rowAt(entry)
		if err != nil {
			return false, err
		}
		inPlace := row != nil && bytes.Equal(s.sortKey(whole), sortKey)
		if inPlace && !yield(row) {
			return false, nil
		}
	}
	return false, err
}

// rowAt returns the row of an index entry with its whole key, or nil if it is out of
// range or no longer has that entry.
func (s *indexScan) rowAt(entry []byte) (row []string, whole []byte, _ error) {
	_, key, ok := field.Cut(entry)
	if !ok {
		return nil, nil, errDamagedRow
	}
	value, ok, err := s.rows.Get(key)
	if ok {
		row, err = s.row(key, value)
	}
	if row == nil {
		return nil, nil, err
	}
	whole = append(appendWholeCell(nil, []byte(row[s.at])), key...)
	moved := !bytes.HasPrefix(whole, entry[:len(entry)-len(key)])
	pastEnd := s.keys.End != nil && bytes.Compare(whole, s.keys.End) >= 0
	if moved || bytes.Compare(whole, s.keys.Start) < 0 || pastEnd {
		return nil, nil, nil
	}
	return row, whole, nil
}
