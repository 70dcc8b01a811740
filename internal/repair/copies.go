package repair

import (
	"context"
	"errors"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
)

// A Source is a place that has other copies of chunks. It may be damaged too.
type Source struct {
	// Files have the records. Those that are dead there are as good as any.
	Files []record.Source

	// Root is its first root, which in a repository has the branches and tags.
	Root chunks.Address

	tables map[string]*tablefile.Table // by their names
}

// AddTables adds those of some table files that can be opened at all.
func (s *Source) AddTables(files []File) error {
	s.tables = map[string]*tablefile.Table{}
	for _, f := range files {
		table, err := openDamaged(f)
		if err != nil {
			return err
		}
		if table != nil {
			s.Files = append(s.Files, table)
			s.tables[f.Listed.Name] = table
		}
	}
	return nil
}

// copies finds chunks in the files under repair, among their dead entries too, and then in the sources.
type copies struct {
	repair  *repair
	sources []Source
	opened  bool

	buffers [maxDepth]record.Buffer
	base    record.Record // the last that was read, since deltas on one base mostly come together
}

// A find is a sound copy of a chunk, in memory of its own.
type find struct {
	stored, whole record.Record
}

// maxDepth bounds a chain of deltas. One place has none, but the only copy of a base may be a
// delta in another place.
const maxDepth = 3

// find returns a copy of the chunk at a, or nil.
func (c *copies) find(ctx context.Context, a chunks.Address) (*find, error) {
	return c.search(ctx, a, 0)
}

func (c *copies) search(ctx context.Context, a chunks.Address, depth int) (*find, error) {
	for _, src := range c.repair.View.Sources {
		if found, err := c.readFrom(ctx, src.Source, a, depth); found != nil || err != nil {
			return found, err
		}
	}
	sources, err := c.open()
	if err != nil {
		return nil, err
	}
	for _, source := range sources {
		if found, err := c.searchSource(ctx, source, a, depth); found != nil || err != nil {
			return found, err
		}
	}
	return nil, nil
}

func (c *copies) searchSource(ctx context.Context, source Source, a chunks.Address, depth int) (*find, error) {
	for _, file := range source.Files {
		if found, err := c.readFrom(ctx, file, a, depth); found != nil || err != nil {
			return found, err
		}
	}
	return nil, nil
}

func (c *copies) open() (_ []Source, err error) {
	if !c.opened && c.repair.job.Sources != nil {
		c.sources, err = c.repair.job.Sources()
	}
	c.opened = true
	return c.sources, err
}

// readFrom returns nil unless a file has a sound copy of the chunk at a.
func (c *copies) readFrom(ctx context.Context, file record.Source, a chunks.Address, depth int) (*find, error) {
	n, err := file.Find(a)
	if n < 0 || err != nil {
		return nil, unlessDamage(err)
	}
	stored, err := readChecked(ctx, file, n, &c.buffers[depth])
	if err != nil {
		return nil, unlessDamage(err)
	}
	found := &find{stored: stored.Clone()}
	if !stored.IsDelta() {
		found.whole, err = stored.Plain()
		return found, err
	}
	if c.base.Address != stored.Base {
		if depth+1 == maxDepth {
			return nil, nil
		}
		base, err := c.search(ctx, stored.Base, depth+1)
		if base == nil {
			return nil, err
		}
		c.base = base.whole
	}
	found.whole, err = stored.Apply(c.base.Chunk())
	if err == nil {
		_, err = found.whole.Check(nil)
	}
	if err != nil {
		return nil, unlessDamage(err)
	}
	return found, nil
}

// unlessDamage returns err, but nil for damage: another copy may be sound.
func unlessDamage(err error) error {
	if errors.Is(err, chunks.ErrDamaged) {
		return nil
	}
	return err
}
