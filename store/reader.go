package store

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/view"
)

// A reader reads the chunks of one view, through the store's cache. A snapshot is a reader of the
// store's own files. Others read a remote, or a state that is only imagined.
type reader struct {
	store *Store
	view  *view.View
	roots manifest.Roots

	counts *readCounts

	// id is shared by the readers whose views differ only in the length of the journal.
	id         uint64
	journalLen int

	closed atomic.Bool
}

// readerOf returns a reader of any view. The files of that must stay open while it is used.
func (s *Store) readerOf(v *view.View, roots manifest.Roots) *reader {
	return &reader{store: s, view: v, roots: roots, counts: s.counters.forReader(), id: s.lastID.Add(1)}
}

func (r *reader) check(ctx context.Context) error {
	if r.closed.Load() {
		return fmt.Errorf("the snapshot is %w", ErrClosed)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return nil
}

func (r *reader) rootPair() Roots {
	return Roots{Committed: r.roots.Committed, Working: r.roots.Working}
}

func (r *reader) rootList() []chunks.Address {
	return []chunks.Address{r.roots.Committed, r.roots.Working}
}

// The cache is shared by all views, so a hit does not show that this view has the chunk.
// Each cached chunk therefore notes where it was last found, which mostly spares the search.

// A sighting says that the readers with some id have a chunk, if they have so many records of
// their journal. The zero sighting says nothing.
type sighting uint64

const journalLenBits = 26

func (r *reader) sighting(p view.Place) sighting {
	inJournal := p.Source == len(r.view.Sources)-1 && p.Source >= r.view.Remotes
	if inJournal {
		return sighting(r.id<<journalLenBits | uint64(p.Number+1))
	}
	return sighting(r.id << journalLenBits)
}

func (r *reader) shares(seen sighting) bool {
	return uint64(seen>>journalLenBits) == r.id && int(seen&(1<<journalLenBits-1)) <= r.journalLen
}

// A purpose is what a chunk is read for, which decides whether it is cached.
type purpose uint8

const (
	lookup purpose = iota
	edit           // It is read again at once, as the base of what replaces it.
	scan           // It is worth no other's place.
)

// get returns the chunk at a. It searches in v, which is r.view or a fork of it.
func (r *reader) get(ctx context.Context, v *view.View, a *chunks.Address, why purpose) (chunks.Chunk, error) {
	if err := r.check(ctx); err != nil {
		return chunks.Chunk{}, err
	}
	cache := r.store.cache
	cached := cache.Get(a)
	if cached != nil {
		r.counts.hits.Add(1)
	} else {
		r.counts.misses.Add(1)
	}
	if cached != nil && r.shares(sighting(cached.Seen.Load())) {
		return cached.Chunk, nil
	}
	p, err := v.Locate(*a)
	if err != nil {
		return chunks.Chunk{}, err
	}
	if cached != nil {
		cached.Seen.Store(uint64(r.sighting(p)))
		return cached.Chunk, nil
	}
	if why == edit {
		if c, ok := r.getDeltaToEdit(ctx, v, p); ok {
			return c, nil
		}
	}
	whole, err := r.read(ctx, v, p)
	switch {
	case err != nil:
		return chunks.Chunk{}, err
	case whole.Kind == record.Expiry:
		return chunks.Chunk{}, view.NotFound(*a)
	case why == edit:
		cache.Put(*a, whole.Chunk(), uint64(r.sighting(p)))
	case why == lookup || cache.Fits(whole.Chunk()):
		cache.Offer(*a, whole.Chunk(), uint64(r.sighting(p)))
	}
	return whole.Chunk(), nil
}

// getDeltaToEdit reads the record at p if that is a local delta, and caches all that its next version will need:
// the chunk, its base, and how far its deltas have come. It reports no failure, since the usual read then does.
func (r *reader) getDeltaToEdit(ctx context.Context, v *view.View, p view.Place) (chunks.Chunk, bool) {
	if e, err := v.Entry(p); err != nil || !e.Delta || p.Source < v.Remotes {
		return chunks.Chunk{}, false
	}
	stored, err := v.Sources[p.Source].Read(p.Number, &record.Buffer{})
	if err != nil {
		return chunks.Chunk{}, false
	}
	base, ok := r.getBase(ctx, v, stored.Base)
	if !ok {
		return chunks.Chunk{}, false
	}
	whole, err := stored.Apply(base)
	if err != nil {
		return chunks.Chunk{}, false
	}
	r.store.cache.PutWith(whole.Address, whole.Chunk(), uint64(r.sighting(p)), lineOf(&stored))
	return whole.Chunk(), true
}

// getBase returns a chunk that is cached, or else is live and whole. It leaves it in the cache.
func (r *reader) getBase(ctx context.Context, v *view.View, a chunks.Address) (chunks.Chunk, bool) {
	if c, ok := r.store.cache.Chunk(a); ok {
		return c, true
	}
	p, isWhole, _ := v.FindWhole(a)
	if !isWhole {
		return chunks.Chunk{}, false
	}
	base, err := r.read(ctx, v, p)
	if err != nil {
		return chunks.Chunk{}, false
	}
	r.store.cache.Put(a, base.Chunk(), uint64(r.sighting(p)))
	return base.Chunk(), true
}

// recordReaders keep their buffers, with what they have read ahead.
var recordReaders = sync.Pool{New: func() any { return new(view.Reader) }}

// read returns the record at p whole, in memory of its own.
func (r *reader) read(ctx context.Context, v *view.View, p view.Place) (record.Record, error) {
	records := recordReaders.Get().(*view.Reader)
	records.View, records.Known = v, r.store.cached
	whole, err := records.Whole(ctx, p)
	records.View, records.Known = nil, nil
	recordReaders.Put(records)
	return whole, err
}

// expired reports whether the chunk at a has an expiry record.
func (r *reader) expired(ctx context.Context, a chunks.Address) (bool, error) {
	if err := r.check(ctx); err != nil {
		return false, err
	}
	return r.view.Expired(a)
}

func (r *reader) isHorizon(ctx context.Context, a chunks.Address) (bool, error) {
	if err := r.check(ctx); err != nil {
		return false, err
	}
	return r.view.IsHorizon(a)
}

// local returns r as the store's side of a transfer.
func (r *reader) local(ctx context.Context) peer.Local {
	return peer.Local{View: r.view, Known: func(a chunks.Address) (chunks.Chunk, bool) {
		if has, _ := r.view.HasLocal(a); !has {
			return chunks.Chunk{}, false
		}
		c, err := r.get(ctx, r.view, &a, lookup)
		return c, err == nil // If the store's copy is damaged, the remote's is used.
	}}
}
