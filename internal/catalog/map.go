package catalog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/google/btree"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/overflow"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/prolly"
)

type edit = overflow.Edit

// editOverhead is the memory of a buffered edit beyond its key and value.
const editOverhead = 96

// A Map is a prolly map under up to two layers of edits: the latest in memory,
// and earlier ones in the overflow. They are all applied in one pass.
type Map struct {
	Kind Kind
	Meta []byte

	catalog *Catalog
	root    chunks.Address

	buffer   *btree.BTreeG[edit]
	buffered int64
	prefix   []byte // in the overflow, if it has any edits there
	retired  bool
}

func (m *Map) base() prolly.Map { return prolly.Open(m.catalog.config.Reader, m.root) }

func (m *Map) clear() {
	m.catalog.buffered -= m.buffered
	m.buffer, m.buffered = nil, 0
}

// retire makes a handle fail once its name means something else.
func (m *Map) retire() {
	if m != nil {
		m.clear()
		m.retired = true
	}
}

func (m *Map) check() error {
	if m.retired {
		return errors.New("the " + m.Kind.String() + " has been dropped or replaced since it was opened")
	}
	return m.catalog.err
}

// Exists reports whether m would be stored.
func (m *Map) Exists() (bool, error) {
	if m == nil || m.Kind != Plain {
		return m != nil, nil
	}
	for _, err := range m.Scan(prolly.Range{}) {
		return err == nil, err
	}
	return false, nil
}

// Get returns the value of key, if there is one.
func (m *Map) Get(key []byte) ([]byte, bool, error) {
	if err := m.check(); err != nil {
		return nil, false, err
	}
	if m.buffer != nil {
		if e, ok := m.buffer.Get(edit{Key: key}); ok {
			return e.Value, !e.Delete, nil
		}
	}
	if m.prefix != nil {
		if e, ok, err := m.catalog.overflow.Get(m.prefix, key); ok || err != nil {
			return e.Value, ok && !e.Delete, err
		}
	}
	e, ok, err := m.base().Get(m.catalog.config.Ctx, key)
	return e.Value, ok, err
}

// Put sets the value of key. It keeps the memory of neither.
func (m *Map) Put(key, value []byte) error {
	if len(key) > prolly.MaxKeySize {
		return fmt.Errorf("a key of %d bytes is %w: the limit is %d", len(key), chunks.ErrTooLarge, prolly.MaxKeySize)
	} else if len(value) > prolly.MaxValueSize {
		return fmt.Errorf("a value of %d bytes is %w: the limit is %d", len(value), chunks.ErrTooLarge, prolly.MaxValueSize)
	}
	both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
	return m.add(edit{Key: both[:len(key):len(key)], Value: both[len(key):]})
}

// Delete removes key, if it is there.
func (m *Map) Delete(key []byte) error {
	if len(key) > prolly.MaxKeySize {
		return m.catalog.writable()
	}
	return m.add(edit{Key: bytes.Clone(key), Delete: true})
}

func (m *Map) add(e edit) error {
	c := m.catalog
	if err := c.writable(); err != nil {
		return err
	} else if err := m.check(); err != nil {
		return err
	} else if c.config.Ctx.Err() != nil {
		return c.Fail(c.config.Ctx.Err())
	}
	if m.buffer == nil {
		m.buffer = btree.NewG(16, func(a, b edit) bool { return bytes.Compare(a.Key, b.Key) < 0 })
	}
	size := int64(len(e.Key) + len(e.Value) + editOverhead)
	if old, replaced := m.buffer.ReplaceOrInsert(e); replaced {
		size = int64(len(e.Value) - len(old.Value))
	}
	m.buffered, c.buffered = m.buffered+size, c.buffered+size
	budget := c.config.Budget
	if c.overflow != nil {
		budget /= 4 // The rest is the overflow's.
	}
	if _, onDisk := c.config.Scratch.FS.(vfs.OS); onDisk && c.buffered > budget {
		return c.Fail(c.spill())
	}
	return nil
}

// spill moves the edits of all maps from memory to the overflow.
func (c *Catalog) spill() (err error) {
	if c.overflow == nil {
		if c.overflow, err = overflow.Open(c.config.Scratch); err != nil {
			return err
		}
	}
	for _, m := range c.open {
		if m == nil || m.buffer == nil {
			continue
		}
		if m.prefix == nil {
			c.spills++
			m.prefix = append(binary.AppendUvarint(nil, c.spills), 0)
		}
		if err := c.overflow.Write(m.prefix, m.buffered, func(yield func(edit) bool) { m.buffer.Ascend(yield) }); err != nil {
			return err
		}
		m.clear()
	}
	return nil
}

// edits yields the last edit of each key in r, or nil if there are none at all.
// Later writes do not change what it yields.
func (m *Map) edits(r prolly.Range) iter.Seq2[edit, error] {
	from := r.Start
	if r.Reverse {
		from = r.End
	}
	var spilled, buffered iter.Seq2[edit, error]
	if m.prefix != nil {
		spilled = within(r, m.catalog.overflow.Scan(m.prefix, from, r.Reverse))
	}
	if m.buffer != nil {
		frozen := m.buffer.Clone()
		buffered = within(r, func(yield func(edit, error) bool) {
			each := func(e edit) bool { return yield(e, nil) }
			switch {
			case !r.Reverse:
				frozen.AscendGreaterOrEqual(edit{Key: from}, each)
			case from == nil:
				frozen.Descend(each)
			default:
				frozen.DescendLessOrEqual(edit{Key: from}, each)
			}
		})
	}
	return overlay(spilled, buffered, r.Reverse)
}

// within cuts edits that begin at one bound of r down to r.
func within(r prolly.Range, edits iter.Seq2[edit, error]) iter.Seq2[edit, error] {
	return func(yield func(edit, error) bool) {
		for e, err := range edits {
			below, above := bytes.Compare(e.Key, r.Start) < 0, r.End != nil && bytes.Compare(e.Key, r.End) >= 0
			if err == nil && above && r.Reverse {
				continue
			} else if err == nil && (below || above) || !yield(e, err) {
				return
			}
		}
	}
}

// overlay merges two sorted runs, either of which may be nil. For a key in both,
// the upper wins.
func overlay(lower, upper iter.Seq2[edit, error], reverse bool) iter.Seq2[edit, error] {
	if lower == nil {
		return upper
	} else if upper == nil {
		return lower
	}
	direction := 1
	if reverse {
		direction = -1
	}
	return func(yield func(edit, error) bool) {
		next, stop := iter.Pull2(upper)
		defer stop()
		up, upErr, more := next()
		for low, err := range lower {
			hidden := false
			for ; err == nil && upErr == nil && more && direction*bytes.Compare(up.Key, low.Key) <= 0; up, upErr, more = next() {
				if hidden = bytes.Equal(up.Key, low.Key); !yield(up, nil) {
					return
				}
			}
			if err = errors.Join(err, upErr); err != nil {
				yield(edit{}, err)
				return
			} else if !hidden && !yield(low, nil) {
				return
			}
		}
		for more && yield(up, upErr) && upErr == nil {
			up, upErr, more = next()
		}
	}
}

// Scan yields the entries in r, as they are when it starts.
func (m *Map) Scan(r prolly.Range) iter.Seq2[prolly.Entry, error] {
	r.Start, r.End = slices.Clone(r.Start), slices.Clone(r.End)
	return func(yield func(prolly.Entry, error) bool) {
		if err := m.check(); err != nil {
			yield(prolly.Entry{}, err)
			return
		}
		stored, edits := m.base().Scan(m.catalog.config.Ctx, r), m.edits(r)
		if edits == nil {
			stored(yield)
			return
		}
		base := func(yield func(edit, error) bool) {
			stored(func(e prolly.Entry, err error) bool { return yield(edit{Key: e.Key, Value: e.Value}, err) })
		}
		for e, err := range overlay(base, edits, r.Reverse) {
			if (err != nil || !e.Delete) && !yield(prolly.Entry{Key: e.Key, Value: e.Value}, err) {
				return
			}
		}
	}
}

// Count returns the number of entries. It looks up each key that has been edited.
func (m *Map) Count() (int64, error) {
	if err := m.check(); err != nil {
		return 0, err
	}
	ctx, base, edits := m.catalog.config.Ctx, m.base(), m.edits(prolly.Range{})
	count, err := base.Count(ctx)
	if err != nil || edits == nil {
		return count, err
	}
	for e, err := range edits {
		var was bool
		if err == nil {
			_, was, err = base.Get(ctx, e.Key)
		}
		switch {
		case err != nil:
			return 0, err
		case was && e.Delete:
			count--
		case !was && !e.Delete:
			count++
		}
	}
	return count, nil
}

// Flush applies the edits so far, and returns the result. A nil Map is empty.
func (m *Map) Flush() (prolly.Map, error) {
	if m == nil {
		return prolly.Map{}, nil
	}
	if err := m.check(); err != nil {
		return prolly.Map{}, err
	}
	c, edits := m.catalog, m.edits(prolly.Range{})
	if edits == nil {
		return m.base(), nil
	}
	editor := prolly.NewEditor(c.config.Ctx, c.config.Tx, m.root)
	for e, err := range edits {
		if err == nil && e.Delete {
			err = editor.Delete(e.Key)
		} else if err == nil {
			err = editor.Put(prolly.Entry{Key: e.Key, Value: e.Value})
		}
		if err != nil {
			return prolly.Map{}, c.Fail(err)
		}
	}
	flushed, err := editor.Finish()
	if err == nil {
		m.clear()
		m.root, m.prefix = flushed.Address(), nil
	}
	return flushed, c.Fail(err)
}
