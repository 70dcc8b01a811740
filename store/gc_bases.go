package store

import (
	"cmp"
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

// hasBase returns what tells whether a delta that is promoted, or kept, can stay on its
// base. Oldgen may rest on a dead base, for a purge looks after that. Newgen rests only on
// live ones, so that a purge need not look there.
func (c *collector) hasBase(p phase) func(chunks.Address) (bool, error) {
	return func(a chunks.Address) (bool, error) {
		if c.settled(a) {
			return true, nil
		}
		all := &c.frozen.view
		at, ok, err := all.FindBase(a, view.Newgen)
		if !ok {
			return false, err
		}
		m := c.marks[at.Source]
		if p == promoting {
			return m.Layer == view.Oldgen || m.promote.Has(at.Number), nil
		}
		return c.survives(at), nil
	}
}

// settled reports whether a plain collection can tell, from newgen alone, that the base
// of a delta in newgen is not there. It is then live in oldgen.
func (c *collector) settled(base chunks.Address) bool {
	return c.border != nil && c.border.Beyond(base)
}

// survives reports whether the marks so far leave the local record at p live.
func (c *collector) survives(p view.Place) bool {
	m := c.marks[p.Source]
	return m.live.Has(p.Number) || !c.collects(m.Source) && !m.Dead.Has(p.Number)
}

// weighBases finds the files that cannot be adopted or stay, because a delta in them loses
// its base. It also adds up the regrowth: one delta on each such base becomes whole.
func (c *collector) weighBases(ctx context.Context) error {
	all := &c.frozen.view
	lost := [...]view.Marking{promoting: view.NewMarking(all), keeping: view.NewMarking(all)}
	for i, m := range c.marks {
		err := m.EachDelta(m.live, func(n int, e record.Entry) error {
			if base, err := m.Base(n); err != nil || c.settled(base) {
				return cmp.Or(err, context.Cause(ctx))
			}
			at, err := all.LocateBase(view.Place{Source: i, Number: n})
			if err != nil {
				return err
			}
			bound, under := promoting, c.marks[at.Source]
			if m.keep.Has(n) {
				bound = keeping
			}
			if c.survives(at) && (bound == keeping || !under.keep.Has(at.Number)) {
				return context.Cause(ctx)
			}
			purged := bound == promoting && under.Layer == view.Oldgen
			m.unfounded = m.unfounded || !purged
			if !lost[bound].Mark(all, at) || purged && !c.options.Oldgen {
				return nil
			}
			base, err := all.Entry(at)
			growth := max(base.Size-e.Size, 0)
			if under.owed += growth; under.Dead.Has(at.Number) {
				under.owedByDead += growth
			}
			if purged {
				under.regrowth += growth
			} else {
				m.regrowth += growth
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
