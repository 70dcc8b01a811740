package store

import (
	"context"
	"errors"
	"io"
	"path/filepath"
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
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
)

// Push gives the remote new roots, and uploads what they lead to that it lacks.
//
// fn gets a transaction that reads the chunks of both sides, and has the store's
// roots. It sets those that the remote is to have. Nothing that it writes is
// stored here, and no lock is held. If another push has come since Connect, the
// error is [ErrRemoteMoved]. A push that is repeated after an interruption skips
// the table files that had arrived.
func (p *Peer) Push(ctx context.Context, options TransferOptions, fn func(*Tx) error) (Transfer, error) {
	s := p.store
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return Transfer{}, err
	}
	defer end()
	snap, err := p.joint()
	if err != nil {
		return Transfer{}, err
	}
	defer snap.Close()
	if err := snap.imagine(ctx, fn); err != nil || snap.Roots() == p.Roots() {
		return Transfer{}, err
	}
	objects, err := p.client.Objects(ctx)
	if err != nil {
		return Transfer{}, err
	} else if err := remote.CheckConditions(ctx, objects); err != nil {
		return Transfer{}, err
	}
	temp, err := scratch.Space{FS: s.fs, Dir: s.dir}.New()
	if err != nil {
		return Transfer{}, err
	}
	defer temp.Remove()

	u := &uploader{snap: snap, objects: objects, temp: temp, parallel: 4, saveIndex: p.client.SaveIndex}
	u.meter = meter{progress: Progress{Step: "pushing"}, tell: options.Progress}
	return u.run(ctx, p.manifest, p.version, &p.theirs.view)
}

// WriteSnapshotFile writes one self-contained file, which [Store.Connect] reads as
// a remote. fn is as for [Peer.Push]; to leave data out, it expires the chunks
// that refer to it. Once it is whole, it replaces a snapshot file at path, but no
// other file.
func (s *Store) WriteSnapshotFile(ctx context.Context, path string, options TransferOptions, fn func(*Tx) error) (Transfer, error) {
	snap, err := s.Snapshot()
	if err != nil {
		return Transfer{}, err
	}
	defer snap.Close()
	if err := snap.imagine(ctx, fn); err != nil {
		return Transfer{}, err
	}
	fsys, dir := vfs.For(path), filepath.Dir(path)
	if _, err := fsys.List(dir); err != nil {
		return Transfer{}, err
	} else if err := remote.CheckReplaceable(path); err != nil {
		return Transfer{}, err
	}
	temp, err := scratch.Space{FS: fsys, Dir: dir}.New()
	if err != nil {
		return Transfer{}, err
	}
	defer temp.Remove()
	draft := filepath.Join(temp.Path, "draft")
	file, err := fsys.Open(draft, vfs.Create)
	if err != nil {
		return Transfer{}, err
	}
	u := &uploader{snap: snap, objects: &remote.ArchiveWriter{File: file}, temp: temp, parallel: 1}
	u.meter = meter{progress: Progress{Step: "writing"}, tell: options.Progress}
	transfer, err := u.run(ctx, &manifest.Manifest{}, "", &view.View{})
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(draft, path)
	}
	if err == nil {
		err = fsys.SyncDir(dir)
	}
	return transfer, err
}

// An uploader builds table files in a scratch folder, and sends each while it
// builds the next.
type uploader struct {
	snap      *Snapshot
	objects   remote.Objects
	temp      *scratch.Folder
	parallel  int
	saveIndex func(manifest.Table, *io.SectionReader) error // may be nil
	meter     meter

	carrier view.Carrier
	group   *errgroup.Group
	limit   int64
	builder *tableset.Builder
	filled  int64
	tables  []*manifest.Table // each is filled in when it has been sent

	chunks int64
	sent   atomic.Int64
}

func (u *uploader) run(ctx context.Context, old *manifest.Manifest, version string, theirs *view.View) (Transfer, error) {
	all, roots := &u.snap.view, u.snap.roots
	marked := view.NewMarking(all)
	size, err := marked.Reach(ctx, &view.Graph{View: all}, []chunks.Address{roots.Committed, roots.Working}, theirs.Has)
	if err != nil {
		return Transfer{}, err
	}
	u.meter.add(0, size)
	// Small files lose little to an interruption, and large ones keep lookups short.
	u.limit = min(max(u.snap.store.options.TableSize/4, (size+manifest.Size(old.Remote))/64), 1<<30)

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

	m := old.Next()
	m.Roots = manifest.Roots{Sequence: m.Generation, Committed: roots.Committed, Working: roots.Working}
	for _, t := range u.tables {
		m.Remote = append(m.Remote, *t)
	}
	return Transfer{Chunks: u.chunks, Bytes: u.sent.Load()}, remote.Publish(ctx, u.objects, m, m.Remote[len(old.Remote):], version)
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
	} else if err := load.AddTo(u.builder); err != nil || u.filled < u.limit {
		return err
	}
	return u.send(ctx)
}

func (u *uploader) send(ctx context.Context) error {
	if u.builder == nil {
		return nil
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
		if *listed, sent, err = remote.Upload(ctx, u.objects, t.Bytes(), t.IndexOffset()); err != nil {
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
