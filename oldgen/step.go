package oldgen

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

// A Step writes one table file, which takes one swap to list. It has the live entries of
// the files that it replaces, and the deltas that rest on their dead entries: one of
// those on each base whole, and the others on that. It must be discarded. Not for users.
type Step struct {
	Size int64 // of the file, roughly

	from     *view.View
	folder   tableset.Folder
	replaced tableset.Set // none, if it moves only dependents
	parts    []part
	moves    bool // some dependents are in other files

	copier  *view.Copier
	written []manifest.Table
	moved   view.Marking
}

// A part is what a Step does about one file.
type part struct {
	source     int
	dependents []dependent
}

// Write writes the file, and returns its size.
func (s *Step) Write(ctx context.Context, options view.CopyOptions) (size int64, err error) {
	s.moved = view.NewMarking(s.from)
	for _, part := range s.parts {
		for _, d := range part.dependents {
			s.moved.Mark(s.from, d.place())
		}
	}
	rebasing := false
	options.Limit = tablefile.MaxSize
	s.copier = view.NewCopier(s.from, s.folder, func(chunks.Address) (bool, error) { return !rebasing, nil }, options)
	for _, part := range s.parts {
		src, dependents := s.from.Sources[part.source], part.dependents
		var live bitset.Set
		if s.replaced != nil {
			live = src.Dead.Union(s.moved[part.source]).Complement(src.Len())
		}
		if len(dependents) == 0 {
			err = s.copier.CopyAll(ctx, part.source, live)
		}
		// Dependents take the place of their base, which keeps a map's leaves in order.
		for n := 0; len(part.dependents) > 0 && n < src.Len() && err == nil; n++ {
			if live.Has(n) {
				err = s.copier.CopyOne(ctx, view.Place{Source: part.source, Number: n})
			}
			for rebasing = true; len(dependents) > 0 && int(dependents[0].base) == n && err == nil; dependents = dependents[1:] {
				err = s.copier.CopyOne(ctx, dependents[0].place())
			}
			rebasing = false
		}
		if err != nil {
			return 0, err
		}
	}
	s.written, err = s.copier.Files()
	return manifest.Size(s.written), err
}

func (d dependent) place() view.Place { return view.Place{Source: d.file.source, Number: int(d.n)} }

// Apply lists the file in m, in place of those that it replaces, and marks the old copies
// of the dependents dead. From then on, Discard leaves the file.
func (s *Step) Apply(m *manifest.Manifest) {
	s.copier.Keep()
	written := s.written
	m.Oldgen = nil
	for i, src := range s.from.Sources {
		listed := src.Table.Listed
		if slices.Contains(s.replaced, src.Table) {
			m.Oldgen, written = append(m.Oldgen, written...), nil
			continue
		} else if s.moved[i] != nil {
			listed.Dead = src.Dead.Union(s.moved[i]).Encode()
		}
		m.Oldgen = append(m.Oldgen, listed)
	}
	m.Oldgen = append(m.Oldgen, written...)
}

// Discard removes the file, unless it has been applied.
func (s *Step) Discard() {
	if s.copier != nil {
		s.copier.Discard()
	}
}
