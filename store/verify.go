package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/view"
)

// VerifyOptions say how to verify.
type VerifyOptions struct {
	// Progress, if set, is called now and then, by one goroutine at a time.
	Progress func(Progress)
}

// A VerifyReport says what [Store.Verify] found.
type VerifyReport struct {
	Chunks   int64     `json:"chunks"`
	Bytes    int64     `json:"bytes"`
	Problems []Problem `json:"problems"` // empty for a sound store

	// RemoteBytes is the size of the table files that a lazy or offloaded store
	// reads from a remote. Their chunks have not been checked.
	RemoteBytes int64 `json:"remote_bytes"`

	affected map[chunks.Address]bool
}

// A Problem is what is wrong with one file.
type Problem struct {
	File   string `json:"file"`   // within the store; empty for references that lead nowhere
	Detail string `json:"detail"` // of one fault
	Faults int    `json:"faults"`
}

// Affects reports whether the chunk at a is damaged or missing, or leads to one that is.
func (r *VerifyReport) Affects(a chunks.Address) bool { return r.affected[a] }

// Verify reads every file afresh, rehashes every chunk, and checks that all that
// each refers to is there, and in oldgen if the chunk is. Damage goes in the
// report; an error means that Verify could not look. Of a remote it checks only
// the indexes, and downloads nothing.
func (s *Store) Verify(ctx context.Context, options VerifyOptions) (*VerifyReport, error) {
	if s.closing.Err() != nil {
		return nil, errStoreClosed
	}
	o := s.options
	o.Create, o.Salvage = false, true
	fresh, err := open(s.fs, s.dir, o)
	if err != nil {
		return nil, err
	}
	defer fresh.Close()
	snap, err := fresh.Snapshot()
	if err != nil {
		return nil, err
	}
	defer snap.Close()

	v := newVerifier(snap, snap.size(view.Newgen)+snap.size(view.Oldgen), options)
	v.report.RemoteBytes = snap.size(view.Remote)
	for _, f := range snap.files.faults {
		v.fault(f.File, f.Err)
	}
	v.checkRoots(snap.roots.Committed, snap.roots.Working)
	for _, src := range snap.view.Sources[:snap.view.Remotes] {
		v.checkIndex(src)
	}
	v.checkSources(ctx, snap.view.Remotes, len(snap.view.Sources))
	return v.finish(ctx, snap.view.Remotes)
}

type verifier struct {
	snap *Snapshot
	tell func(Progress)

	mu       sync.Mutex
	report   VerifyReport
	progress Progress
	lost     error // a reference that leads to what has been collected on the remote
	moved    bool  // a file of the remote has been collected meanwhile
}

func newVerifier(snap *Snapshot, size int64, options VerifyOptions) *verifier {
	report := VerifyReport{Bytes: size, Problems: []Problem{}, affected: map[chunks.Address]bool{}}
	return &verifier{snap: snap, tell: options.Progress, report: report, progress: Progress{Step: "verifying", Total: size}}
}

// fault records a problem in file, which makes the chunks at lost unreadable.
func (v *verifier) fault(file string, err error, lost ...chunks.Address) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, a := range lost {
		v.report.affected[a] = true
	}
	if v.moved = v.moved || errors.Is(err, ErrRemoteMoved); v.snap.view.Lost(err) {
		v.lost = err
		return
	}
	i := slices.IndexFunc(v.report.Problems, func(p Problem) bool { return p.File == file })
	if i < 0 {
		i, v.report.Problems = len(v.report.Problems), append(v.report.Problems, Problem{File: file, Detail: err.Error()})
	}
	v.report.Problems[i].Faults++
}

func (v *verifier) checkRoots(roots ...chunks.Address) {
	for _, root := range roots {
		if _, err := v.snap.view.Locate(root); err != nil && !root.IsZero() {
			v.fault("", fmt.Errorf("%w (it is a root)", err), root)
		}
	}
}

func (v *verifier) checkIndex(src *view.Source) {
	if table, ok := src.Source.(*tablefile.Table); ok {
		if err := table.CheckIndex(); err != nil {
			v.fault(src.File, err)
		}
	}
}

func (v *verifier) checkSources(ctx context.Context, first, end int) {
	const recordsPerTask = 1024
	var tasks errgroup.Group
	tasks.SetLimit(runtime.GOMAXPROCS(0))
	for i := first; i < end; i++ {
		src := v.snap.view.Sources[i]
		tasks.Go(func() error {
			v.checkIndex(src)
			return nil
		})
		for n := 0; n < src.Len() && ctx.Err() == nil; n += recordsPerTask {
			tasks.Go(func() error {
				v.checkRecords(ctx, i, n, min(n+recordsPerTask, src.Len()))
				return nil
			})
		}
	}
	_ = tasks.Wait() // Tasks report faults, not errors.
}

// finish finds all that the faults affect, in the sources from first on.
func (v *verifier) finish(ctx context.Context, first int) (*VerifyReport, error) {
	for more := len(v.report.affected) > 0; more && ctx.Err() == nil; {
		more = v.spread(ctx, first)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	// Garbage may refer to what the remote has collected.
	if roots := v.snap.roots; v.lost != nil && (v.report.Affects(roots.Committed) || v.report.Affects(roots.Working)) {
		v.report.Problems = append(v.report.Problems, Problem{Detail: v.lost.Error(), Faults: 1})
	}
	slices.SortStableFunc(v.report.Problems, func(a, b Problem) int { return cmp.Compare(b.File, a.File) })
	return &v.report, nil
}

func (v *verifier) checkRecords(ctx context.Context, source, first, end int) {
	all := v.snap.view.Fork()
	src, reader := all.Sources[source], view.Reader{View: all}
	var buf record.Buffer
	var payload []byte
	var kept []chunks.Address
	var bytes int64
	for n := first; n < end; n++ {
		e, err := src.Entry(n)
		if err != nil {
			v.fault(src.File, err)
			continue
		}
		bytes += e.Size
		p := view.Place{Source: source, Number: n}
		r, err := src.Fetch(ctx, n, &buf)
		if err == nil && e.Delta {
			// The base of a dead delta may be gone.
			if src.Dead.Has(n) {
				continue
			} else if r, err = reader.Whole(ctx, p); !v.checkBase(ctx, all, p, e, err) {
				continue
			}
		}
		if err == nil {
			payload, err = r.Check(payload)
		}
		if err == nil {
			kept, err = all.AppendKept(kept[:0], &r)
		}
		switch {
		case err != nil && src.Dead.Has(n):
			v.fault(src.File, err)
		case err != nil:
			v.fault(src.File, err, e.Address)
		case !src.Dead.Has(n):
			v.checkRefs(all, src, e.Address, kept)
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.report.Chunks += int64(end - first)
	if v.progress.Done += bytes; v.tell != nil {
		v.tell(v.progress)
	}
}

// checkBase reports whether the base of the delta at p is sound. If it is not, the fault
// is in the base's file, or in none. applying is the error of reading the delta whole.
func (v *verifier) checkBase(ctx context.Context, all *view.View, p view.Place, e record.Entry, applying error) bool {
	at, err := all.LocateBase(p)
	if err != nil {
		v.fault("", err, e.Address)
		return false
	}
	src, under := all.Sources[p.Source], all.Sources[at.Source]
	if src.Layer == view.Newgen && under.Dead.Has(at.Number) {
		v.fault(src.File, fmt.Errorf("chunk %s is in newgen and rests on a dead one", e.Address.Short()))
	}
	if applying != nil {
		if _, err := (&view.Reader{View: all}).Whole(ctx, at); err != nil {
			v.fault(under.File, err, e.Address)
			return false
		}
	}
	return true
}

func (v *verifier) checkRefs(all *view.View, src *view.Source, from chunks.Address, kept []chunks.Address) {
	for _, a := range kept {
		p, err := all.Locate(a)
		if err != nil {
			v.fault("", fmt.Errorf("%w (chunk %s refers to it)", err, from.Short()), a)
		} else if src.Layer == view.Oldgen && all.Sources[p.Source].Layer == view.Newgen && a != record.ExpiryAddress(from) {
			if _, inRemoteToo, _ := all.FindRemote(a); !inRemoteToo {
				v.fault(src.File, fmt.Errorf("chunk %s is in oldgen and refers to %s in newgen", from.Short(), a.Short()))
			}
		}
	}
}

// spread marks the chunks that refer to affected ones, and reports whether it
// found any. Children mostly come before their parents, so it takes few passes.
func (v *verifier) spread(ctx context.Context, first int) bool {
	before, all := len(v.report.affected), &v.snap.view
	reader := view.Reader{View: all}
	var kept []chunks.Address
	for i := first; i < len(all.Sources); i++ {
		src := all.Sources[i]
		for n := range src.Len() {
			if e, err := src.Entry(n); err != nil || e.Kind != record.Inner || src.Dead.Has(n) || v.report.Affects(e.Address) {
				continue
			}
			if r, err := reader.Linked(ctx, view.Place{Source: i, Number: n}); err == nil {
				if kept, _ = all.AppendKept(kept[:0], &r); slices.ContainsFunc(kept, v.report.Affects) {
					v.report.affected[r.Address] = true
				}
			}
		}
	}
	return len(v.report.affected) > before
}
