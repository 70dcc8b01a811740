package store

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
)

// A fate is what the swap does with a frozen file.
type fate uint8

const (
	stays   fate = iota // it is listed again
	copied              // its live records go to new files
	adopted             // it moves to oldgen whole
)

func (c *collector) chooseFates() {
	var rewritten int64
	var whole []*marks
	for _, m := range c.marks {
		switch all := int64(m.Len()); {
		case m.Layer != view.Newgen || all == 0:
		case m.unfounded:
			m.fate, rewritten = copied, rewritten+m.kept.bytes
		case !m.Provisional() && m.promoted.chunks == all:
			m.fate = adopted
		case !m.Provisional() && m.kept.chunks == all:
			whole = append(whole, m)
		default:
			m.fate, rewritten = copied, rewritten+m.kept.bytes
		}
	}
	// A file that is all kept stays, unless it is small beside what is being
	// written anyway. That keeps newgen's files few.
	slices.SortFunc(whole, func(a, b *marks) int { return cmp.Compare(a.Size, b.Size) })
	for _, m := range whole {
		if m.Size <= 2*rewritten && m.Size < c.tableSize()/2 {
			m.fate, rewritten = copied, rewritten+m.Size
		}
	}
}

func (c *collector) tableSize() int64 { return c.store.tableSize(c.frozen.files.manifest) }

// needsSwap reports whether the marks change anything.
func (c *collector) needsSwap() bool {
	return slices.ContainsFunc(c.marks, func(m *marks) bool {
		return m.fate != stays || m.Layer == view.Oldgen && m.live != nil && int(m.kept.chunks)+m.Dead.Count() < m.Len()
	})
}

// survivors returns the frozen oldgen files, each with its dead entries. Even one that
// is all dead may hold bases.
func (c *collector) survivors() tableset.Set {
	var tables tableset.Set
	for _, m := range c.marks {
		if m.Layer == view.Oldgen && m.live == nil {
			tables = append(tables, m.Table)
		} else if m.Layer == view.Oldgen {
			t := *m.Table
			t.Dead = m.live.Complement(m.Len())
			t.Listed.Dead = t.Dead.Encode()
			tables = append(tables, &t)
		}
	}
	return tables
}

// A cost is what a plan does to the disk, in bytes.
type cost struct {
	written int64
	growth  int64 // in the end
	peak    int64 // the most growth on the way
}

func (c *cost) replace(old, size int64) {
	c.written += size
	c.peak = max(c.peak, c.growth+size)
	c.growth += size - old
}

func (c *collector) estimate() (cost, error) {
	var live, dropped int64
	regrowth := map[string]int64{}
	for _, m := range c.marks {
		if m.fate == copied {
			live, dropped = live+m.promoted.bytes+m.kept.bytes+m.regrowth, dropped+m.Size
		} else if m.Layer == view.Oldgen {
			regrowth[m.Table.Listed.Name] = m.regrowth
		}
	}
	var total cost
	total.replace(dropped, live)
	if !c.options.Oldgen {
		return total, nil
	}
	purges, err := oldgen.Gen{Tables: c.survivors()}.Purges(c.options.MaxUnused)
	for i := range purges {
		purges[i].Size += regrowth[purges[i].Tables[0].Listed.Name]
	}
	slices.SortStableFunc(purges, func(a, b oldgen.Rewrite) int { return cmp.Compare(a.Size, b.Size) })
	for _, p := range purges {
		total.replace(p.Tables[0].Listed.Size, p.Size)
	}
	return total, err
}

// checkSpace fails if the disk cannot take so many bytes more.
func (c *collector) checkSpace(need int64) error {
	if need == 0 {
		return nil
	}
	free, err := c.store.fs.Free(c.store.dir)
	if err == nil && free < need {
		err = fmt.Errorf("%w: the collection needs %s free, and there is %s",
			vfs.ErrNoSpace, humanize.IBytes(uint64(need)), humanize.IBytes(uint64(free)))
	}
	return err
}
