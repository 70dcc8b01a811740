package store

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/delta"
	"github.com/gcgen/gcgen/internal/format/record"
)

const (
	// After patientMisses deltas in a row that did not pay, a transaction tries ever more
	// rarely, down to once in maxRest: it is likely writing new data over old.
	patientMisses, maxRest = 16, 16

	// minDelta is the size below which a chunk costs less than naming a base.
	minDelta = 128
)

// A line is the versions of a chunk that are deltas on one base.
type line struct {
	base chunks.Address
	wear delta.Wear // after the last of them
}

func lineOf(last *record.Record) *line { return &line{base: last.Base, wear: last.Wear()} }

// deltaOf returns the whole record r as a delta on the chunk at old, or on the base of
// that, if it pays. The base must be live, local and whole. Whatever is wrong with it,
// r can be written whole.
func (tx *Tx) deltaOf(ctx context.Context, r *record.Record, old chunks.Address) (record.Record, bool) {
	if old.IsZero() || r.Size() < minDelta {
		return record.Record{}, false
	}
	if tx.rest > 0 {
		tx.rest--
		return record.Record{}, false
	}
	on := tx.lineAfter(old)
	if on == nil {
		return record.Record{}, false
	}
	wouldRescueMore := on.base != old && r.Kind == record.Inner && tx.isBeingCollected(on.base)
	if wouldRescueMore {
		return record.Record{}, false
	}
	base, err := tx.Get(ctx, on.base)
	if err != nil {
		return record.Record{}, false
	}
	d, ok := r.On(new(record.Of(on.base, base)), on.wear)
	if !ok {
		tx.misses++
		tx.rest = min(tx.misses/patientMisses, maxRest)
		return d, false
	}
	tx.misses = 0

	// The next transaction is likely to replace it in turn, and will need only the base besides.
	cache := tx.base.store.cache
	if on.base != old {
		cache.Drop(old)
	}
	cache.PutWith(r.Address, new(r.Clone()).Chunk(), 0, lineOf(&d))
	return d, true
}

// lineAfter returns the line that the next version of the chunk at a can join, or nil.
func (tx *Tx) lineAfter(a chunks.Address) *line {
	// What the cache has noted spares a read, but a collection may have changed it since.
	if cached := tx.base.store.cache.Get(&a); cached != nil {
		if noted, ok := cached.Value.(*line); ok && tx.hasWhole(noted.base) {
			return noted
		}
	}
	if tx.hasWhole(a) {
		return &line{base: a}
	}
	stored, found := tx.localRecord(a)
	if !found || !tx.hasWhole(stored.Base) {
		return nil
	}
	return lineOf(&stored)
}

// localRecord returns the live local record at a, as it is stored.
func (tx *Tx) localRecord(a chunks.Address) (_ record.Record, found bool) {
	if r, ok, err := tx.batch.Get(a); ok || err != nil {
		tx.err = err
		return r, ok
	}
	p, ok, _ := tx.base.view.FindLocal(a)
	if !ok {
		return record.Record{}, false
	}
	r, err := tx.base.view.Sources[p.Source].Read(p.Number, &tx.buf)
	return r, err == nil
}

// hasWhole reports whether the chunk at a can be a base.
func (tx *Tx) hasWhole(a chunks.Address) bool {
	if r, ok, err := tx.batch.Get(a); ok || err != nil {
		tx.err = err
		return ok && !r.IsDelta()
	}
	p, ok, _ := tx.base.view.FindLocal(a)
	if !ok {
		return false
	}
	e, err := tx.base.view.Entry(p)
	return err == nil && !e.Delta
}

// isBeingCollected reports whether a collection may be about to free the chunk at a. A new delta on
// that would rescue it, and so all that it leads to: for an inner node, an old version of all below.
func (tx *Tx) isBeingCollected(a chunks.Address) bool {
	frozen := tx.base.store.frozenFiles.Load()
	if frozen == nil {
		return false
	}
	p, found, _ := tx.base.view.FindLocal(a) // hasWhole takes a failure for no.
	return found && (*frozen)[tx.base.view.Sources[p.Source].File]
}

// applied returns the chunk of a delta that the transaction has written.
func (tx *Tx) applied(ctx context.Context, delta *record.Record) (chunks.Chunk, error) {
	if c, ok := tx.base.store.cache.Chunk(delta.Address); ok {
		return c, nil
	}
	base, err := tx.Get(ctx, delta.Base)
	if err != nil {
		return chunks.Chunk{}, err
	}
	whole, err := delta.Apply(base)
	return whole.Chunk(), err
}
