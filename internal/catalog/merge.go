package catalog

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A Side is one side of a merge.
type Side int

// The sides.
const (
	Neither Side = iota
	Ours
	Theirs
)

// A Conflict is something that both sides changed, each in its own way. With
// neither Key nor Row, it is a whole object.
type Conflict struct {
	Name   string
	Reason string

	Key    []byte
	Row    []string
	Column string

	Base, Ours, Theirs []byte
}

// A Merge brings the changes from Base to Theirs into Ours.
type Merge struct {
	Base, Ours, Theirs *Catalog

	// Resolve, if set, is asked first about a key of a plain map. It returns
	// the value to keep, or nil to delete the key, or ok false to pass.
	Resolve func(Conflict) (value []byte, ok bool, err error)

	// Settle says which side wins a conflict. If Neither does, the merge goes
	// on only to find the other conflicts.
	Settle func(Conflict) Side

	// Marker is set, in place of Settle, if the result is to be a virtual base.
	// It goes where a conflict is. Since it equals no value, the merge against
	// that base finds that both sides have changed it.
	Marker   []byte
	Disputes *Disputes
}

// Disputes makes the markers of one merge. A marker is no text, so no cell can
// equal it, and is random, so no other value will.
type Disputes struct {
	prefix []byte
	count  int
}

const countDigits = 8

// NewMarker returns a marker that differs from all before it.
func (d *Disputes) NewMarker() []byte {
	if d.count++; d.prefix == nil {
		d.prefix = []byte("\xff" + rand.Text())
	}
	return slices.Clip(fmt.Appendf(slices.Clip(d.prefix), "%0*x", countDigits, d.count))
}

// mark returns a value in dispute that remembers another, which may be nil.
func mark(marker, value []byte) []byte {
	if value == nil {
		return marker
	}
	return slices.Concat(marker, []byte{1}, value)
}

// unmark returns what a value in dispute remembers, and any other value as it is.
func (d *Disputes) unmark(value []byte) []byte {
	if d.prefix == nil || !bytes.HasPrefix(value, d.prefix) {
		return value
	} else if rest := value[len(d.prefix)+countDigits:]; len(rest) > 0 {
		return rest[1:]
	}
	return nil
}

// Ask reports a conflict, and returns the side that wins it.
func (m *Merge) Ask(c Conflict) Side {
	c.Base = m.Disputes.unmark(c.Base)
	return m.Settle(c)
}

// MergeTable merges a table that both sides have changed. Package table sets it,
// since only it knows rows, and a program without it has no tables of its own.
var MergeTable func(m *Merge, name string) error

// Run merges every object.
func (m *Merge) Run() error {
	names, err := Changed(m.Base, m.Theirs)
	for i := 0; i < len(names) && err == nil; i++ {
		err = m.object(names[i])
	}
	return err
}

func (m *Merge) object(name string) error {
	if same, err := sameObject(name, m.Ours, m.Theirs); same || err != nil {
		return err
	}
	if untouched, err := sameObject(name, m.Base, m.Ours); err != nil {
		return err
	} else if untouched {
		return m.takeTheirs(name)
	}
	base, errBase := m.Base.Lookup(name)
	ours, errOurs := m.Ours.Lookup(name)
	theirs, errTheirs := m.Theirs.Lookup(name)
	is := func(o *Map, kind Kind) bool { return o == nil || o.Kind == kind }
	switch err := errors.Join(errBase, errOurs, errTheirs); {
	case err != nil:
		return err
	case base != nil && base.Kind == disputed:
		return m.Whole(name, "the merge bases are in conflict over it, and the sides differ")
	case is(base, Plain) && is(ours, Plain) && is(theirs, Plain):
		return m.plain(name, base, theirs)
	case ours == nil || theirs == nil:
		return m.Whole(name, "one side dropped it and the other changed it")
	case is(base, Table) && is(ours, Table) && is(theirs, Table) && MergeTable != nil:
		return MergeTable(m, name)
	default:
		return m.Whole(name, "both sides changed it")
	}
}

// Whole settles a conflict over a whole object.
func (m *Merge) Whole(name, reason string) error {
	if m.Marker != nil {
		err := m.Ours.Drop(name)
		if err == nil {
			_, err = m.Ours.Set(name, disputed, m.Marker, chunks.Address{})
		}
		return err
	} else if m.Ask(Conflict{Name: name, Reason: reason}) == Theirs {
		return m.takeTheirs(name)
	}
	return nil
}

// sameObject compares an object that has no edits on either side.
func sameObject(name string, a, b *Catalog) (bool, error) {
	for _, c := range []*Catalog{a, b} {
		family, err := c.Family(name)
		if err != nil {
			return false, err
		}
		for _, name := range family {
			x, errA := a.Lookup(name)
			y, errB := b.Lookup(name)
			if err := errors.Join(errA, errB); err != nil || x == nil || y == nil {
				return false, err
			} else if x.Kind != y.Kind || x.root != y.root || !bytes.Equal(x.Meta, y.Meta) {
				return false, nil
			}
		}
	}
	return true, nil
}

func (m *Merge) takeTheirs(name string) error {
	if err := m.Ours.Drop(name); err != nil {
		return err
	}
	family, err := m.Theirs.Family(name)
	for i := 0; i < len(family) && err == nil; i++ {
		var theirs *Map
		if theirs, err = m.Theirs.Lookup(family[i]); err == nil {
			_, err = m.Ours.Set(family[i], theirs.Kind, theirs.Meta, theirs.root)
		}
	}
	return err
}

func (m *Merge) plain(name string, base, theirs *Map) error {
	ours, err := m.Ours.Plain(name)
	if err != nil {
		return err
	}
	return Reconcile(base, ours, theirs, func(key, base, mine, theirs []byte) (err error) {
		value, ok := theirs, Same(base, mine)
		if !ok {
			value, ok, err = m.key(Conflict{Name: name, Reason: "both sides changed the key", Key: key, Base: base, Ours: mine, Theirs: theirs})
		}
		switch {
		case !ok || err != nil:
			return err
		case value == nil:
			return ours.Delete(key)
		default:
			return ours.Put(key, value)
		}
	})
}

// key returns the value that a key in conflict gets, unless it stays as it is.
func (m *Merge) key(c Conflict) (value []byte, ok bool, err error) {
	c.Base, c.Ours = m.Disputes.unmark(c.Base), m.Disputes.unmark(c.Ours)
	if m.Resolve != nil {
		value, ok, err = m.Resolve(c)
	}
	switch {
	case m.Marker != nil && ok:
		return mark(m.Marker, value), true, nil
	case m.Marker != nil:
		return mark(m.Marker, c.Base), true, err
	case ok || err != nil:
		return value, ok, err
	}
	return c.Theirs, m.Settle(c) == Theirs, nil
}

// Same compares two values, where nil is no value.
func Same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// ValueOf returns a value that is nil only if e is.
func ValueOf(e *prolly.Entry) []byte {
	if e == nil {
		return nil
	} else if e.Value == nil {
		return []byte{}
	}
	return e.Value
}

// Reconcile calls fn for each key that theirs has changed, unless ours has made
// the same change. A value is nil where the key is absent.
func Reconcile(base, ours, theirs *Map, fn func(key, base, ours, theirs []byte) error) error {
	from, errBase := base.Flush()
	to, errTheirs := theirs.Flush()
	if err := errors.Join(errBase, errTheirs); err != nil {
		return err
	}
	for change, err := range prolly.Diff(ours.catalog.config.Ctx, from, to) {
		if err != nil {
			return err
		}
		mine, ok, err := ours.Get(change.Key)
		if ok && mine == nil {
			mine = []byte{}
		}
		if theirs := ValueOf(change.To); err == nil && !Same(mine, theirs) {
			err = fn(change.Key, ValueOf(change.From), mine, theirs)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
