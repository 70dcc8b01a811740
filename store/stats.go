package store

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/walker"
)

// Stats say where a store's bytes are.
type Stats struct {
	Newgen GenerationStats `json:"newgen"`
	Oldgen GenerationStats `json:"oldgen"`

	// What a collection would free, without and with [GCOptions.Oldgen].
	GCFrees       int64 `json:"gc_frees_bytes"`
	GCOldgenFrees int64 `json:"gc_oldgen_frees_bytes"`

	// RemoteBytes is the size of the table files on the remote that a lazy or
	// offloaded store reads from.
	RemoteBytes int64 `json:"remote_bytes"`

	Collecting bool `json:"collecting"` // a collection is running
}

// GenerationStats describe one generation. Its bytes are either live or garbage.
type GenerationStats struct {
	Files         int   `json:"files"`
	Bytes         int64 `json:"bytes"`
	LiveBytes     int64 `json:"live_bytes"`
	GarbageBytes  int64 `json:"garbage_bytes"`
	LiveChunks    int64 `json:"live_chunks"`
	GarbageChunks int64 `json:"garbage_chunks"`
}

// Stats marks the whole store to tell live bytes from garbage. It changes no byte.
func (s *Store) Stats(ctx context.Context) (Stats, error) {
	snap, err := s.Snapshot()
	if err != nil {
		return Stats{}, err
	}
	defer snap.Close()
	young, full := newCollector(s, GCOptions{}), newCollector(s, GCOptions{Oldgen: true})
	for _, c := range []*collector{young, full} {
		if err := c.plan(ctx, snap); err != nil {
			return Stats{}, err
		}
	}
	stats := Stats{GCFrees: young.report.BytesFreed, RemoteBytes: snap.size(inRemote)}
	for _, m := range full.marks {
		if !full.collects(m.source) {
			continue
		}
		g := &stats.Newgen
		if m.layer == inOldgen {
			g = &stats.Oldgen
		}
		live, garbage := m.promoted.chunks+m.kept.chunks, m.size
		if live > 0 || m.table == nil {
			if garbage, err = sizeOf(m, m.live.Complement(m.Len())); err != nil {
				return Stats{}, err
			}
		}
		g.Files++
		g.Bytes, g.LiveBytes, g.GarbageBytes = g.Bytes+m.size, g.LiveBytes+m.size-garbage, g.GarbageBytes+garbage
		g.LiveChunks, g.GarbageChunks = g.LiveChunks+live, g.GarbageChunks+int64(m.Len())-live
	}
	stats.GCFrees = min(stats.GCFrees, stats.Newgen.GarbageBytes)
	stats.GCOldgenFrees = stats.Newgen.GarbageBytes + stats.Oldgen.GarbageBytes
	stats.Collecting, err = s.collecting()
	return stats, err
}

func sizeOf(src record.Source, numbers bitset.Set) (int64, error) {
	var size int64
	for n := range numbers.All() {
		e, err := src.Entry(n)
		if err != nil {
			return 0, err
		}
		size += e.Size
	}
	return size, nil
}

// Growth gives the bytes of each generation, now and after its last collection.
type Growth struct {
	Newgen, NewgenKept int64
	Oldgen, OldgenKept int64
}

// Growth is for deciding when to collect. It reads nothing.
func (s *Snapshot) Growth() Growth {
	m := s.files.manifest
	return Growth{Newgen: s.size(inNewgen), NewgenKept: m.NewgenKept, Oldgen: s.size(inOldgen), OldgenKept: m.OldgenKept}
}

// Usage is the bytes on the local disk that some roots lead to.
type Usage struct {
	Total     int64 `json:"total_bytes"`
	Exclusive int64 `json:"exclusive_bytes"` // that no other owner's roots lead to
}

// Usage returns the usage of each owner, given the roots of each.
func (s *Snapshot) Usage(ctx context.Context, owners [][]chunks.Address) ([]Usage, error) {
	if err := s.check(ctx); err != nil {
		return nil, err
	}
	usage := make([]Usage, len(owners))
	// For each entry: the last owner to reach it, counted from 1, and negative
	// if it was not the first.
	reached := make([][]int32, len(s.view.sources))
	for i, roots := range owners {
		owner := int32(i + 1)
		enter := func(a chunks.Address) (bool, error) {
			p, err := s.view.locate(a)
			if err != nil || p.source < s.view.remotes {
				return false, err
			}
			if reached[p.source] == nil {
				reached[p.source] = make([]int32, s.view.sources[p.source].Len())
			}
			last := &reached[p.source][p.number]
			if *last == owner || *last == -owner {
				return false, nil
			}
			e, err := s.view.entry(p)
			usage[i].Total += e.Size
			if *last == 0 {
				usage[i].Exclusive, *last = usage[i].Exclusive+e.Size, owner
			} else {
				if *last > 0 {
					usage[*last-1].Exclusive -= e.Size
				}
				*last = -owner
			}
			return e.Kind == record.Inner, err
		}
		if err := walker.New(&graph{view: &s.view}, enter).Walk(ctx, roots...); err != nil {
			return nil, err
		}
	}
	return usage, nil
}
