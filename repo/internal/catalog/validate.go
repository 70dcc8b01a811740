package catalog

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/overflow"
)

// A Stale is something that a transaction has read or written, and that has changed since.
type Stale struct {
	Name, Kind string // of the map

	// If neither of these is set, the transaction depends on all of the map.
	Key    []byte
	Aspect string // such as "the count of"
}

// Validate returns the first thing that c has read or written in which the catalog at present
// differs from the one that c was opened at, or nil. Its time follows their difference, and
// the number of ranges and positions read in the maps that differ.
func (c *Catalog) Validate(ctx context.Context, reader chunks.Reader, present chunks.Address) (*Stale, error) {
	for change, err := range prolly.Diff(ctx, c.stored, prolly.Open(reader, present)) {
		if err != nil {
			return nil, err
		}
		was, errWas := decodeObject(change.From)
		is, errIs := decodeObject(change.To)
		if err := cmp.Or(errWas, errIs); err != nil {
			return nil, err
		}
		name := string(change.Key)
		stale, err := c.validateMap(ctx, reader, name, was, is)
		if err != nil {
			return nil, err
		}
		if stale != nil {
			stale.Name, stale.Kind = name, cmp.Or(was.Kind, is.Kind)
			return stale, nil
		}
	}
	return nil, c.Err()
}

// validateMap is Validate for one map that has changed.
func (c *Catalog) validateMap(ctx context.Context, reader chunks.Reader, name string, was, is Object) (*Stale, error) {
	object, _, isPart := strings.Cut(name, "\x00")
	_, sawParts := c.families[object]
	moved := was.Kind != is.Kind || was.exists() != is.exists()
	sawList := was.exists() && c.reads.lists[was.Kind] || is.exists() && c.reads.lists[is.Kind]
	r := c.reads.maps[name]
	switch {
	case moved && sawList:
		return &Stale{Aspect: "the list that has"}, nil
	case c.reads.all, moved && isPart && sawParts:
		return &Stale{}, nil
	case r == nil:
		return nil, nil
	case r.whole, !was.definedAs(&is):
		return &Stale{}, nil
	}
	from, to := prolly.Open(c.Reader, was.Root), prolly.Open(reader, is.Root)
	if stale, err := r.validateCount(ctx, from, to); stale != nil || err != nil {
		return stale, err
	}
	if stale, err := r.validateKeys(ctx, c.open[name].edits, from, to); stale != nil || err != nil {
		return stale, err
	}
	return r.validateRanks(ctx, from, to)
}

func (r *mapReads) validateCount(ctx context.Context, from, to prolly.Map) (*Stale, error) {
	if !r.count && r.least == 0 {
		return nil, nil
	}
	was, errWas := from.Count(ctx)
	is, errIs := to.Count(ctx)
	if err := cmp.Or(errWas, errIs); err != nil {
		return nil, err
	}
	if r.count && was != is || is < r.least {
		return &Stale{Aspect: "the count of"}, nil
	}
	return nil, nil
}

func (r *mapReads) validateRanks(ctx context.Context, from, to prolly.Map) (*Stale, error) {
	for ranked, err := range r.ranks.Scan(prolly.Range{}, false) {
		was, errWas := from.Rank(ctx, ranked.Key)
		is, errIs := to.Rank(ctx, ranked.Key)
		if err := cmp.Or(err, errWas, errIs); err != nil {
			return nil, err
		}
		if was != is {
			return &Stale{Aspect: "a position in"}, nil
		}
	}
	return nil, nil
}

// validateKeys looks for a changed key that has been read, scanned or written.
func (r *mapReads) validateKeys(ctx context.Context, written *overflow.Set, from, to prolly.Map) (*Stale, error) {
	for _, s := range r.scans {
		if err := r.noteScan(s); err != nil {
			return nil, err
		}
	}
	nextRange, stop := iter.Pull2(r.ranges.Scan(prolly.Range{}, true))
	defer stop()
	scanned, errRange, more := nextRange()
	var furthest []byte // the end of the ranges that start at or before the key
	for change, err := range prolly.Diff(ctx, from, to) {
		for more && errRange == nil && bytes.Compare(scanned.Key, change.Key) <= 0 {
			if bytes.Compare(scanned.Value, furthest) > 0 {
				furthest = scanned.Value
			}
			scanned, errRange, more = nextRange()
		}
		read, errRead := r.keys.Get(change.Key)
		wrote, errWrote := written.Get(change.Key)
		if err := cmp.Or(err, errRange, errRead, errWrote); err != nil {
			return nil, err
		}
		wasScanned := bytes.Compare(append([]byte{0}, change.Key...), furthest) < 0
		if read.Op != overflow.None || wrote.Op != overflow.None || wasScanned {
			return &Stale{Key: append([]byte{}, change.Key...)}, nil
		}
	}
	return nil, nil
}
