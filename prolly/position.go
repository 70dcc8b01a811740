package prolly

import (
	"bytes"
	"context"
	"fmt"
)

// At returns the entry at a position in key order, counted from 0, if the map has that many.
// It reads one node of each level.
func (m Map) At(ctx context.Context, position int64) (Entry, bool, error) {
	if position < 0 {
		return Entry{}, false, fmt.Errorf("there is no position %d: they count from 0", position)
	}
	it, _, err := m.find(ctx, func(it *item, before int64) bool { return before+it.count > position })
	if it == nil {
		return Entry{}, false, err
	}
	e, err := it.entry(ctx, m.reader)
	return e, err == nil, err
}

// Rank returns how many keys are below key. That is its position, if it is there. It reads one
// node of each level.
func (m Map) Rank(ctx context.Context, key []byte) (int64, error) {
	_, before, err := m.find(ctx, func(it *item, _ int64) bool { return bytes.Compare(it.key, key) >= 0 })
	return before, err
}

// find descends to the first entry for which reaches says yes, or to the end, and counts the entries before
// that. reaches is asked about whole subtrees too, and must answer for their last entry.
func (m Map) find(ctx context.Context, reaches func(it *item, before int64) bool) (_ *item, before int64, _ error) {
	c, err := newCursor(ctx, m)
	for err == nil {
		it := c.peek()
		switch {
		case it == nil:
			return nil, before, nil
		case !reaches(it, before):
			before += it.count
			c.skip()
		case c.level() == 0:
			return it, before, nil
		default:
			err = c.descend()
		}
	}
	return nil, 0, err
}
