package store

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// remoteMarks are the marks of a remote's files, which outlast its manifest.
type remoteMarks struct {
	live     map[string]bitset.Set // by file, for all that have been seen
	expiries []chunks.Address      // at which the walks have stopped

	spooled  map[string]bool
	releases []func()
}

// spool fetches the records that have references, of the files that are new to it.
func (k *remoteMarks) spool(ctx context.Context, p *Peer) error {
	var tables []*remote.Table
	var wanted []bitset.Set
	for _, t := range p.tables {
		if k.spooled[t.Listed.Name] {
			continue
		}
		inner := bitset.New(t.Len())
		for n := range t.Len() {
			if e, err := t.Entry(n); err != nil {
				return err
			} else if e.Kind == record.Inner && (!e.Delta || !t.Dead.Has(n)) { // A dead one may be a base.
				inner.Add(n)
			}
		}
		tables, wanted = append(tables, t), append(wanted, inner)
	}
	if len(tables) == 0 {
		return nil
	}
	release, err := p.client.Spool(ctx, tables, wanted)
	if err != nil {
		return err
	} else if k.releases = append(k.releases, release); k.spooled == nil {
		k.spooled = map[string]bool{}
	}
	for _, t := range tables {
		k.spooled[t.Listed.Name] = true
	}
	return nil
}

func (k *remoteMarks) release() {
	for _, release := range k.releases {
		release()
	}
	k.releases, k.spooled = nil, nil
}

func (k *remoteMarks) forget() { k.live, k.expiries = nil, nil }

// markOn returns what is live in v, which is the remote of p. If it has marked before, it marks on
// from the new roots, and from all in the files that are new. That may be what has been merged
// from files whose marks are gone with them.
func (k *remoteMarks) markOn(ctx context.Context, p *Peer, v *view.View) (_ view.Marking, err error) {
	defer func() {
		if err != nil {
			k.forget() // A walk that has failed leaves marks above what it has not seen.
		}
	}()
	if err := k.spool(ctx, p); err != nil {
		return nil, err
	} else if still, err := those(k.expiries, v.Has); err != nil {
		return nil, err
	} else if len(still) < len(k.expiries) {
		k.forget() // A push has revived a chunk.
	}
	marking, roots := view.NewMarking(v), append(p.pinRoots(), p.manifest.Roots.Committed, p.manifest.Roots.Working)
	roots = append(roots, p.wouldPin...)
	for i, t := range p.tables {
		var seen bool
		if marking[i], seen = k.live[t.Listed.Name]; !seen && (k.live != nil || p.fixed(t.Listed.Name)) {
			for n := range t.Dead.Complement(t.Len()).All() {
				e, err := t.Entry(n)
				if err != nil {
					return nil, err
				}
				roots = append(roots, e.Address)
			}
		}
	}
	_, err = marking.Reach(ctx, &view.Graph{View: v}, roots, view.Never)
	k.live, k.expiries = map[string]bitset.Set{}, nil
	for i := 0; i < len(p.tables) && err == nil; i++ {
		t := p.tables[i]
		if k.live[t.Listed.Name] = marking[i]; t.Expiries() == 0 {
			continue
		}
		for n := range marking[i].All() {
			if e, _ := t.Entry(n); e.Kind == record.Expiry && !t.Dead.Has(n) { // The walk has read the entry.
				k.expiries = append(k.expiries, e.Address)
			}
		}
	}
	return marking, err
}
