package store

import (
	"context"

	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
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

	// RemoteCacheBytes is what the local disk holds of remotes: indexes, cached blocks
	// and unfinished downloads.
	RemoteCacheBytes int64 `json:"remote_cache_bytes"`

	Collecting bool `json:"collecting"` // a collection is running
}

// GenerationStats describe one generation. Its bytes are either live or garbage. A dead
// chunk that a live one is stored as changes to counts as live, but for what they would
// save together.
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
	stats := Stats{GCFrees: young.report.BytesFreed, RemoteBytes: snap.size(view.Remote), RemoteCacheBytes: s.remoteFiles().Size()}
	for _, m := range full.marks {
		if !full.collects(m.Source) {
			continue
		}
		g := &stats.Newgen
		if m.Layer == view.Oldgen {
			g = &stats.Oldgen
		}
		live, garbage := m.promoted.chunks+m.kept.chunks, m.Size
		if live > 0 || m.Table == nil {
			if garbage, err = sizeOf(m, m.live.Complement(m.Len())); err != nil {
				return Stats{}, err
			}
		}
		garbage = max(garbage-m.owed, 0)
		g.Files++
		g.Bytes, g.LiveBytes, g.GarbageBytes = g.Bytes+m.Size, g.LiveBytes+m.Size-garbage, g.GarbageBytes+garbage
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
	return Growth{Newgen: s.size(view.Newgen), NewgenKept: m.NewgenKept, Oldgen: s.size(view.Oldgen), OldgenKept: m.OldgenKept}
}
