package oldgen

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

// A Planner chooses the steps that follow a collection's swap, one at a time: first the
// purges, and then the merges. It serves a remote too, which is a still older generation.
// While it is in use, nobody else may mark an entry dead. Not for users.
type Planner struct {
	TableSize int64

	Purge     bool // dead entries are to go
	MaxUnused float64

	// Scrub also purges the files that have a dictionary with a sample which the generation lacks.
	Scrub bool
	// Packing says what a step packs. Younger has the files of newgen, through which a walk comes to what is
	// hot, and Promoted is how many bytes the collection has brought from there.
	Packing  view.Packing
	Younger  []*view.Source
	Promoted int64
	// Repack rewrites every file, with the best effort.
	Repack bool

	// Split cuts what a step writes into files of TableSize.
	Split bool
	// Overlap lets a step purge two files at once, if there is ample room.
	Overlap bool

	// Crowd, if set, is how many small files may be left unmerged. More come before any purge.
	Crowd int

	// Fixed, if set, reports whether a file must stay as it is.
	Fixed func(name string) bool

	tables tableset.Set
	view   *view.View // of tables
	files  map[string]*file
	least  int64 // the smallest that the generation has been since it was last tidy
	heat   heat
}

// Next returns the next step for a generation's files, or nil. If a purge is due and none
// fits in free bytes, it returns the smallest. left is the size of all purges that are due.
func (p *Planner) Next(ctx context.Context, files []*view.Source, free int64) (next *Step, left int64, err error) {
	p.look(files)
	g := p.movable()
	purging := p.Scrub || p.Repack || p.Purge && slices.ContainsFunc(g.Tables, hasDead)
	if purging {
		if err := p.scan(ctx); err != nil {
			return nil, 0, err
		}
	} else if slices.ContainsFunc(p.tables, func(t *tableset.Table) bool { return t.Deltas() > 0 }) {
		// To find what rests on dead entries would take time that follows the store.
		g.Tables = slices.DeleteFunc(g.Tables, hasDead)
	}
	if next, left := p.nextRepack(g); next != nil {
		return next, left, nil
	}
	if err := p.findHotBlocks(ctx, g); err != nil {
		return nil, 0, err
	}
	ratio := int64(usualMergeRatio)
	if p.isSmall() {
		ratio = smallMergeRatio
	}
	// On a remote, a file that one step writes and the next replaces stays for two graces. So there a merge
	// takes in the files that a purge would leave small.
	var foreseen []Rewrite
	if purging && p.Crowd > 0 {
		foreseen, err = p.purges(g)
		if err != nil {
			return nil, 0, err
		}
	}
	merge, due := g.merge(p.TableSize, ratio, foreseen)
	if p.Crowd > 0 {
		due = due && p.isCrowded(g, foreseen)
	}
	if purging && (p.Crowd == 0 || !due) {
		if next, left, err = p.nextPurge(g, free); next != nil || err != nil {
			return next, left, err
		}
	}
	if due {
		if next = p.step(merge, p.TableSize/2); next.Size <= free { // A merge frees nothing, and can wait.
			return next, 0, nil
		}
	}
	return p.nextUnpack(g, free), 0, nil
}

// isCrowded reports whether g would have too many small files after some purges.
func (p *Planner) isCrowded(g Gen, purges []Rewrite) bool {
	small := 0
	for _, size := range g.sizesAfter(purges) {
		if size > 0 && size < p.TableSize/2 {
			small++
		}
	}
	return small > p.Crowd
}

// Small returns how many of some files have less than half of tableSize. Not for users.
func Small(files []manifest.Table, tableSize int64) (n int) {
	for _, t := range files {
		if t.Size < tableSize/2 {
			n++
		}
	}
	return n
}

// Estimate returns what the purges that are due would free in a generation's files, and
// what they would write.
func (p *Planner) Estimate(ctx context.Context, files []*view.Source) (freed, written int64, err error) {
	p.look(files)
	purges, err := p.purges(p.movable())
	if err == nil && len(purges) > 0 {
		err = p.scan(ctx)
	}
	for _, r := range purges {
		s := p.step(r, math.MaxInt64)
		freed, written = freed+r.Tables[0].Listed.Size-(s.Size-s.movedSize), written+s.Size
	}
	return max(freed, 0), written, err
}

func (p *Planner) movable() Gen {
	return Gen{Tables: slices.DeleteFunc(slices.Clone(p.tables), func(t *tableset.Table) bool { return p.Fixed != nil && p.Fixed(t.Listed.Name) })}
}

// purges returns the rewrites that are due in g.
func (p *Planner) purges(g Gen) ([]Rewrite, error) {
	purges, err := g.Purges(p.MaxUnused)
	if err != nil || !p.Scrub {
		return purges, err
	}
	for _, t := range g.Tables {
		clean, err := t.DictsAreOf(p.view.Has)
		if err != nil {
			return nil, err
		}
		if !clean && !hasDead(t) {
			purges = append(purges, Rewrite{Tables: tableset.Set{t}, Size: t.Listed.Size})
		}
	}
	return purges, nil
}

func hasDead(t *tableset.Table) bool { return t.Dead.Count() > 0 }

func (p *Planner) nextPurge(g Gen, free int64) (next *Step, left int64, _ error) {
	purges, err := p.purges(g)
	if len(purges) == 0 {
		return nil, 0, err
	}
	var steps []*Step
	var empty Rewrite
	for _, r := range purges {
		s := p.step(r, p.TableSize/2)
		steps = append(steps, s)
		left += s.Size
		p.heat.needed = p.heat.needed || p.isLarge(s.Size)
		if s.Size == 0 {
			empty.Tables = append(empty.Tables, r.Tables...)
		}
	}
	if len(empty.Tables) > 0 {
		return p.step(empty, 0), left, nil
	}

	// Moving dependents leaves dead entries in other files. Those wait, so as not to be
	// rewritten again and again, until the generation has grown by what it can afford.
	size := manifest.Size(p.tables.Listed())
	p.least = min(cmp.Or(p.least, size), size)
	if !slices.ContainsFunc(steps, func(s *Step) bool { return s.movedSize == 0 }) {
		p.least = size
	}
	afforded := max(p.TableSize/2, min(free/4, size/8))
	rank := func(s *Step) float64 {
		if s.movedSize > 0 && size-p.least <= afforded {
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
	for _, s := range steps {
		if p.Overlap && s != next && (rank(s) == 0) == (rank(next) == 0) {
			if both := p.pair(next, s); both != nil && both.Size <= free/8 {
				return both, left, nil
			}
		}
	}
	return next, left, nil
}

// pair returns a step that does two large purges side by side, or nil.
func (p *Planner) pair(a, b *Step) *Step {
	sizeA, sizeB := a.Size-a.movedSize, b.Size-b.movedSize
	if a.replaced == nil || b.replaced == nil || min(sizeA, sizeB) < p.TableSize/4 {
		return nil
	}
	both := p.step(Rewrite{Tables: slices.Concat(a.replaced, b.replaced), Size: sizeA + sizeB}, p.TableSize/2)
	both.apart = true
	if both.replaced == nil {
		return nil
	}
	return both
}

// step returns r with what rests on the dead entries of its files. If more than limit bytes
// of that are in other files, it returns a step that moves only so many.
func (p *Planner) step(r Rewrite, limit int64) *Step {
	s := &Step{Size: r.Size, from: p.view, replaced: r.Tables, scrub: p.Scrub, fileSize: tablefile.MaxSize}
	s.staysLoose = func(ctx context.Context) (view.Marking, error) { return p.staysLoose(ctx, s) }
	if p.Repack {
		s.effort = record.Best
	}
	if p.Split && r.Size > p.TableSize+p.TableSize/2 {
		s.fileSize = p.TableSize
	}
	for _, t := range r.Tables {
		dependents := p.dependentsOn(t)
		s.parts = append(s.parts, part{source: p.file(t).source, dependents: dependents})
		for i, d := range dependents {
			if i == 0 || d.base != dependents[i-1].base {
				s.Size += int64(d.regrows)
			}
			if !slices.Contains(r.Tables, p.tables[d.file.source]) {
				s.Size, s.movedSize = s.Size+int64(d.size), s.movedSize+int64(d.size)
			}
			if s.movedSize > limit {
				s.parts[len(s.parts)-1].dependents = dependents[:i+1]
				s.replaced, s.Size = nil, s.Size-r.Size
				return s
			}
		}
	}
	return s
}
