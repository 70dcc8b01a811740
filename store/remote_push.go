package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"path/filepath"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
)

// Push gives the remote new roots, and uploads what they lead to that it lacks.
//
// fn gets a transaction that reads the chunks of both sides, and has the store's
// roots. It sets those that the remote is to have. Nothing that it writes is
// stored here, and no lock is held. If another push has come since Connect, the
// error is [ErrRemoteMoved]. A push that is repeated after an interruption skips
// the table files that had arrived. Now and then a push also merges the remote's small files.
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
	if err := snap.imagine(ctx, fn); err != nil {
		return Transfer{}, err
	} else if snap.Roots() == p.Roots() {
		return Transfer{}, p.settleIn(ctx, snap.files.manifest, options.Progress)
	}
	m := p.manifest.Next()
	m.Roots = manifest.Roots{Sequence: m.Generation, Committed: snap.roots.Committed, Working: snap.roots.Working}
	transfer, err := p.upload(ctx, snap, []chunks.Address{m.Roots.Committed, m.Roots.Working}, m, options.Progress)
	if err == nil {
		err = p.publish(ctx, m)
	}
	if err != nil {
		return Transfer{}, err
	}
	transfer.Bytes += p.tidy(ctx, m)
	return transfer, p.settleIn(ctx, snap.files.manifest, options.Progress)
}

// settleIn attaches the remote after a push, if the store was told that its remote has moved there.
func (p *Peer) settleIn(ctx context.Context, m *manifest.Manifest, progress func(Progress)) error {
	if m.RemoteNext != p.url {
		return nil
	} else if err := p.load(ctx); err != nil {
		return err
	}
	return p.retry(ctx, func() error { return p.attach(ctx, m.Lazy, progress) })
}

// upload sends what heads lead to in snap that the remote lacks, and lists the files in m.
func (p *Peer) upload(ctx context.Context, snap *Snapshot, heads []chunks.Address, m *manifest.Manifest, progress func(Progress)) (Transfer, error) {
	objects, err := p.client.Writable(ctx)
	if err != nil {
		return Transfer{}, err
	}
	temp, err := scratch.Space{FS: p.store.fs, Dir: p.store.dir}.New()
	if err != nil {
		return Transfer{}, err
	}
	defer temp.Remove()
	u := &uploader{snap: snap, objects: objects, temp: temp, parallel: 4, saveIndex: p.client.SaveIndex}
	u.meter = meter{progress: Progress{Step: "pushing"}, tell: progress}
	return u.run(ctx, heads, &p.theirs.view, m)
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
	m := &manifest.Manifest{Generation: 1, Roots: manifest.Roots{Sequence: 1, Committed: snap.roots.Committed, Working: snap.roots.Working}}
	transfer, err := u.run(ctx, []chunks.Address{m.Roots.Committed, m.Roots.Working}, &view.View{}, m)
	if err == nil {
		data := m.Encode()
		err = u.objects.Write(ctx, remote.ManifestName, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), "")
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(draft, path)
	}
	if err == nil {
		err = fsys.SyncDir(dir)
	}
	return transfer, err
}
