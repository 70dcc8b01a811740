package repo

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// A threeWay brings the changes from base to theirs into ours, map by map.
type threeWay struct {
	base, ours, theirs *WorkingSet
	before             *WorkingSet // ours, as it was

	resolve func(Conflict) ([]byte, error) // may be nil
	settle  func(Conflict) Side

	// marker is set, in place of settle, if the result is to be a virtual base. It
	// goes where a conflict is.
	marker   []byte
	disputes *disputes
	rebasing bool

	virtual bool // the result is a virtual base, marked or not
}

// disputedKind stands in a virtual base for a map that was in conflict as a whole.
const disputedKind = "\x00disputed"

// run merges all maps but those that are settled already.
func (m *threeWay) run(settled []string) error {
	names, err := m.theirs.Changed(m.base)
	for i := 0; i < len(names) && err == nil; i++ {
		if !slices.Contains(settled, names[i]) {
			err = m.object(names[i])
		}
	}
	return err
}

func (m *threeWay) object(name string) error {
	base, errBase := m.base.family(name)
	ours, errOurs := m.ours.family(name)
	theirs, errTheirs := m.theirs.family(name)
	if err := cmp.Or(errBase, errOurs, errTheirs); err != nil {
		return err
	}
	rule, _ := rules.Load(ours.Kind)
	switch alike := ours.Kind == theirs.Kind && (base.Kind == ours.Kind || base.absent()); {
	case ours.same(theirs):
		return nil
	case ours.same(base):
		return m.ours.install(name, theirs)
	case base.Kind == disputedKind:
		return m.whole(name, "the merge bases are in conflict over it, and the sides differ")
	case alike && ours.Kind == catalog.Plain:
		return m.plain(&Map{base.Map}, &Map{ours.Map}, &Map{theirs.Map})
	case ours.absent() || theirs.absent():
		return m.whole(name, "one side dropped it and the other changed it")
	case alike && rule != nil:
		return m.byRule(name, rule.(func(*Merging) error))
	}
	return m.whole(name, "both sides changed it")
}

// whole settles a conflict over a whole map.
func (m *threeWay) whole(name, reason string) error {
	return m.settleTogether([]string{name}, Conflict{Name: name, Reason: reason})
}

// settleTogether gives some names what one side has under them, as one conflict.
func (m *threeWay) settleTogether(names []string, conflict Conflict) error {
	if m.marker != nil {
		return m.dispute(names)
	}
	winner := m.before
	if m.settle(conflict) == Theirs {
		winner = m.theirs
	}
	for _, name := range names {
		f, err := winner.family(name)
		if err != nil {
			return err
		}
		if err := m.ours.install(name, f); err != nil {
			return err
		}
	}
	return nil
}

// dispute marks some names in a virtual base as in conflict.
func (m *threeWay) dispute(names []string) error {
	for _, name := range names {
		if err := m.ours.catalog.Drop(name); err != nil {
			return err
		}
		if _, err := m.ours.catalog.Define(name, disputedKind, m.marker, nil); err != nil {
			return err
		}
	}
	return nil
}

func (m *threeWay) byRule(name string, rule func(*Merging) error) error {
	disputed := false
	merging := &Merging{Name: name, Base: m.base, Ours: m.ours, Theirs: m.theirs, Marker: m.marker, Rebasing: m.rebasing, merge: m}
	merging.Settle = func(c Conflict) Side {
		disputed = m.marker != nil
		if disputed {
			return Neither
		}
		c.Name = name
		c.Base = m.disputes.unmark(c.Base)
		return m.settle(c)
	}
	err := rule(merging)
	if errors.Is(err, ErrConflict) {
		return m.whole(name, err.Error())
	}
	if disputed && err == nil {
		return m.whole(name, "")
	}
	return err
}

// plain merges a map key by key.
func (m *threeWay) plain(base, ours, theirs *Map) error {
	for change, err := range theirs.Diff(base) {
		if err != nil {
			return err
		}
		var mine *prolly.Entry
		if e, ok, err := ours.GetEntry(change.Key); err != nil {
			return err
		} else if ok {
			mine = &e
		}
		merged := change.To
		if sameEntry(mine, change.To) {
			continue
		}
		if !sameEntry(mine, change.From) {
			if merged, err = m.key(ours.m.Name(), change, mine); err != nil {
				return err
			}
		}
		if merged == nil {
			err = ours.Delete(change.Key)
		} else {
			err = ours.PutEntry(*merged)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sameEntry compares two entries of one key, where nil is none.
func sameEntry(a, b *prolly.Entry) bool {
	return a == b || a != nil && b != nil && a.Link == b.Link && bytes.Equal(a.Value, b.Value)
}

// split returns an entry's link, and a value that is nil only if the entry is.
func split(e *prolly.Entry) ([]byte, chunks.Address) {
	if e == nil {
		return nil, chunks.Address{}
	}
	if e.Value == nil {
		return []byte{}, e.Link
	}
	return e.Value, e.Link
}

// key returns the entry that a key in conflict gets.
func (m *threeWay) key(name string, change prolly.Change, ours *prolly.Entry) (*prolly.Entry, error) {
	c := Conflict{Name: name, Reason: "both sides changed the key", Key: change.Key}
	c.Base, c.BaseLink = split(change.From)
	c.Ours, c.OursLink = split(ours)
	c.Theirs, c.TheirsLink = split(change.To)
	c.Base = m.disputes.unmark(c.Base)
	c.Ours = m.disputes.unmark(c.Ours)
	c.Theirs = m.disputes.unmark(c.Theirs)

	resolved, err := m.resolved(c)
	switch {
	case err != nil && !errors.Is(err, ErrConflict):
		return nil, err
	case m.marker != nil && err != nil:
		return &prolly.Entry{Key: c.Key, Value: mark(m.marker, c.Base), Link: c.BaseLink}, nil
	case m.marker != nil:
		value, link := split(resolved)
		return &prolly.Entry{Key: c.Key, Value: mark(m.marker, value), Link: link}, nil
	case err == nil:
		return resolved, nil
	case m.settle(c) == Theirs:
		return change.To, nil
	}
	return ours, nil
}

// resolved returns the entry that Resolve makes of a conflict, or ErrConflict.
func (m *threeWay) resolved(c Conflict) (*prolly.Entry, error) {
	if m.resolve == nil {
		return nil, ErrConflict
	}
	value, err := m.resolve(c)
	if value == nil || err != nil {
		return nil, err
	}
	is := func(side []byte) bool { return side != nil && bytes.Equal(value, side) }
	e := &prolly.Entry{Key: c.Key, Value: value, Link: c.OursLink}
	switch {
	case is(c.Ours) && !is(c.Theirs), c.Theirs == nil:
	case is(c.Theirs) && !is(c.Ours), c.Ours == nil, c.OursLink == c.BaseLink:
		e.Link = c.TheirsLink
	case c.TheirsLink != c.BaseLink && c.TheirsLink != c.OursLink:
		return nil, ErrConflict
	}
	return e, nil
}
