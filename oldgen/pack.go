package oldgen

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

// A step packs the records that it copies, but for the hot ones. To find all of those takes a walk of the heads.
// A collection of oldgen can afford that once, if it comes to a large file anyway. Any other walk must follow the size of its step, so it
// stops at the files that are both older and much larger. Those seldom refer to what it rewrites.

// largerBy is how many times the size of a step a file must have to count as much larger.
const largerBy = 8

// heat is what a Planner has found out about the hot records.
type heat struct {
	needed bool // a purge of a large file is due, so the walk of all will come
	walked bool // [file.hot] is set for the original files

	checked  bool     // for hot records in blocks
	toUnpack []string // the files that have too many
}

func (p *Planner) isSmall() bool { return p.Packing.IsSmall(view.PlainSize(p.view.Sources)) }

func (p *Planner) isLarge(size int64) bool { return largerBy*size >= p.TableSize }

// staysLoose returns the records that a step must not pack.
func (p *Planner) staysLoose(ctx context.Context, s *Step) (view.Marking, error) {
	switch {
	case p.isSmall():
		return p.Packing.Loose(ctx, p.view, p.view.Find, true)
	case p.Packing.Heads == nil:
		return p.perFile(func(src *view.Source, _ *file) bitset.Set { return src.Loose() }), nil
	}
	oldest := len(p.tables)
	for _, part := range s.parts {
		// The few records of a tiny file are not worth a walk of all that is younger.
		if p.tables[part.source].Len() >= tableset.MinPacked {
			oldest = min(oldest, part.source)
		}
	}
	comesToLarge := slices.ContainsFunc(p.view.Sources[oldest:], func(src *view.Source) bool { return p.isLarge(src.Size) })
	walksAllAnyway := p.heat.needed || p.heat.walked || comesToLarge
	if p.Purge && walksAllAnyway {
		return p.allHot(ctx)
	}
	return p.hotWithin(ctx, func(i int) bool { return i >= oldest || p.view.Sources[i].Size <= largerBy*s.Size })
}

func (p *Planner) perFile(entries func(*view.Source, *file) bitset.Set) view.Marking {
	m := view.NewMarking(p.view)
	for i, t := range p.tables {
		m[i] = entries(p.view.Sources[i], p.file(t))
	}
	return m
}

// allHot returns all hot records. In a file that has been written since the walk, those are the loose ones.
func (p *Planner) allHot(ctx context.Context) (view.Marking, error) {
	if !p.heat.walked {
		hot, err := p.hotWithin(ctx, func(int) bool { return true })
		if err != nil {
			return nil, err
		}
		p.heat.walked = true
		for i, t := range p.tables {
			p.file(t).hot = bitset.New(t.Len()).Union(hot[i])
		}
	}
	return p.perFile(func(src *view.Source, f *file) bitset.Set {
		if f.hot == nil {
			return src.Loose()
		}
		return f.hot
	}), nil
}

// hotWithin returns the hot records that a walk finds through newgen, some files, and all packed records.
func (p *Planner) hotWithin(ctx context.Context, within func(source int) bool) (view.Marking, error) {
	all := p.view.Fork()
	all.Sources = slices.Concat(p.view.Sources, p.Younger)
	isWithin := func(i int) bool { return i >= len(p.tables) || within(i) }

	// A search of fewer files is quicker.
	searched := &view.View{}
	var numbers []int // in all, of those
	for i, src := range all.Sources {
		if isWithin(i) || src.HasBlocks() {
			searched.Sources = append(searched.Sources, src)
			numbers = append(numbers, i)
		}
	}
	find := func(a chunks.Address) (view.Place, bool, error) {
		at, found, err := searched.Find(a)
		if !found {
			return at, false, err
		}
		at.Source = numbers[at.Source]
		return at, isWithin(at.Source) || all.Sources[at.Source].IsPacked(at.Number), nil
	}
	hot, err := p.Packing.Loose(ctx, all, find, false)
	if err != nil {
		return nil, err
	}
	return hot[:len(p.tables)], nil
}

// nextUnpack returns the rewrite of a file whose hot records lie in many blocks, as after a reset to an old commit.
func (p *Planner) nextUnpack(g Gen, free int64) *Step {
	for _, t := range g.Tables {
		if !slices.Contains(p.heat.toUnpack, t.Listed.Name) {
			continue
		}
		// It frees nothing, and can wait.
		next := p.step(Rewrite{Tables: tableset.Set{t}, Size: t.Listed.Size}, p.TableSize/2)
		if max(next.Size, t.PlainSize()) <= free {
			return next
		}
	}
	return nil
}

// findHotBlocks sets [heat.toUnpack], the first time that it is called.
func (p *Planner) findHotBlocks(ctx context.Context, g Gen) (err error) {
	if p.heat.checked {
		return nil
	}
	p.heat.checked = true
	// So many blocks of each file may stay in the cache.
	bearable := int(p.Packing.Small / 4 / tablefile.BlockSize)
	hasMany := func(t *tableset.Table) bool { return t.Blocks() > bearable }
	if p.Packing.Heads == nil || p.isSmall() || !slices.ContainsFunc(g.Tables, hasMany) {
		return nil
	}
	var hot view.Marking
	if p.Purge {
		hot, err = p.allHot(ctx)
	} else {
		hot, err = p.hotWithin(ctx, func(i int) bool { return p.view.Sources[i].Size <= largerBy*p.Promoted })
	}
	if err != nil {
		return err
	}
	for i, t := range p.tables {
		blocks := map[int64]bool{}
		count := 0
		for n := range hot[i].Without(p.view.Sources[i].Loose()).All() {
			offset, _, err := t.Span(n)
			if err != nil {
				return err
			}
			blocks[offset] = true
			count++
		}
		if len(blocks) > bearable && count >= tableset.MinPacked {
			p.heat.toUnpack = append(p.heat.toUnpack, t.Listed.Name)
		}
	}
	return nil
}

// nextRepack returns the step that rewrites the first of the original files, and the size of them all.
func (p *Planner) nextRepack(g Gen) (next *Step, left int64) {
	if !p.Repack {
		return nil, 0
	}
	var r Rewrite
	for _, t := range g.Tables {
		if !p.file(t).original {
			continue
		}
		left += t.Listed.Size
		if len(r.Tables) == 0 || left <= p.TableSize {
			r.Tables = append(r.Tables, t)
			r.Size = left
		}
	}
	if len(r.Tables) == 0 {
		return nil, 0
	}
	return p.step(r, p.TableSize/2), left
}
