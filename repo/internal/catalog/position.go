package catalog

import (
	"cmp"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/overflow"
	"math"
)

// The stored tree knows how many entries each of its nodes has. The edits over it do not, so the
// methods here look up each edited key that matters to them.

// Count returns the number of entries.
func (m *Map) Count() (int64, error) {
	if err := m.Err(); err != nil {
		return 0, err
	}
	m.reads.noteCount()
	stored, gained, err := m.count()
	return stored + gained, err
}

// count returns the number of entries under the edits, and how many those add to it.
func (m *Map) count() (stored, gained int64, err error) {
	stored, err = m.base().Count(m.catalog.Ctx)
	if err != nil {
		return 0, 0, err
	}
	gained, err = m.gainedIn(prolly.Range{})
	return stored, gained, err
}

// gainedIn returns how many entries the edits add to a range. It is negative if they remove more.
func (m *Map) gainedIn(r prolly.Range) (gained int64, _ error) {
	for e, err := range m.edits.Scan(r, false) {
		if err != nil {
			return 0, err
		}
		gain, err := m.gainOf(&e)
		if err != nil {
			return 0, err
		}
		gained += gain
	}
	return gained, nil
}

// gainOf returns what one edit adds to the number of entries.
func (m *Map) gainOf(e *edit) (int64, error) {
	_, was, err := m.getStored(e.Key)
	switch {
	case was && e.Op == overflow.Delete:
		return -1, err
	case !was && e.Op == overflow.Put:
		return 1, err
	}
	return 0, err
}

// Rank returns how many keys are below key.
func (m *Map) Rank(key []byte) (int64, error) {
	if err := m.Err(); err != nil || len(key) == 0 {
		return 0, err
	}
	if err := m.catalog.fail(m.reads.noteRank(key)); err != nil {
		return 0, err
	}
	stored, err := m.base().Rank(m.catalog.Ctx, key)
	if err != nil {
		return 0, err
	}
	gained, err := m.gainedIn(prolly.Range{End: asBound(key)})
	return stored + gained, err
}

// At returns the entry at a position, if there are that many.
func (m *Map) At(position int64) (prolly.Entry, bool, error) {
	if err := m.Err(); err != nil {
		return prolly.Entry{}, false, err
	}
	e, ok, err := m.at(position)
	if err != nil {
		return prolly.Entry{}, false, err
	}
	if !ok {
		m.reads.noteCount()
		return prolly.Entry{}, false, nil
	}
	// The answer holds for as long as this entry does, with as many before it.
	if err := m.catalog.fail(cmp.Or(m.reads.noteKey(e.Key), m.reads.noteRank(e.Key))); err != nil {
		return prolly.Entry{}, false, err
	}
	return e, true, nil
}

// at goes through the edits in order, until it comes to one at the position or past it.
func (m *Map) at(position int64) (prolly.Entry, bool, error) {
	ctx, base := m.catalog.Ctx, m.base()
	var gained int64 // by the edits that have been passed
	for e, err := range m.edits.Scan(prolly.Range{}, false) {
		if err != nil {
			return prolly.Entry{}, false, err
		}
		stored, err := base.Rank(ctx, e.Key)
		if err != nil {
			return prolly.Entry{}, false, err
		}
		if stored+gained > position {
			break
		}
		if stored+gained == position && e.Op == overflow.Put {
			return m.Get(e.Key)
		}
		gain, err := m.gainOf(&e)
		if err != nil {
			return prolly.Entry{}, false, err
		}
		gained += gain
	}
	if gained < 0 && position > math.MaxInt64+gained {
		return prolly.Entry{}, false, nil // No map is that large, and the sum would overflow.
	}
	return base.At(ctx, position-gained)
}
