package store

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/record"
)

// A localGraph is the records of a view that are on the local disk, by place. It
// serves walks that must see every reference, where a walker skips repeated ones.
type localGraph struct {
	view *view
	buf  record.Buffer
	kept []chunks.Address

	// recent spares most searches: two versions of a tree node share nearly all
	// their children.
	recent [1 << 13]struct {
		address chunks.Address
		place   place
	}
}

// locate returns the places of those addresses that are neither zero nor remote.
func (g *localGraph) locate(addresses []chunks.Address) ([]place, error) {
	places := make([]place, 0, len(addresses))
	for _, a := range addresses {
		if a.IsZero() {
			continue
		}
		slot := &g.recent[int(binary.LittleEndian.Uint16(a[:]))%len(g.recent)]
		if slot.address != a {
			p, err := g.view.locate(a)
			if err != nil {
				return nil, err
			}
			slot.address, slot.place = a, p
		}
		if slot.place.source >= g.view.remotes {
			places = append(places, slot.place)
		}
	}
	return places, nil
}

// refs reads the record at p, and returns the local ones that it keeps alive.
func (g *localGraph) refs(ctx context.Context, p place) ([]place, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	r, err := g.view.read(ctx, p, &g.buf)
	if err != nil {
		return nil, err
	}
	if g.kept, err = g.view.appendKept(g.kept[:0], &r); err != nil {
		return nil, err
	}
	places, err := g.locate(g.kept)
	if err != nil {
		return nil, fmt.Errorf("%w (chunk %s refers to it)", err, r.Address.Short())
	}
	return places, nil
}

// A perEntry has a T for each entry of a view. A source takes memory only once
// one of its entries is asked for.
type perEntry[T any] struct {
	view   *view
	values [][]T
}

func newPerEntry[T any](v *view) perEntry[T] {
	return perEntry[T]{view: v, values: make([][]T, len(v.sources))}
}

func (e perEntry[T]) at(p place) *T {
	if e.values[p.source] == nil {
		e.values[p.source] = make([]T, e.view.sources[p.source].Len())
	}
	return &e.values[p.source][p.number]
}
