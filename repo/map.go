package repo

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// A Map is an ordered map of bytes to bytes in a [WorkingSet], and lasts as long
// as that does. Its limits are [prolly.MaxKeySize] and [prolly.MaxValueSize].
type Map struct {
	m *catalog.Map
}

// Get returns the value of key, if there is one.
func (m *Map) Get(key []byte) (value []byte, ok bool, err error) {
	e, ok, err := m.m.Get(key)
	return e.Value, ok, err
}

// GetEntry is [Map.Get] with the entry's link.
func (m *Map) GetEntry(key []byte) (e prolly.Entry, ok bool, err error) { return m.m.Get(key) }

// Put sets the value of key, with no link. It keeps the memory of neither.
func (m *Map) Put(key, value []byte) error { return m.m.Put(prolly.Entry{Key: key, Value: value}) }

// PutEntry is [Map.Put] with a link, which keeps alive all that it leads to. If
// [WorkingSet.Chunks] lacks any of that, the transaction fails at its end with
// [chunks.ErrDangling]. For diff and merge, the link is part of the entry.
func (m *Map) PutEntry(e prolly.Entry) error { return m.m.Put(e) }

// Delete removes key, if it is there.
func (m *Map) Delete(key []byte) error { return m.m.Delete(key) }

// Count returns the number of entries.
func (m *Map) Count() (int64, error) { return m.m.Count() }

// At returns the entry at a position in key order, counted from 0, if m has that many. It takes one
// descent, and one more for each key before it that this transaction has edited. To read a page, scan
// from that entry's key.
func (m *Map) At(position int64) (e prolly.Entry, ok bool, err error) { return m.m.At(position) }

// Rank returns how many keys are below key. That is its position, if it is there. It costs what
// [Map.At] does.
func (m *Map) Rank(key []byte) (int64, error) { return m.m.Rank(key) }

// Scan yields the entries in r as they are when it starts, so the map may be
// changed meanwhile. An error is the last thing that it yields.
func (m *Map) Scan(r prolly.Range) iter.Seq2[prolly.Entry, error] { return m.m.Scan(r, true) }

// Keys is [Map.Scan] for the keys alone. It reads no large value.
func (m *Map) Keys(r prolly.Range) iter.Seq2[[]byte, error] {
	entries := m.m.Scan(r, false)
	return func(yield func([]byte, error) bool) {
		entries(func(e prolly.Entry, err error) bool { return yield(e.Key, err) })
	}
}

// Diff yields the changes that lead from another map to m, in time that follows
// their difference. An error is the last thing that it yields.
func (m *Map) Diff(from *Map) iter.Seq2[prolly.Change, error] {
	return func(yield func(prolly.Change, error) bool) {
		a, errFrom := from.Tree()
		b, errTo := m.Tree()
		if err := errors.Join(errFrom, errTo); err != nil {
			yield(prolly.Change{}, err)
			return
		}
		to := m.m.Catalog()
		for change, err := range prolly.Diff(to.Ctx, a, b) {
			if err = cmp.Or(from.m.Catalog().Err(), to.Err(), err); err != nil {
				yield(prolly.Change{}, err)
				return
			}
			if !yield(change, nil) {
				return
			}
		}
	}
}

// Tree returns the entries as they are now. The result never changes, is safe for
// concurrent use, and lasts as long as m does. Tree writes the edits so far to
// nodes, which later edits turn into garbage. In a [Tx] it counts as a read of all
// of the map.
func (m *Map) Tree() (prolly.Map, error) { return m.m.Flush() }

// SetTree replaces all entries by those of a tree that is in [WorkingSet.Chunks].
// With a [prolly.Editor] on those chunks it is a bulk load: entries in key order go
// straight to their nodes, with no buffer and no garbage. The zero tree empties m.
func (m *Map) SetTree(tree prolly.Map) error {
	c := m.m.Catalog()
	if err := c.Writable(); err != nil {
		return err
	}
	if _, err := prolly.Open(c.Reader, tree.Address()).Count(c.Ctx); err != nil {
		return fmt.Errorf("the tree is not in the working set's chunks: %w", err)
	}
	return m.m.SetRoot(tree.Address())
}
