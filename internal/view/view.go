// Package view finds records among the table files and the journal of a store, walks
// from them, and copies them to new files.
//
// A [View] never changes, and is safe for concurrent use. The other types are each for
// one goroutine.
package view

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/record"
)

// A Place is where a view holds a record.
type Place struct {
	Source, Number int
}

// compare orders places from the oldest to the youngest.
func (p Place) compare(other Place) int {
	return cmp.Or(cmp.Compare(p.Source, other.Source), cmp.Compare(p.Number, other.Number))
}

// A View finds records in some sources, oldest first. It denies dead entries.
//
// No two local sources have the same live record, but a remote may have it too. The base
// of a delta is any whole record of that chunk, dead or live.
type View struct {
	Sources []*Source
	Remotes int    // how many of the sources, at the front, are remote
	Hints   *Hints // may be nil

	// Lazy says that the store counts on all that its remote lists. See [View.Holds].
	Lazy bool

	// Collected says that the remote has been collected, so that a reference may lead nowhere.
	Collected bool

	// Elsewhere, if set, is asked for the chunk at a, whole and uncompressed, when its record in
	// a remote source cannot be read for some cause.
	Elsewhere func(ctx context.Context, a chunks.Address, cause error) (record.Record, error)

	lastLocal, lastRemote trail
}

// A trail is the places last found: of a whole record, and of a delta. Walks and scans
// mostly want a neighbour of one of them next, which takes no search.
type trail [2]atomic.Uint64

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
func (v *View) search(a chunks.Address, first, end int, last *trail) (_ Place, _ bool, failure error) {
	if first == end {
		return Place{}, false, nil
	}
	sources := v.Sources[first:end]
	holds := func(i, n int) bool {
		ok, delta := sources[i].hasLive(n, &a)
		if ok && delta {
			last[1].Store(uint64(i)<<32 | uint64(n))
		} else if ok {
			last[0].Store(uint64(i)<<32 | uint64(n))
		}
		return ok
	}
	for k := range last {
		packed := last[k].Load()
		for i, n := int(packed>>32), int(uint32(packed))+1; n >= int(uint32(packed)); n-- {
			if holds(i, n) {
				return Place{first + i, n}, true, nil
			}
		}
	}
	if p, ok := v.Hints.get(a); ok && p.Source >= first && p.Source < end && holds(p.Source-first, p.Number) {
		return p, true, nil
	}
	start := int(last[0].Load() >> 32)
	for k := range sources {
		i := (start + k) % len(sources)
		if n, err := sources[i].Find(a); err != nil {
			failure = err
		} else if n >= 0 && !sources[i].Dead.Has(n) {
			holds(i, n)
			if k > 0 {
				v.Hints.set(a, Place{first + i, n})
			}
			return Place{first + i, n}, true, nil
		}
	}
	return Place{}, false, failure
}

// FindWhole is Find for a record that is no delta.
func (v *View) FindWhole(a chunks.Address) (Place, bool, error) { return v.ifWhole(v.Find(a)) }

func (v *View) ifWhole(p Place, ok bool, err error) (Place, bool, error) {
	if !ok {
		return p, false, err
	}
	e, err := v.Entry(p)
	return p, err == nil && !e.Delta, err
}

// FindBase returns where a whole record of the chunk at a is, for a delta in the given
// layer. That is no younger than the delta, and for a local delta it is local. It is dead
// only if no live one will do.
func (v *View) FindBase(a chunks.Address, of Layer) (Place, bool, error) {
	find := v.FindLocal
	if of == Remote {
		find = v.FindRemote
	}
	p, ok, failure := v.ifWhole(find(a))
	if ok && v.Sources[p.Source].Layer >= of {
		return p, true, nil
	}
	for i, src := range v.Sources {
		oldEnough := src.Layer >= of
		sameSide := (src.Layer == Remote) == (of == Remote)
		searched := src.Dead == nil && of != Remote // It has only live entries.
		if !oldEnough || !sameSide || searched {
			continue
		}
		n, err := src.Find(a)
		if p, ok, err = v.ifWhole(Place{i, n}, n >= 0, err); ok {
			return p, true, nil
		}
		failure = cmp.Or(failure, err)
	}
	return Place{}, false, failure
}

// LocateBase returns where the base of the delta at p is.
func (v *View) LocateBase(p Place) (Place, error) {
	a, err := v.Sources[p.Source].Base(p.Number)
	if err != nil {
		return Place{}, err
	}
	return v.locateBase(a, v.Sources[p.Source].Layer)
}

func (v *View) locateBase(a chunks.Address, of Layer) (Place, error) {
	p, ok, err := v.FindBase(a, of)
	if !ok && err == nil {
		err = fmt.Errorf("the store is %w: chunk %s, on which others rest, is missing", chunks.ErrDamaged, a.Short())
	}
	return p, err
}

// Locate is Find for a record that ought to be there.
func (v *View) Locate(a chunks.Address) (Place, error) {
	p, ok, err := v.Find(a)
	if !ok && err == nil {
		err = v.Explain(NotFound(a))
	}
	return p, err
}

// Explain adds the likely cause to the error for a missing chunk.
func (v *View) Explain(err error) error {
	if v.Collected {
		err = cause.CollectedOnRemote.Mark(fmt.Errorf("%w: it may have been collected on the remote", err))
	}
	return err
}

// Lost reports whether an error of Locate is one that a collection of the remote explains.
func (v *View) Lost(err error) bool { return v.Collected && errors.Is(err, chunks.ErrNotFound) }

// Fork returns a View of the same sources, for a goroutine that searches in its own order.
func (v *View) Fork() *View {
	return &View{Sources: v.Sources, Remotes: v.Remotes, Hints: v.Hints, Lazy: v.Lazy, Collected: v.Collected, Elsewhere: v.Elsewhere}
}

// With returns v with some records added, as its youngest source.
func (v *View) With(records *record.List) *View {
	with := v.Fork()
	if records.Len() == 0 {
		return with
	}
	added := &Source{Source: records, Size: records.Size(), Expiries: records.Len()} // Any may be an expiry.
	with.Sources = append(slices.Clip(v.Sources), added)
	return with
}

// Over returns the local sources of v over other remote ones.
func (v *View) Over(remotes []*Source) *View {
	over := v.Fork()
	over.Sources = slices.Concat(remotes, v.Sources[v.Remotes:])
	over.Remotes = len(remotes)
	return over
}

// Layer returns the sources in one layer.
func (v *View) Layer(in Layer) []*Source {
	return slices.DeleteFunc(slices.Clone(v.Sources), func(s *Source) bool { return s.Layer != in })
}

// Size returns the bytes of the files in one layer.
func (v *View) Size(in Layer) int64 {
	var size int64
	for _, src := range v.Sources {
		if src.Layer == in {
			size += src.Size
		}
	}
	return size
}

// LocalSize returns the bytes of the files on the local disk.
func (v *View) LocalSize() int64 { return v.Size(Newgen) + v.Size(Oldgen) }

// NotFound returns the error for a chunk that is not there.
func NotFound(a chunks.Address) error {
	return cause.MissingChunk.Mark(fmt.Errorf("chunk %s %w", a.Short(), chunks.ErrNotFound))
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

// Lacks reports whether Find finds nothing.
func (v *View) Lacks(a chunks.Address) (bool, error) {
	has, err := v.Has(a)
	return !has, err
}

// LacksLocal reports whether FindLocal finds nothing.
func (v *View) LacksLocal(a chunks.Address) (bool, error) {
	has, err := v.HasLocal(a)
	return !has, err
}
