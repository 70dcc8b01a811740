package store

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/journal"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

// A Snapshot is the store as of one transaction. It is safe for concurrent use.
// Files that a collection removes keep their space until it is closed.
type Snapshot struct {
	store   *Store
	files   *files
	journal *journal.View
	roots   manifest.Roots
	view    view.View
	id      uint64 // shared by the snapshots that differ only in the journal's length
	closed  atomic.Bool
}

// Snapshot returns the store as it is now, with all that has been acknowledged
// in any process. The caller must close it.
func (s *Store) Snapshot() (*Snapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files == nil {
		return nil, errStoreClosed
	}
	// Under the write lock, no other process can have written.
	if (s.lease == nil || !s.lease.caughtUp) && !s.unchanged() {
		if err := s.refresh(); err != nil {
			return nil, err
		}
	}
	return s.snapshotOf(s.visible), nil
}

// snapshotOf needs s.mu.
func (s *Store) snapshotOf(j *journal.View) *Snapshot {
	f := s.files
	f.users.Add(1)
	snap := &Snapshot{store: s, files: f, journal: j, roots: f.manifest.Roots, id: f.id}
	snap.view.Remotes, snap.view.Hints = len(f.remote), &s.hints
	if len(f.remote) > 0 {
		snap.view.Collected, snap.view.Elsewhere = f.manifest.RemoteCollected, s.elsewhere(f.manifest)
	}
	if all := j.Roots(); len(all) > 0 && all[len(all)-1].Sequence > snap.roots.Sequence {
		snap.roots = all[len(all)-1]
	}
	if f.sourcesAt != j {
		f.sourcesAt, f.withJournal = j, append(slices.Clip(f.sources), &view.Source{
			Source: j, ID: f.newgen.Journal, File: s.newgen.Label(f.manifest.Journal), Size: j.Size(), Expiries: j.Expiries(),
		})
	}
	snap.view.Sources = slices.Clip(f.withJournal) // Snapshots share it, and some add to their own.
	return snap
}

// Close releases the snapshot's files. The chunks read from it stay valid.
func (s *Snapshot) Close() error {
	if !s.closed.Swap(true) {
		s.files.release()
	}
	return nil
}

func (s *Snapshot) check(ctx context.Context) error {
	if s.closed.Load() {
		return fmt.Errorf("the snapshot is %w", ErrClosed)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return nil
}

// Roots returns the snapshot's roots.
func (s *Snapshot) Roots() Roots {
	return Roots{Committed: s.roots.Committed, Working: s.roots.Working}
}

// readers keep what they have read ahead.
var readers = sync.Pool{New: func() any { return new(view.Reader) }}

// Get implements [chunks.Reader].
func (s *Snapshot) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	return s.get(ctx, &s.view, &a, lookup)
}

// GetAll implements [chunks.BatchReader].
func (s *Snapshot) GetAll(ctx context.Context, all []chunks.Chunk, addresses []chunks.Address) ([]chunks.Chunk, error) {
	v := s.view.Fork()
	for i := range addresses {
		c, err := s.get(ctx, v, &addresses[i], scan)
		if err != nil {
			return all, err
		}
		all = append(all, c)
	}
	return all, nil
}

// A sighting says that any snapshot of some files has a chunk, if it has so many records
// of their journal. The zero sighting says nothing.
type sighting uint64

const journalLenBits = 26

func (s *Snapshot) sighting(p view.Place) sighting {
	if p.Source == len(s.view.Sources)-1 && p.Source >= s.view.Remotes {
		return sighting(s.id<<journalLenBits | uint64(p.Number+1))
	}
	return sighting(s.id << journalLenBits)
}

func (s *Snapshot) shares(seen sighting) bool {
	return uint64(seen>>journalLenBits) == s.id && int(seen&(1<<journalLenBits-1)) <= s.journal.Len()
}

// A purpose is what a chunk is read for, which decides whether it is cached.
type purpose uint8

const (
	lookup purpose = iota
	edit           // It is read again at once, as the base of what replaces it.
	scan           // It is worth no other's place.
)

func (s *Snapshot) get(ctx context.Context, v *view.View, a *chunks.Address, why purpose) (chunks.Chunk, error) {
	if err := s.check(ctx); err != nil {
		return chunks.Chunk{}, err
	}
	cached := s.store.cache.Get(a)
	if cached != nil && s.shares(sighting(cached.Seen.Load())) {
		return cached.Chunk, nil
	}
	p, err := v.Locate(*a)
	if err != nil {
		return chunks.Chunk{}, err
	} else if cached != nil {
		cached.Seen.Store(uint64(s.sighting(p)))
		return cached.Chunk, nil
	}
	if why == edit {
		s.cacheBase(ctx, v, p)
	}
	r, err := s.read(ctx, v, p)
	switch {
	case err != nil:
		return chunks.Chunk{}, err
	case r.Kind == record.Expiry:
		return chunks.Chunk{}, view.NotFound(*a)
	case why == edit:
		s.store.cache.Put(*a, r.Chunk(), uint64(s.sighting(p)))
	case why == lookup || s.store.cache.Fits(r.Chunk()):
		s.store.cache.Offer(*a, r.Chunk(), uint64(s.sighting(p)))
	}
	return r.Chunk(), nil
}

// cacheBase caches the base of the record at p, if it has one: the next version will rest on that too.
func (s *Snapshot) cacheBase(ctx context.Context, v *view.View, p view.Place) {
	if e, err := v.Entry(p); err != nil || !e.Delta {
		return
	} else if base, err := v.Sources[p.Source].Base(p.Number); err == nil {
		if _, whole, _ := v.FindWhole(base); whole {
			_, _ = s.get(ctx, v, &base, edit) // The read of p itself reports a failure.
		}
	}
}

// read returns the record at p whole, in memory of its own.
func (s *Snapshot) read(ctx context.Context, v *view.View, p view.Place) (record.Record, error) {
	reader := readers.Get().(*view.Reader)
	reader.View, reader.Known = v, s.store.cached
	r, err := reader.Whole(ctx, p)
	reader.View, reader.Known = nil, nil
	readers.Put(reader)
	return r, err
}

// Has reports whether the snapshot has the chunk at a, and so all that it refers to.
func (s *Snapshot) Has(ctx context.Context, a chunks.Address) (bool, error) {
	if err := s.check(ctx); err != nil {
		return false, err
	}
	return s.view.Has(a)
}

// HasLocal is as [Tx.HasLocal].
func (s *Snapshot) HasLocal(ctx context.Context, a chunks.Address) (bool, error) {
	if err := s.check(ctx); err != nil {
		return false, err
	}
	return s.view.HasLocal(a)
}

// Expired reports whether [Tx.Expire] has cut the expirable references of the
// chunk at a.
func (s *Snapshot) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	if err := s.check(ctx); err != nil {
		return false, err
	}
	return s.view.Expired(a)
}

// size returns the bytes of the files in one layer.
func (s *Snapshot) size(in view.Layer) int64 {
	var size int64
	for _, src := range s.view.Sources {
		if src.Layer == in {
			size += src.Size
		}
	}
	return size
}
