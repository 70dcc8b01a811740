package store

import (
	"context"

	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/progress"
)

// Push gives the remote new roots, and uploads what they lead to that it lacks.
//
// fn gets a transaction that reads the chunks of both sides, and has the store's
// roots. It sets those that the remote is to have. Nothing that it writes is
// stored here, and no lock is held. If another push has come since Connect, the
// error is [ErrRemoteMoved]. A push that is repeated after an interruption skips
// the table files that had arrived. Now and then a push also merges the remote's small files.
func (p *Peer) Push(ctx context.Context, options TransferOptions, fn func(*Tx) error) (Transfer, error) {
	if err := p.conn.CheckRemote("pushed to"); err != nil {
		return Transfer{}, err
	}
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return Transfer{}, err
	}
	defer end()
	if err := p.conn.Client.RefuseReadOnly(ctx); err != nil {
		return Transfer{}, err
	}
	snap, err := p.store.syncedSnapshot(ctx)
	if err != nil {
		return Transfer{}, err
	}
	defer snap.Close()
	if err := p.checkIdentity(snap.files.manifest); err != nil {
		return Transfer{}, err
	}
	after, _, err := p.joint(snap).imagine(ctx, fn)
	if err != nil {
		return Transfer{}, err
	}
	tell := telling(options.Progress)
	var sent peer.Transfer
	if after.rootPair() != p.Roots() || p.conn.Manifest.Holes {
		sent, err = p.conn.Push(ctx, after.view, after.roots.Committed, after.roots.Working, tell)
		if err != nil {
			return Transfer{}, p.explainLack(snap, err)
		}
	}
	m := snap.files.manifest
	if p.takesOver(m) { // The store was told that its remote has moved here.
		return Transfer(sent), p.attachAfresh(ctx, tell)
	}
	if p.serves(m) && p.lacksPinOf(m) {
		_ = p.attachAfresh(ctx, tell) // That sets the pin. The push has succeeded all the same.
	}
	return Transfer(sent), nil
}

func (p *Peer) attachAfresh(ctx context.Context, tell progress.Func) error {
	if err := p.conn.Reload(ctx); err != nil {
		return err
	}
	return p.conn.Retry(ctx, func() error { return p.attach(ctx, tell, nil) })
}

// joint returns a reader of the store that has the remote's chunks too.
func (p *Peer) joint(snap *Snapshot) *reader {
	return p.store.readerOf(p.conn.Joint(snap.view), snap.roots)
}

// WriteSnapshotFile writes one self-contained file, which [Store.Connect] reads as
// a remote. fn is as for [Peer.Push]; to leave data out, it expires the chunks
// that refer to it. Once it is whole, it replaces a snapshot file at path, but no
// other file.
func (s *Store) WriteSnapshotFile(ctx context.Context, path string, options TransferOptions, fn func(*Tx) error) (Transfer, error) {
	snap, err := s.wholeSnapshot(ctx)
	if err != nil {
		return Transfer{}, err
	}
	defer snap.Close()
	after, _, err := snap.imagine(ctx, fn)
	if err != nil {
		return Transfer{}, err
	}
	written, err := peer.WriteArchive(ctx, path, after.view, after.roots, s.options.TableSize, after.packing(ctx), telling(options.Progress))
	return Transfer(written), err
}
