package store

import (
	"cmp"
	"context"
	"slices"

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
	siblings := siblingSample{groups: map[view.Place][]view.Place{}}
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
			if purged && !c.options.Oldgen {
				return nil
			}
			first := lost[bound].Mark(all, at)
			if purged {
				siblings.add(at, view.Place{Source: i, Number: n}, first)
			}
			if !first {
				under.siblings++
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
	each, err := siblings.growth(ctx, all)
	for _, m := range c.marks {
		if m.Layer == view.Oldgen {
			m.owed, m.regrowth = m.owed+each*m.siblings, m.regrowth+each*m.siblings
		}
	}
	return err
}

// A siblingSample is the deltas on some of the dead bases in oldgen. Put on the one that
// becomes whole, successive versions stay as they are, but those of several branches grow.
// Only trying tells which they are.
type siblingSample struct {
	groups map[view.Place][]view.Place // by base, oldest first
}

func (s siblingSample) add(base, delta view.Place, first bool) {
	const maxGroups, maxSize = 32, 64
	if group, ok := s.groups[base]; ok && len(group) < maxSize || first && len(s.groups) < maxGroups {
		s.groups[base] = append(group, delta)
	}
}

// growth returns how many bytes a delta gains, on average, by being put on another base.
func (s siblingSample) growth(ctx context.Context, all *view.View) (int64, error) {
	carrier := view.Carrier{Reader: view.Reader{View: all}, HasBase: func(chunks.Address) (bool, error) { return false, nil }}
	var gained, count int
	for _, group := range s.groups {
		for i, p := range slices.Backward(group) {
			stored, err := carrier.Stored(ctx, p)
			if err == nil {
				stored, err = stored.Plain()
			}
			load, errCarry := carrier.Carry(ctx, p)
			if err = cmp.Or(err, errCarry); err != nil {
				return 0, err
			} else if i < len(group)-1 {
				gained, count = gained+len(load.Data)-len(stored.Data), count+1
			}
		}
	}
	return int64(max(gained, 0) / max(count, 1)), nil
}
