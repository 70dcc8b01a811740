package oldgen

import (
	"cmp"
	"context"
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

// A Planner chooses the steps that follow a collection's swap, one at a time: first the
// purges, and then the merges. Not for users.
type Planner struct {
	Folder    tableset.Folder
	TableSize int64

	Purge     bool // dead entries are to go
	MaxUnused float64

	gen   Gen
	view  *view.View // of gen
	files map[string]*file
	least int64 // the smallest that oldgen has been
}

// Next returns the next step for g, or nil. If a purge is due and none fits in free
// bytes, it returns the smallest. left is the size of all purges that are due.
func (p *Planner) Next(ctx context.Context, g Gen, free int64) (next *Step, left int64, err error) {
	p.look(g)
	if p.Purge && slices.ContainsFunc(g.Tables, hasDead) {
		if err := p.scan(ctx); err != nil {
			return nil, 0, err
		} else if next, left, err = p.nextPurge(free); next != nil || err != nil {
			return next, left, err
		}
	} else if !p.Purge && slices.ContainsFunc(g.Tables, func(t *tableset.Table) bool { return t.Deltas() > 0 }) {
		// To find what rests on dead entries would take time that follows the store.
		g.Tables = slices.DeleteFunc(slices.Clone(g.Tables), hasDead)
	}
	if merge, due := g.Merge(p.TableSize); due {
		if next = p.step(merge); next.Size <= free { // A merge frees nothing, and can wait.
			return next, 0, nil
		}
	}
	return nil, 0, nil
}

func hasDead(t *tableset.Table) bool { return t.Dead.Count() > 0 }

func (p *Planner) nextPurge(free int64) (next *Step, left int64, _ error) {
	purges, err := p.gen.Purges(p.MaxUnused)
	if len(purges) == 0 {
		return nil, 0, err
	}
	var steps []*Step
	var empty Rewrite
	for _, r := range purges {
		s := p.step(r)
		if steps, left = append(steps, s), left+s.Size; s.Size == 0 {
			empty.Tables = append(empty.Tables, r.Tables...)
		}
	}
	if len(empty.Tables) > 0 {
		return p.step(empty), left, nil
	}

	// Moving dependents leaves dead entries in other files. Those wait, so as not to be
	// rewritten again and again, until oldgen has grown by half a table.
	size := manifest.Size(p.gen.Tables.Listed())
	p.least = min(cmp.Or(p.least, size), size)
	rank := func(s *Step) float64 {
		if s.moves && size-p.least <= p.TableSize/2 {
			return 0
		}
		return float64(s.Size) / float64(manifest.Size(s.replaced.Listed())+1)
	}
	next = slices.MinFunc(steps, func(a, b *Step) int { return cmp.Compare(a.Size, b.Size) })
	for _, s := range steps {
		if s.Size <= free && rank(s) < rank(next) {
			next = s
		}
	}
	return next, left, nil
}

// step returns r with what rests on the dead entries of its files. If that is too much
// for one step, it returns one that moves only some of it.
func (p *Planner) step(r Rewrite) *Step {
	s := &Step{Size: r.Size, from: p.view, folder: p.Folder, replaced: r.Tables}
	var moved int64
	for _, t := range r.Tables {
		dependents := p.dependentsOn(t)
		s.parts = append(s.parts, part{source: p.file(t).source, dependents: dependents})
		for i, d := range dependents {
			if i == 0 || d.base != dependents[i-1].base {
				s.Size += int64(d.regrows)
			}
			if !slices.Contains(r.Tables, p.gen.Tables[d.file.source]) {
				s.Size, moved, s.moves = s.Size+int64(d.size), moved+int64(d.size), true
			}
			if moved > p.TableSize/2 {
				s.parts[len(s.parts)-1].dependents = dependents[:i+1]
				s.replaced, s.Size = nil, s.Size-r.Size
				return s
			}
		}
	}
	return s
}
