// Package view finds records among the table files and the journal of a store, walks
// from them, and copies them to new files.
//
// A [View] never changes, and is safe for concurrent use. A [Graph], a [Marking] and a
// [Copier] are each for one goroutine.
package view

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
)

// A Place is where a view holds a record.
type Place struct {
	Source, Number int
}

// A View finds records in some sources, oldest first. It denies dead entries.
//
// No two local sources have the same live record, but a remote may have it too.
type View struct {
	Sources []*Source
	Remotes int    // how many of the sources, at the front, are remote
	Hints   *Hints // may be nil

	// The places last found. Walks and scans mostly want a neighbour next, which
	// takes no search.
	lastLocal, lastRemote atomic.Uint64
}

// Find returns where the live record at a is. It prefers a local one.
func (v *View) Find(a chunks.Address) (Place, bool, error) {
	p, ok, err := v.FindLocal(a)
	if ok || err != nil {
		return p, ok, err
	}
	return v.FindRemote(a)
}

// FindLocal is Find in the local sources.
func (v *View) FindLocal(a chunks.Address) (Place, bool, error) {
	return v.search(a, v.Remotes, len(v.Sources), &v.lastLocal)
}

// FindRemote is Find in the remote sources.
func (v *View) FindRemote(a chunks.Address) (Place, bool, error) {
	return v.search(a, 0, v.Remotes, &v.lastRemote)
}

// search looks in the sources from first up to end. It goes on past one that
// fails, and reports the failure only if the record is in no other.
func (v *View) search(a chunks.Address, first, end int, last *atomic.Uint64) (_ Place, _ bool, failure error) {
	if first == end {
		return Place{}, false, nil
	}
	packed, sources := last.Load(), v.Sources[first:end]
	start, number := int(packed>>32), int(uint32(packed))
	found := func(i, n int) (Place, bool, error) {
		last.Store(uint64(i)<<32 | uint64(n))
		return Place{first + i, n}, true, nil
	}
	for _, n := range [...]int{number + 1, number} {
		if sources[start].holds(n, a) {
			return found(start, n)
		}
	}
	if p, ok := v.Hints.get(a); ok && p.Source >= first && p.Source < end && v.Sources[p.Source].holds(p.Number, a) {
		return found(p.Source-first, p.Number)
	}
	for k := range sources {
		i := (start + k) % len(sources)
		if n, err := sources[i].Find(a); err != nil {
			failure = err
		} else if n >= 0 && !sources[i].Dead.Has(n) {
			if k > 0 {
				v.Hints.set(a, Place{first + i, n})
			}
			return found(i, n)
		}
	}
	return Place{}, false, failure
}

// Locate is Find for a record that ought to be there.
func (v *View) Locate(a chunks.Address) (Place, error) {
	p, ok, err := v.Find(a)
	if !ok && err == nil {
		err = NotFound(a)
	}
	return p, err
}

// NotFound returns the error for a chunk that is not there.
func NotFound(a chunks.Address) error {
	return fmt.Errorf("chunk %s %w", a.Short(), chunks.ErrNotFound)
}

// Has reports whether Find succeeds.
func (v *View) Has(a chunks.Address) (bool, error) {
	_, ok, err := v.Find(a)
	return ok, err
}

// Entry describes the record at p.
func (v *View) Entry(p Place) (record.Entry, error) { return v.Sources[p.Source].Entry(p.Number) }

// HasLocal reports whether FindLocal succeeds.
func (v *View) HasLocal(a chunks.Address) (bool, error) {
	_, ok, err := v.FindLocal(a)
	return ok, err
}

// Read returns the record at p.
func (v *View) Read(ctx context.Context, p Place, buf *record.Buffer) (record.Record, error) {
	return v.Sources[p.Source].Fetch(ctx, p.Number, buf)
}

// Expired reports whether the chunk at a has an expiry record. One on a remote
// counts only if the chunk is not here: here its data may still be.
func (v *View) Expired(a chunks.Address) (bool, error) {
	if !slices.ContainsFunc(v.Sources, func(s *Source) bool { return s.Expiries > 0 }) {
		return false, nil
	}
	p, ok, err := v.Find(record.ExpiryAddress(a))
	if !ok || p.Source >= v.Remotes {
		return ok, err
	}
	local, err := v.HasLocal(a)
	return !local, err
}
