package catalog

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/overflow"
)

type edit = overflow.Edit

func entryOf(e *edit) prolly.Entry {
	entry := prolly.Entry{Key: e.Key, Value: e.Value}
	if e.Link != nil {
		entry.Link = *e.Link
	}
	return entry
}

func editOf(entry prolly.Entry) edit {
	e := edit{Key: entry.Key, Value: entry.Value, Op: overflow.Put}
	if !entry.Link.IsZero() {
		e.Link = new(entry.Link)
	}
	return e
}

// A Map is a prolly map under a set of edits, which are all applied in one pass.
type Map struct {
	mapState
	catalog *Catalog
	name    string
	reads   *mapReads // nil unless they are tracked
	retired bool      // its name has come to mean something else
}

// A mapState is what a savepoint brings back, but for the edits themselves.
type mapState struct {
	Object
	edits   *overflow.Set // nil before the first
	changed bool          // the Object may not be the stored one
}

// Name returns the name under which m is in its catalog.
func (m *Map) Name() string { return m.name }

// Catalog returns the catalog that m is in.
func (m *Map) Catalog() *Catalog { return m.catalog }

func (m *Map) base() prolly.Map { return prolly.Open(m.catalog.Reader, m.Root) }

// Err returns why m cannot be used, if it cannot.
func (m *Map) Err() error {
	if err := m.catalog.Err(); err != nil || !m.retired {
		return err
	}
	return errors.New("the " + Noun(m.Kind) + " has been dropped or replaced since it was opened")
}

// Exists reports whether m would be stored.
func (m *Map) Exists() (bool, error) {
	if m.Kind != Plain {
		return true, nil
	}
	deletes := false
	for e, err := range m.edits.Scan(prolly.Range{}, false) {
		deletes = true
		if err != nil || e.Op == overflow.Put {
			return err == nil, err
		}
	}
	if !deletes {
		m.reads.noteMore(0, m.exists())
		return m.exists(), nil
	}
	stored, gained, err := m.count()
	if err != nil {
		return false, err
	}
	m.reads.noteMore(-gained, stored+gained > 0)
	return stored+gained > 0, nil
}

// Get returns the entry of key, if there is one.
func (m *Map) Get(key []byte) (prolly.Entry, bool, error) {
	if err := m.Err(); err != nil {
		return prolly.Entry{}, false, err
	}
	e, err := m.edits.Get(key)
	if err != nil || e.Op == overflow.Delete {
		return prolly.Entry{}, false, cmp.Or(m.Err(), err)
	}
	if e.Op == overflow.Put {
		return entryOf(&e), true, nil
	}
	return m.getStored(key)
}

func (m *Map) getStored(key []byte) (prolly.Entry, bool, error) {
	if err := m.catalog.fail(m.reads.noteKey(key)); err != nil {
		return prolly.Entry{}, false, err
	}
	return m.catalog.Hot.get(m.catalog, &m.Root, key)
}

// Put adds an entry, or replaces the one with its key. It keeps none of its memory.
func (m *Map) Put(e prolly.Entry) error {
	if len(e.Key) > prolly.MaxKeySize {
		return fmt.Errorf("a key of %d bytes is %w: the limit is %d", len(e.Key), chunks.ErrTooLarge, prolly.MaxKeySize)
	}
	if len(e.Value) > prolly.MaxValueSize {
		return fmt.Errorf("a value of %d bytes is %w: the limit is %d", len(e.Value), chunks.ErrTooLarge, prolly.MaxValueSize)
	}
	n := len(e.Key)
	both := append(append(make([]byte, 0, n+len(e.Value)), e.Key...), e.Value...)
	return m.add(editOf(prolly.Entry{Key: both[:n:n], Value: both[n:], Link: e.Link}))
}

// Delete removes key, if it is there.
func (m *Map) Delete(key []byte) error {
	if len(key) > prolly.MaxKeySize {
		return m.writable()
	}
	return m.add(edit{Key: bytes.Clone(key), Op: overflow.Delete})
}

func (m *Map) writable() error { return cmp.Or(m.catalog.Writable(), m.Err()) }

func (m *Map) add(e edit) error {
	c := m.catalog
	if err := m.writable(); err != nil {
		return err
	}
	if c.Ctx.Err() != nil {
		return c.fail(context.Cause(c.Ctx))
	}
	if m.edits == nil {
		m.edits = c.pool.NewSet()
	}
	err := c.undo.noteEdit(m.edits, e.Key)
	if err == nil {
		err = m.edits.Add(e)
	}
	return c.fail(err)
}

// Scan yields the entries in r, as they are when it starts. Without values, it
// yields only their keys for sure.
func (m *Map) Scan(r prolly.Range, values bool) iter.Seq2[prolly.Entry, error] {
	r.Start = slices.Clone(r.Start)
	r.End = slices.Clone(r.End)
	return func(yield func(prolly.Entry, error) bool) {
		if err := m.Err(); err != nil {
			yield(prolly.Entry{}, err)
			return
		}
		c, scan := m.catalog, m.reads.beginScan(r)
		defer func() { _ = c.fail(m.reads.endScan(scan)) }() // The next call reports it.
		for e, err := range m.scan(r, values) {
			if err != nil || c.Err() != nil {
				yield(prolly.Entry{}, cmp.Or(c.Err(), err))
				return
			}
			scan.reach(e.Key)
			if !yield(e, nil) {
				return
			}
		}
		scan.finish()
	}
}

func (m *Map) scan(r prolly.Range, values bool) iter.Seq2[prolly.Entry, error] {
	ctx, base := m.catalog.Ctx, m.base()
	stored := base.Scan(ctx, r)
	if !values {
		stored = func(yield func(prolly.Entry, error) bool) {
			base.Keys(ctx, r)(func(key []byte, err error) bool { return yield(prolly.Entry{Key: key}, err) })
		}
	}
	if m.edits == nil {
		return stored
	}
	lower := func(yield func(edit, error) bool) {
		stored(func(e prolly.Entry, err error) bool { return yield(editOf(e), err) })
	}
	return func(yield func(prolly.Entry, error) bool) {
		for e, err := range overflow.Overlay(lower, m.edits.Scan(r, values), r.Reverse) {
			if (err != nil || e.Op == overflow.Put) && !yield(entryOf(&e), err) {
				return
			}
		}
	}
}

// Flush applies the edits so far, and returns the result.
func (m *Map) Flush() (prolly.Map, error) {
	if err := m.Err(); err != nil {
		return prolly.Map{}, err
	}
	m.reads.noteWhole()
	if m.edits == nil {
		return m.base(), nil
	}
	c := m.catalog
	var applied atomic.Int64
	stop := m.readAhead(&applied)
	flushed, err := m.apply(prolly.NewEditor(c.Ctx, c.Writer, m.Root), func(edit) error {
		applied.Add(1)
		return nil
	})
	stop()
	if err == nil {
		c.Hot.noteEdits(m.Root, flushed.Address(), m.edits)
		m.setRoot(flushed.Address())
	}
	return flushed, c.fail(err)
}

// apply gives each edit to before, and then to editor.
func (m *Map) apply(editor *prolly.Editor, before func(edit) error) (prolly.Map, error) {
	for e, err := range m.edits.Scan(prolly.Range{}, true) {
		if err == nil {
			err = before(e)
		}
		if err == nil && e.Op == overflow.Delete {
			err = editor.Delete(e.Key)
		} else if err == nil {
			err = editor.Put(entryOf(&e))
		}
		if err != nil {
			return prolly.Map{}, err
		}
	}
	return editor.Finish()
}

// SetRoot makes the entries of m those of another tree.
func (m *Map) SetRoot(root chunks.Address) error {
	err := m.writable()
	if err == nil {
		m.reads.noteWhole()
		m.setRoot(root)
	}
	return err
}

func (m *Map) setRoot(root chunks.Address) {
	old := m.mapState
	m.Root, m.edits, m.changed = root, nil, true
	if !m.catalog.undo.note(func() { m.mapState = old }) {
		old.edits.Release()
	}
}
