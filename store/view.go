package store

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/internal/tableset"
)

// A layer is how old a source is.
type layer uint8

const (
	inNewgen layer = iota
	inOldgen
)

// A source is a table file or a journal, with its place in the store.
type source struct {
	record.Source
	file     string // for messages
	id       any    // the same in every snapshot in which the records have the same numbers
	layer    layer
	size     int64
	expiries int
	dead     bitset.Set
	table    *tableset.Table // nil for a journal
}

func tableSource(folder tableset.Folder, t *tableset.Table, in layer) *source {
	return &source{
		Source: t.Table, id: t.Table, file: folder.Label(t.Listed.Name), layer: in, size: t.Listed.Size,
		expiries: t.Expiries(), dead: t.Dead, table: t,
	}
}

// provisional reports whether the source's records should be compressed again
// when they are copied.
func (s *source) provisional() bool { return s.table == nil || s.table.Provisional() }

// A place is where a view holds a record.
type place struct {
	source, number int
}

// A view finds records in some sources, oldest first. It denies dead entries.
type view struct {
	sources []*source

	// last is the place last found. Walks and scans mostly want its neighbour
	// next, which takes no search.
	last atomic.Uint64
}

// find goes on past a source that fails, and reports the failure only if the
// record is in no other.
func (v *view) find(a chunks.Address) (place, bool, error) {
	packed := v.last.Load()
	last := place{source: int(packed >> 32), number: int(uint32(packed))}
	src := v.sources[last.source]
	for _, n := range [...]int{last.number + 1, last.number} {
		if n < src.Len() && !src.dead.Has(n) {
			if e, err := src.Entry(n); err == nil && e.Address == a {
				return v.found(last.source, n), true, nil
			}
		}
	}
	var failure error
	for k := range v.sources {
		i := (last.source + k) % len(v.sources)
		if n, err := v.sources[i].Find(a); err != nil {
			failure = err
		} else if n >= 0 && !v.sources[i].dead.Has(n) {
			return v.found(i, n), true, nil
		}
	}
	return place{}, false, failure
}

func (v *view) found(source, number int) place {
	v.last.Store(uint64(source)<<32 | uint64(number))
	return place{source, number}
}

// locate is find for a record that ought to be there.
func (v *view) locate(a chunks.Address) (place, error) {
	p, ok, err := v.find(a)
	if !ok && err == nil {
		err = notFound(a)
	}
	return p, err
}

func notFound(a chunks.Address) error {
	return fmt.Errorf("chunk %s %w", a.Short(), chunks.ErrNotFound)
}

func (v *view) has(a chunks.Address) (bool, error) {
	_, ok, err := v.find(a)
	return ok, err
}

func (v *view) entry(p place) (record.Entry, error) { return v.sources[p.source].Entry(p.number) }

func (v *view) read(_ context.Context, p place, buf *record.Buffer) (record.Record, error) {
	return v.sources[p.source].Read(p.number, buf)
}

// expired reports whether the chunk at a has an expiry record.
func (v *view) expired(a chunks.Address) (bool, error) {
	if !slices.ContainsFunc(v.sources, func(s *source) bool { return s.expiries > 0 }) {
		return false, nil
	}
	return v.has(record.ExpiryAddress(a))
}

func expirable(ref chunks.Ref) bool { return ref.Expirable }

// appendKept appends the addresses that r keeps alive. An expired chunk keeps
// its expiry record in place of its expirable references.
func (v *view) appendKept(kept []chunks.Address, r *record.Record) ([]chunks.Address, error) {
	var expired bool
	if slices.ContainsFunc(r.Refs, expirable) {
		var err error
		if expired, err = v.expired(r.Address); err != nil {
			return nil, err
		} else if expired {
			kept = append(kept, record.ExpiryAddress(r.Address))
		}
	}
	for i := range r.Refs {
		if !expired || !r.Refs[i].Expirable {
			kept = append(kept, r.Refs[i].Address)
		}
	}
	return kept, nil
}

// A graph is a view as one walk sees it.
type graph struct {
	view *view
	buf  record.Buffer
}

// AppendRefs implements [walker.Graph].
func (g *graph) AppendRefs(ctx context.Context, refs []chunks.Address, a chunks.Address) ([]chunks.Address, error) {
	p, err := g.view.locate(a)
	if err != nil {
		return nil, err
	}
	r, err := g.view.read(ctx, p, &g.buf)
	if err != nil {
		return nil, err
	}
	return g.view.appendKept(refs, &r)
}
