package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// Verify is [Store.Verify] for the remote. It downloads every file, one at a time, and keeps none.
func (p *Peer) Verify(ctx context.Context, options VerifyOptions) (report *VerifyReport, _ error) {
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return nil, err
	}
	defer end()
	if err := p.checkPushedTo(); err != nil {
		return nil, err
	}
	err = p.retry(ctx, func() error {
		v := newVerifier(p.theirs, p.theirs.size(view.Remote), options)
		v.checkRoots(append(p.pinRoots(), p.manifest.Roots.Committed, p.manifest.Roots.Working)...)
		for i := range p.tables {
			if err := p.verifyTable(ctx, v, i); err != nil {
				return err
			}
		}
		// The base of a delta may lie in a file that has been collected meanwhile.
		if v.moved {
			return ErrRemoteMoved
		}
		report, err = v.finish(ctx, 0)
		return err
	})
	return report, err
}

func (p *Peer) verifyTable(ctx context.Context, v *verifier, i int) error {
	t, src := p.tables[i], p.theirs.view.Sources[i]
	src.File = t.Listed.Name
	var release func()
	err := t.CheckRemoteIndex(ctx)
	if err == nil {
		release, err = p.client.Spool(ctx, []*remote.Table{t}, []bitset.Set{bitset.Set{}.Complement(t.Len())})
	}
	if errors.Is(err, chunks.ErrDamaged) {
		var lost []chunks.Address
		for n := range t.Dead.Complement(t.Len()).All() {
			e, _ := t.Entry(n) // The index was checked when it was fetched.
			lost = append(lost, e.Address)
		}
		v.fault(src.File, err, lost...)
		return nil
	} else if err != nil {
		return err
	}
	defer release()
	v.checkSources(ctx, i, i+1)
	return context.Cause(ctx)
}

// checkCopies fails unless some of the remote's records, and their bases, are sound there.
func (p *Peer) checkCopies(ctx context.Context, wanted view.Marking, progress func(Progress)) error {
	theirs, m := &p.theirs.view, meter{progress: Progress{Step: "checking the remote"}, tell: progress}
	for i, src := range theirs.Sources {
		err := src.EachDelta(wanted[i], func(n int, _ record.Entry) error {
			base, err := theirs.LocateBase(view.Place{Source: i, Number: n})
			if err == nil {
				wanted.Mark(theirs, base)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	for i, src := range theirs.Sources {
		size, err := sizeOf(src, wanted[i])
		if m.add(0, size); err != nil {
			return err
		}
	}
	// Each base is checked in its own turn, so the store's copy may stand in for it.
	snap, err := p.store.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	reader := view.Reader{View: theirs, Known: snap.known(ctx)}
	for i, t := range p.tables {
		if wanted[i] == nil {
			continue
		} else if err := t.CheckRemoteIndex(ctx); err != nil {
			return err
		}
		release, err := p.client.Spool(ctx, p.tables[i:i+1], wanted[i:i+1])
		if err != nil {
			return err
		}
		for n := range wanted[i].All() {
			e, errEntry := t.Entry(n)
			_, errRead := reader.Stored(ctx, view.Place{Source: i, Number: n})
			if m.add(e.Size, 0); cmp.Or(errEntry, errRead, ctx.Err()) != nil {
				release()
				return fmt.Errorf("the copy on the remote cannot be trusted: %w", cmp.Or(errEntry, errRead, context.Cause(ctx)))
			}
		}
		release()
	}
	return nil
}
