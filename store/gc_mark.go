package store

import (
	"context"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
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
	*view.Source
	live     bitset.Set
	promote  bitset.Set // in newgen: live, and bound for oldgen
	keep     bitset.Set // in newgen: live, bound for newgen, and not copied yet
	promoted amount
	kept     amount // in oldgen: all that is live
	fate     fate

	unfounded bool // a live delta in it loses its base

	// Deltas that become whole take back some of what their bases free. The bytes are
	// owed by the base's file, and are the regrowth of the file whose copy gets them.
	owed, regrowth int64
	siblings       int64 // deltas on its lost bases, less one for each
	owedByDead     int64 // of owed, by what an earlier collection found dead
}

func (c *collector) startMarking(frozen *Snapshot) {
	c.frozen, c.latest, c.walked, c.frozenFiles = frozen, frozen, map[any]int{}, map[string]bool{}
	graph := &view.Graph{View: &frozen.view}
	if !c.options.Oldgen && frozen.view.Remotes == 0 {
		graph.Settled = c.settled // With a remote, oldgen may refer to chunks that newgen has too.
	}
	c.walker = walker.New(graph, c.enter)
	c.pace = oldgen.NewPace(c.options.BytesPerSecond, frozen.writes(), c.store.writes)
	if !c.options.Oldgen {
		c.border = view.NewBorder(&frozen.view)
	}
	var total int64
	for _, src := range frozen.view.Sources {
		c.walked[src.ID], c.frozenFiles[src.File] = src.Len(), true
		m := &marks{Source: src}
		if src.Layer == view.Newgen {
			m.promote, m.keep = bitset.New(src.Len()), bitset.New(src.Len())
		}
		if c.collects(src) {
			m.live, total = bitset.New(src.Len()), total+src.Size
		}
		c.marks = append(c.marks, m)
	}
	c.progress.Total = total
}

func (c *collector) collects(src *view.Source) bool {
	return src.Layer == view.Newgen || src.Layer == view.Oldgen && c.options.Oldgen
}

func (c *collector) markCommitted(ctx context.Context) error {
	c.startStep("marking", c.progress.Total)
	c.phase = promoting
	return doubt(c.walker.Walk(ctx, append(c.promote, c.frozen.roots.Committed)...))
}

func (c *collector) markWorking(ctx context.Context) error {
	c.tell()
	c.phase = keeping
	if err := c.walker.Walk(ctx, c.frozen.roots.Working); err != nil {
		return doubt(err)
	}
	for _, m := range c.marks {
		if m.Expiries > 0 && (m.Layer == view.Newgen || c.collects(m.Source) && c.frozen.view.Remotes > 0) {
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
	if err := c.weighBases(ctx); err != nil {
		return doubt(err)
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
	if c.fresh(a) || c.border != nil && c.border.Beyond(a) {
		return false, nil
	}
	p, ok, err := c.frozen.view.Find(a)
	if !ok {
		if err == nil {
			// Written since step 1, or left to the remote, and so not at stake.
			if _, err = c.latest.view.Locate(a); c.latest.view.Lost(err) {
				err = nil
			}
		}
		return false, err
	}
	m := c.marks[p.Source]
	if !c.collects(m.Source) || m.live.Has(p.Number) {
		return false, nil
	}
	e, err := m.Entry(p.Number)
	if err != nil {
		return false, err
	}
	c.mark(m, p.Number, e.Size, c.phase)
	return e.Kind == record.Inner, nil
}

// fresh reports whether the chunk at a is in a file begun since step 1. The catch-up
// mostly meets those, and would search every frozen file for each in vain.
func (c *collector) fresh(a chunks.Address) bool {
	if c.latest == c.frozen {
		return false
	}
	p, ok, _ := c.latest.view.FindLocal(a)
	return ok && !c.frozenFiles[c.latest.view.Sources[p.Source].File]
}

func (c *collector) mark(m *marks, n int, size int64, p phase) {
	m.live.Add(n)
	c.report.ChunksVisited++
	c.advance(size)
	if m.Layer == view.Newgen && p == promoting {
		m.promote.Add(n)
		m.promoted.add(1, size)
		return
	}
	if m.Layer == view.Newgen {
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
		} else if e.Kind != record.Expiry || m.promote.Has(n) || m.Dead.Has(n) || m.Layer == view.Oldgen && m.live.Has(n) {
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
		p, ok, err := c.frozen.view.Find(referrer)
		if err != nil {
			return err
		}
		if of := c.marks[p.Source]; ok && of.Layer != view.Newgen && (!c.collects(of.Source) || of.live.Has(p.Number)) {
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
		if !m.Dead.Has(n) {
			e, err := m.Entry(n)
			if err != nil {
				return garbage, err
			}
			garbage.add(1, e.Size)
		}
	}
	if m.Table != nil && garbage.chunks == int64(m.Len()) {
		garbage.bytes = m.Size
	}
	garbage.bytes = max(garbage.bytes-(m.owed-m.owedByDead), 0)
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
		if m.Layer == view.Newgen {
			promoted.add(m.promoted.chunks, m.promoted.bytes)
			kept.add(m.kept.chunks, m.kept.bytes)
		}
	}
	r := &c.report
	r.ChunksPromoted, r.ChunksKept, r.ChunksFreed = promoted.chunks, kept.chunks, freed.chunks
	r.BytesPromoted, r.BytesKept, r.BytesFreed = promoted.bytes, kept.bytes, freed.bytes
	return nil
}
