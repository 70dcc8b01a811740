package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/oldgen"
)

// remoteCrowd is how many small files a remote may list before they are merged.
const remoteCrowd = 16

func (p *Peer) planner(purge bool, maxUnused float64) *oldgen.Planner {
	size := p.store.remoteTableSize(manifest.Size(p.manifest.Remote))
	return &oldgen.Planner{TableSize: size, Purge: purge, MaxUnused: maxUnused, Crowd: remoteCrowd, Fixed: p.fixed}
}

// tidy merges small files after a push that has left m, if they are many, and returns the bytes
// that it has sent. If it fails, the next push tries again.
func (p *Peer) tidy(ctx context.Context, m *manifest.Manifest) int64 {
	movable := slices.DeleteFunc(slices.Clone(m.Remote), func(t manifest.Table) bool { return len(t.Dead) > 0 || remote.PinnedByFormat(m, t.Name) })
	if oldgen.Small(movable, p.store.remoteTableSize(manifest.Size(m.Remote))) <= remoteCrowd || p.load(ctx) != nil {
		return 0
	}
	sent, _ := p.rewrite(ctx, false, 0, nil)
	return sent
}

// rewrite takes one step after another on the remote's files, and returns the bytes that it has sent.
func (p *Peer) rewrite(ctx context.Context, purge bool, maxUnused float64, progress func(Progress)) (sent int64, _ error) {
	pacer := &rewriting{meter{progress: Progress{Step: "rewriting"}, tell: progress}}
	for planner := p.planner(purge, maxUnused); ; {
		step, left, err := planner.Next(ctx, p.theirs.view.Sources, math.MaxInt64)
		if step == nil {
			return sent, err
		}
		pacer.progress.Total = pacer.progress.Done + max(left, step.Size)
		epoch, generation := p.manifest.Epoch, p.manifest.Generation
		written, err := p.write(ctx, step, pacer)
		if sent += manifest.Size(written); err != nil {
			return sent, err
		}
		// Pushes need not undo the work, unless they have changed the files that it is of.
		var outdated bool
		err = p.retry(ctx, func() error {
			m := p.manifest.Next()
			taken := slices.ContainsFunc(written, func(t manifest.Table) bool { return remote.Lists(m, t.Name) })
			var ok bool
			m.Remote, ok = step.Apply(m.Remote, written)
			if outdated = !ok || taken || m.Epoch != epoch; outdated {
				return nil
			} else if p.manifest.Generation != generation {
				// Of two dead copies of a base, another collection may have left only the one that this drops.
				err := p.checkBases(ctx, m.Remote)
				if outdated = errors.Is(err, chunks.ErrDamaged); outdated {
					return nil
				} else if err != nil {
					return err
				}
			}
			return p.change(ctx, m)
		})
		if err != nil || outdated {
			return sent, cmp.Or(err, ErrRemoteMoved)
		} else if p.manifest.Generation != generation+1 {
			planner = p.planner(purge, maxUnused) // Another collection may have killed bases.
		}
	}
}

// checkBases fails unless each live delta in some files has its base in them.
func (p *Peer) checkBases(ctx context.Context, listed []manifest.Table) error {
	tables, err := p.client.Open(ctx, listed, nil)
	if err != nil {
		return err
	}
	defer remote.Close(tables)
	v := &view.View{Sources: view.RemoteSources(tables), Remotes: len(tables)}
	for i, src := range v.Sources {
		err := src.EachDelta(src.Dead.Complement(src.Len()), func(n int, _ record.Entry) error {
			_, err := v.LocateBase(view.Place{Source: i, Number: n})
			return cmp.Or(err, context.Cause(ctx))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// write takes a step as far as uploading its file.
func (p *Peer) write(ctx context.Context, step *oldgen.Step, pacer view.Pacer) (written []manifest.Table, _ error) {
	objects, err := p.client.Writable(ctx)
	if err != nil {
		return nil, err
	}
	release, err := p.client.Spool(ctx, p.tables, step.Reads())
	if err != nil {
		return nil, err
	}
	defer release()
	temp, err := scratch.Space{FS: p.store.fs, Dir: p.store.dir}.New()
	if err != nil {
		return nil, err
	}
	defer temp.Remove()
	defer step.Discard()
	built, err := step.Write(ctx, tableset.Folder{FS: temp.FS, Store: temp.Path}, view.CopyOptions{Pacer: pacer})
	if err != nil {
		return nil, err
	}
	for _, t := range built {
		listed, _, err := remote.Upload(ctx, objects, p.manifest, t.Bytes(), t.IndexOffset())
		if err == nil {
			err = p.client.SaveIndex(listed, io.NewSectionReader(t.Bytes(), listed.Index, listed.Size-listed.Index))
		}
		if err != nil {
			return nil, err
		}
		written = append(written, listed)
	}
	return written, nil
}

// rewriting is the [view.Pacer] of a remote's steps, which only reports.
type rewriting struct{ meter }

func (r *rewriting) Copied(ctx context.Context, _ *tableset.Builder, bytes int) error {
	r.add(int64(bytes), 0)
	return context.Cause(ctx)
}
