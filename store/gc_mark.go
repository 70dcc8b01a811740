package store

import (
	"context"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/manifest"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/walker"
)

// A phase says what becomes of a newgen chunk that the walk finds.
type phase uint8

const (
	promoting phase = iota
	keeping
)

// An amount is a number of chunks and their stored size.
type amount struct{ chunks, bytes int64 }

func (a *amount) add(chunks, bytes int64) { a.chunks, a.bytes = a.chunks+chunks, a.bytes+bytes }

// marks are a bit for each entry of one frozen source. Oldgen has none unless it
// is being collected.
type marks struct {
	*source
	live      bitset.Set
	promote   bitset.Set // in newgen: live, and bound for oldgen
	keep      bitset.Set // in newgen: live, bound for newgen, and not copied yet
	promoted  amount
	kept      amount // in oldgen: all that is live
	fate      fate
	adoptedAs manifest.Table
}

func (c *collector) startMarking(frozen *Snapshot) {
	c.frozen, c.latest, c.walked, c.frozenFiles = frozen, frozen, map[any]int{}, map[string]bool{}
	c.walker, c.stint = walker.New(&graph{view: &frozen.view}, c.enter), newStint(frozen)
	if !c.options.Oldgen {
		c.border = newBorder(&frozen.view)
	}
	var total int64
	for _, src := range frozen.view.sources {
		c.walked[src.id], c.frozenFiles[src.file] = src.Len(), true
		m := &marks{source: src}
		if src.layer == inNewgen {
			m.promote, m.keep = bitset.New(src.Len()), bitset.New(src.Len())
		}
		if c.collects(src) {
			m.live, total = bitset.New(src.Len()), total+src.size
		}
		c.marks = append(c.marks, m)
	}
	c.progress.Total = total
}

func (c *collector) collects(src *source) bool {
	return src.layer == inNewgen || src.layer == inOldgen && c.options.Oldgen
}

func (c *collector) markCommitted(ctx context.Context) error {
	c.startStep("marking", c.progress.Total)
	c.phase = promoting
	return doubt(c.walker.Walk(ctx, c.frozen.roots.Committed))
}

func (c *collector) markWorking(ctx context.Context) error {
	c.tell()
	c.phase = keeping
	if err := c.walker.Walk(ctx, c.frozen.roots.Working); err != nil {
		return doubt(err)
	}
	for _, m := range c.marks {
		if m.expiries > 0 && (m.layer == inNewgen || c.collects(m.source) && c.frozen.view.remotes > 0) {
			if err := c.markExpiries(ctx, m); err != nil {
				return doubt(err)
			}
		}
	}
	if c.offload != nil {
		if err := c.unmarkOffloaded(ctx); err != nil {
			return doubt(err)
		}
	}
	c.chooseFates()
	return nil
}

func doubt(err error) error {
	if err != nil {
		err = fmt.Errorf("the collection stopped and freed nothing: %w", err)
	}
	return err
}

// enter is the boundary of all the collector's walks.
func (c *collector) enter(a chunks.Address) (bool, error) {
	if c.fresh(a) || c.border != nil && c.border.beyond(a) {
		return false, nil
	}
	p, ok, err := c.frozen.view.find(a)
	if !ok {
		if err == nil {
			_, err = c.latest.view.locate(a) // Written since step 1, and so not at stake.
		}
		return false, err
	}
	m := c.marks[p.source]
	if !c.collects(m.source) || m.live.Has(p.number) {
		return false, nil
	}
	e, err := m.Entry(p.number)
	if err != nil {
		return false, err
	}
	c.mark(m, p.number, e.Size, c.phase)
	return e.Kind == record.Inner, nil
}

// fresh reports whether the chunk at a is in a file begun since step 1. The catch-up
// mostly meets those, and would search every frozen file for each in vain.
func (c *collector) fresh(a chunks.Address) bool {
	if c.latest == c.frozen {
		return false
	}
	p, ok, _ := c.latest.view.findLocal(a)
	return ok && !c.frozenFiles[c.latest.view.sources[p.source].file]
}

func (c *collector) mark(m *marks, n int, size int64, p phase) {
	m.live.Add(n)
	c.report.ChunksVisited++
	c.advance(size)
	if m.layer == inNewgen && p == promoting {
		m.promote.Add(n)
		m.promoted.add(1, size)
		return
	}
	if m.layer == inNewgen {
		m.keep.Add(n)
	}
	m.kept.add(1, size)
}

func (m *marks) unmark(n int, size int64) {
	if m.live.Remove(n); m.promote.Has(n) {
		m.promote.Remove(n)
		m.promoted.add(-1, -size)
		return
	}
	if m.keep.Has(n) {
		m.keep.Remove(n)
	}
	m.kept.add(-1, -size)
}

// markExpiries keeps in oldgen the expiry records of the chunks that stay there,
// or on the remote. A walk that stops at those chunks never comes to them.
func (c *collector) markExpiries(ctx context.Context, m *marks) error {
	var buf record.Buffer
	for n := range m.Len() {
		e, err := m.Entry(n)
		if err != nil {
			return err
		} else if ctx.Err() != nil {
			return context.Cause(ctx)
		} else if e.Kind != record.Expiry || m.promote.Has(n) || m.dead.Has(n) || m.layer == inOldgen && m.live.Has(n) {
			continue
		}
		r, err := m.Read(n, &buf)
		if err != nil {
			return err
		}
		referrer, err := r.Referrer()
		if err != nil {
			return err
		}
		p, ok, err := c.frozen.view.find(referrer)
		if err != nil {
			return err
		}
		if of := c.marks[p.source]; ok && of.layer != inNewgen && (!c.collects(of.source) || of.live.Has(p.number)) {
			if m.live.Has(n) {
				m.unmark(n, e.Size)
				c.report.ChunksVisited--
			}
			c.mark(m, n, e.Size, promoting)
		}
	}
	return nil
}

// garbage returns what the marks so far would free of m.
func (m *marks) garbage() (amount, error) {
	var garbage amount
	if m.live == nil {
		return garbage, nil
	}
	for n := range m.live.Complement(m.Len()).All() {
		if !m.dead.Has(n) {
			e, err := m.Entry(n)
			if err != nil {
				return garbage, err
			}
			garbage.add(1, e.Size)
		}
	}
	return garbage, nil
}

// tally puts the marks in the report.
func (c *collector) tally() error {
	var promoted, kept, freed amount
	for _, m := range c.marks {
		garbage, err := m.garbage()
		if err != nil {
			return err
		}
		freed.add(garbage.chunks, garbage.bytes)
		if m.layer == inNewgen {
			promoted.add(m.promoted.chunks, m.promoted.bytes)
			kept.add(m.kept.chunks, m.kept.bytes)
		}
	}
	r := &c.report
	r.ChunksPromoted, r.ChunksKept, r.ChunksFreed = promoted.chunks, kept.chunks, freed.chunks
	r.BytesPromoted, r.BytesKept, r.BytesFreed = promoted.bytes, kept.bytes, freed.bytes
	return nil
}
