package table

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/gcgen/gcgen/internal/format/field"
	"github.com/gcgen/gcgen/prolly"
)

// A Range is some rows, by their keys or by an index. Each bound is the first cells of
// a key, and they all apply. The zero Range is all rows in rising order.
type Range struct {
	Prefix  []string // only the rows that begin with these cells
	Start   []string // from the first row that is not below these
	End     []string // up to, but without, the first row that is not below these
	Reverse bool     // from the end to the start
}

// encode returns r as a range of bytes, given how many cells a bound may have and how
// to append the first of them.
func (r Range) encode(cells int, appendFirst func(b, cell []byte) []byte) (prolly.Range, error) {
	var bounds [3][]byte
	for i, bound := range [][]string{r.Prefix, r.Start, r.End} {
		if len(bound) > cells {
			return prolly.Range{}, fmt.Errorf("the bound %s has more cells than the %d that the rows are in order of", list(bound), cells)
		}
		appendNext := appendFirst
		for _, cell := range bound {
			if !isText(cell) {
				return prolly.Range{}, fmt.Errorf("the bound %s is not text: it must be UTF-8 without a zero byte", list(bound))
			}
			bounds[i] = appendNext(bounds[i], []byte(cell))
			appendNext = field.Append
		}
	}
	keys := prolly.Prefix(bounds[0])
	keys.Reverse = r.Reverse
	if bytes.Compare(bounds[1], keys.Start) > 0 {
		keys.Start = bounds[1]
	}
	if end := bounds[2]; end != nil && (keys.End == nil || bytes.Compare(end, keys.End) < 0) {
		keys.End = end
	}
	return keys, nil
}

// rowsOf returns the rows that scan gives to its argument until that returns false, and then its error.
func rowsOf(scan func(yield func([]string) bool) error) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		if err := scan(func(row []string) bool { return yield(row, nil) }); err != nil {
			yield(nil, err)
		}
	}
}

// Scan yields the rows in a range of keys, as they are when it starts. A keyless table
// takes no bounds. An error is the last thing that it yields.
func (t *Table) Scan(r Range) iter.Seq2[[]string, error] {
	keys, errRange := r.encode(len(t.key), field.Append)
	return rowsOf(func(yield func([]string) bool) error {
		if errRange != nil {
			return errRange
		}
		return t.scanKeys(keys, yield)
	})
}

// scanKeys gives yield the rows in a range of stored keys, until it returns false.
func (t *Table) scanKeys(keys prolly.Range, yield func([]string) bool) error {
	for e, err := range t.rows.Scan(keys) {
		var row []string
		if err == nil {
			row, err = t.row(e.Key, e.Value)
		}
		if err != nil || !yield(row) {
			return err
		}
	}
	return nil
}
