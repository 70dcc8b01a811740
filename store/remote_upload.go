package store

import (
	"context"
	"io"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/view"
)

// An uploader builds table files in a scratch folder, and sends each while it
// builds the next.
type uploader struct {
	snap      *Snapshot
	objects   remote.Objects
	temp      *scratch.Folder
	parallel  int
	saveIndex func(manifest.Table, *io.SectionReader) error // may be nil
	meter     meter

	manifest *manifest.Manifest // that is to list the files
	carrier  view.Carrier
	group    *errgroup.Group
	limit    int64
	builder  *tableset.Builder
	inner    []view.Load // for the end of the file
	filled   int64
	tables   []*manifest.Table // each is filled in when it has been sent

	chunks int64
	sent   atomic.Int64
}

// remoteTableSize returns the size of new files for a remote of so many bytes. Small files lose
// little to an interruption, and large ones keep lookups short.
func (s *Store) remoteTableSize(size int64) int64 {
	return min(max(s.options.TableSize/4, size/64), 1<<30)
}

// run sends what heads lead to and theirs lacks, and lists the files in m.
func (u *uploader) run(ctx context.Context, heads []chunks.Address, theirs *view.View, m *manifest.Manifest) (Transfer, error) {
	all := &u.snap.view
	marked := view.NewMarking(all)
	size, err := marked.Reach(ctx, &view.Graph{View: all}, heads, theirs.Has)
	if err != nil {
		return Transfer{}, err
	}
	u.meter.add(0, size)
	u.manifest, u.limit = m, u.snap.store.remoteTableSize(size+manifest.Size(m.Remote))
	u.carrier = view.Carrier{Reader: view.Reader{View: all}, HasBase: func(a chunks.Address) (bool, error) {
		if _, ok, err := theirs.FindWhole(a); ok || err != nil {
			return ok, err
		}
		return marked.HasWhole(all, a)
	}}

	var sending context.Context
	u.group, sending = errgroup.WithContext(ctx)
	u.group.SetLimit(u.parallel)
	if err = u.copy(sending, marked); u.builder != nil {
		u.builder.Discard()
	}
	if sendErr := u.group.Wait(); sendErr != nil {
		return Transfer{}, sendErr
	} else if err != nil {
		return Transfer{}, err
	}

	for _, t := range u.tables {
		m.Remote = append(m.Remote, *t)
	}
	return Transfer{Chunks: u.chunks, Bytes: u.sent.Load()}, nil
}

// copy puts history last, all together, for a lazy clone wants only that.
func (u *uploader) copy(ctx context.Context, marked view.Marking) error {
	var history []view.Place
	u.carrier.InOrder = true
	for i, numbers := range marked {
		for n := range numbers.All() {
			p := view.Place{Source: i, Number: n}
			load, err := u.carrier.Carry(ctx, p)
			if err == nil && (load.Kind == record.Expiry || slices.ContainsFunc(load.Refs, record.Expirable)) {
				history = append(history, p)
			} else if err == nil {
				err = u.add(ctx, &load)
			}
			if err != nil {
				return err
			}
		}
	}
	u.carrier.InOrder = false
	for _, p := range history {
		load, err := u.carrier.Carry(ctx, p)
		if err == nil {
			err = u.add(ctx, &load)
		}
		if err != nil {
			return err
		}
	}
	return u.send(ctx)
}

func (u *uploader) add(ctx context.Context, load *view.Load) error {
	if u.builder == nil {
		u.builder = tableset.Folder{FS: u.temp.FS, Store: u.temp.Path}.NewBuilder(tablefile.MaxSize)
	}
	u.chunks++
	if u.filled += int64(len(load.Data) + record.EntrySize); ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// A collection reads only the records that have references, so those stand together.
	if load.Kind == record.Inner {
		u.inner = append(u.inner, load.Clone())
	} else if err := load.AddTo(u.builder); err != nil {
		return err
	}
	if u.filled < u.limit && len(u.inner) < maxHeldInner {
		return nil
	} else if err := u.addInner(); err != nil || u.filled < u.limit {
		return err
	}
	return u.send(ctx)
}

// maxHeldInner bounds the memory of an uploader.
const maxHeldInner = 1 << 11

func (u *uploader) addInner() error {
	for i := range u.inner {
		if err := u.inner[i].AddTo(u.builder); err != nil {
			return err
		}
	}
	u.inner = u.inner[:0]
	return nil
}

func (u *uploader) send(ctx context.Context) error {
	if u.builder == nil {
		return nil
	} else if err := u.addInner(); err != nil {
		return err
	}
	built, err := u.builder.Finish()
	if err != nil {
		return err
	}
	b, t, listed, filled := u.builder, built[0], new(manifest.Table), u.filled
	u.builder, u.filled, u.tables = nil, 0, append(u.tables, listed)
	u.group.Go(func() (err error) {
		defer b.Discard()
		var sent bool
		if *listed, sent, err = remote.Upload(ctx, u.objects, u.manifest, t.Bytes(), t.IndexOffset()); err != nil {
			return err
		} else if sent {
			u.sent.Add(listed.Size)
		}
		if u.meter.add(filled, 0); u.saveIndex == nil {
			return nil
		}
		return u.saveIndex(*listed, io.NewSectionReader(t.Bytes(), listed.Index, listed.Size-listed.Index))
	})
	return nil
}
