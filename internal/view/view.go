package store

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/walker"
)

// A layer is how old a source is.
type layer uint8

const (
	inNewgen layer = iota
	inOldgen
	inRemote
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
	table    *tableset.Table // nil unless it is a local table file
	remote   *remote.Table   // nil unless it is a remote one
}

func remoteSources(tables []*remote.Table) []*source {
	sources := make([]*source, len(tables))
	for i, t := range tables {
		sources[i] = &source{Source: t.Table, id: t.Table, file: t.Label, layer: inRemote, size: t.Listed.Size, expiries: t.Expiries(), remote: t}
	}
	return sources
}

// fetch is Read for any source.
func (s *source) fetch(ctx context.Context, n int, buf *record.Buffer) (record.Record, error) {
	if s.remote != nil {
		return s.remote.Fetch(ctx, n, buf)
	}
	return s.Read(n, buf)
}

func tableSource(folder tableset.Folder, t *tableset.Table, in layer) *source {
	return &source{
		Source: t.Table, id: t.Table, file: folder.Label(t.Listed.Name), layer: in, size: t.Listed.Size,
		expiries: t.Expiries(), dead: t.Dead, table: t,
	}
}

// holds reports whether the source has a live record n, and that is the one at a.
func (s *source) holds(n int, a chunks.Address) bool {
	if n >= s.Len() || s.dead.Has(n) {
		return false
	}
	e, err := s.Entry(n)
	return err == nil && e.Address == a
}

// provisional reports whether the source's records should be compressed again
// when they are copied.
func (s *source) provisional() bool {
	return s.remote == nil && (s.table == nil || s.table.Provisional())
}

// A place is where a view holds a record.
type place struct {
	source, number int
}

// A view finds records in some sources, oldest first. It denies dead entries.
//
// No two local sources have the same live record, but a remote may have it too.
type view struct {
	sources []*source
	remotes int // how many of the sources, at the front, are remote

	// The places last found. Walks and scans mostly want a neighbour next, which
	// takes no search.
	lastLocal, lastRemote atomic.Uint64
}

func (v *view) find(a chunks.Address) (place, bool, error) {
	p, ok, err := v.findLocal(a)
	if ok || err != nil {
		return p, ok, err
	}
	return v.findRemote(a)
}

func (v *view) findLocal(a chunks.Address) (place, bool, error) {
	return v.search(a, v.remotes, len(v.sources), &v.lastLocal)
}

func (v *view) findRemote(a chunks.Address) (place, bool, error) {
	return v.search(a, 0, v.remotes, &v.lastRemote)
}

// search looks in the sources from first up to end. It goes on past one that
// fails, and reports the failure only if the record is in no other.
func (v *view) search(a chunks.Address, first, end int, last *atomic.Uint64) (_ place, _ bool, failure error) {
	if first == end {
		return place{}, false, nil
	}
	packed, sources := last.Load(), v.sources[first:end]
	start, number := int(packed>>32), int(uint32(packed))
	found := func(i, n int) (place, bool, error) {
		last.Store(uint64(i)<<32 | uint64(n))
		return place{first + i, n}, true, nil
	}
	for _, n := range [...]int{number + 1, number} {
		if sources[start].holds(n, a) {
			return found(start, n)
		}
	}
	if p, ok := hintFor(a); ok && p.source >= first && p.source < end && v.sources[p.source].holds(p.number, a) {
		return found(p.source-first, p.number)
	}
	for k := range sources {
		i := (start + k) % len(sources)
		if n, err := sources[i].Find(a); err != nil {
			failure = err
		} else if n >= 0 && !sources[i].dead.Has(n) {
			if k > 0 {
				setHint(a, place{first + i, n})
			}
			return found(i, n)
		}
	}
	return place{}, false, failure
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

func (v *view) hasLocal(a chunks.Address) (bool, error) {
	_, ok, err := v.findLocal(a)
	return ok, err
}

func (v *view) read(ctx context.Context, p place, buf *record.Buffer) (record.Record, error) {
	return v.sources[p.source].fetch(ctx, p.number, buf)
}

// expired reports whether the chunk at a has an expiry record. One on a remote
// counts only if the chunk is not here: here its data may still be.
func (v *view) expired(a chunks.Address) (bool, error) {
	if !slices.ContainsFunc(v.sources, func(s *source) bool { return s.expiries > 0 }) {
		return false, nil
	}
	p, ok, err := v.find(record.ExpiryAddress(a))
	if !ok || p.source >= v.remotes {
		return ok, err
	}
	local, err := v.hasLocal(a)
	return !local, err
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

	strongOnly bool // expirable references are left out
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
	if refs, err = g.view.appendKept(refs, &r); g.strongOnly {
		refs = slices.DeleteFunc(refs, func(a chunks.Address) bool {
			return slices.Contains(r.Refs, chunks.Ref{Address: a, Expirable: true}) && !slices.Contains(r.Refs, chunks.Ref{Address: a})
		})
	}
	return refs, err
}

// A marking is a bit for each entry of a view that a walk has come to.
type marking []bitset.Set

// mark sets the bit of p, and reports whether it was clear.
func (m marking) mark(v *view, p place) bool {
	if m[p.source] == nil {
		m[p.source] = bitset.New(v.sources[p.source].Len())
	} else if m[p.source].Has(p.number) {
		return false
	}
	m[p.source].Add(p.number)
	return true
}

// reach marks what some roots lead to in g, short of where stop says so, and
// returns its size.
func (m marking) reach(ctx context.Context, g *graph, roots []chunks.Address, stop func(chunks.Address) (bool, error)) (size int64, err error) {
	err = walker.New(g, func(a chunks.Address) (bool, error) {
		if stop, err := stop(a); stop || err != nil {
			return false, err
		}
		p, err := g.view.locate(a)
		if err != nil || !m.mark(g.view, p) {
			return false, err
		}
		e, err := g.view.entry(p)
		size += e.Size
		return e.Kind == record.Inner, err
	}).Walk(ctx, roots...)
	return size, err
}
