package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/progress"
	"github.com/gcgen/gcgen/internal/remote"
)

// A lazy or offloaded store depends on one remote, whose files are the layer below its oldgen.
// To attach the remote is to list those files, as they are now, in the store's manifest.
//
// One rule governs that: every chunk that a local record needs of the remote is one that the store
// holds there (see [view.View.Holds]). A transaction keeps the rule by fetching any other chunk
// that it refers to. A new listing keeps it in one of two ways:
//
//   - Mostly the remote still has all that the store held, and the pin is as it was. Then
//     [Peer.relist] only finds those chunks in the new files.
//   - Otherwise [Peer.settle] works out afresh what the store needs, fetches from the old place
//     what the new one lacks, and pins the rest.

// MoveRemote tells a lazy or offloaded store that its remote is now at url. It makes no
// request. The store reads from there what it cannot get at the old place, and depends on
// that no longer after its next fetch, push or offload there. Other stores ignore it.
func (s *Store) MoveRemote(ctx context.Context, url string) error {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	url, err = remote.Normalize(url)
	if err != nil {
		return err
	}
	next := func(m *manifest.Manifest) string {
		if len(m.Remote) == 0 || url == m.RemoteURL || remote.IsArchive(url) {
			return ""
		}
		return url
	}
	if m, err := s.manifest(); err != nil || m.RemoteNext == next(m) {
		return err
	}
	return s.amend(ctx, func(_ *Snapshot, m *manifest.Manifest) (bool, error) {
		m.RemoteNext = next(m)
		return true, nil
	})
}

// serves reports whether the store of m reads from the remote, or is to.
func (p *Peer) serves(m *manifest.Manifest) bool {
	return len(m.Remote) > 0 && p.conn.Exists() && !p.conn.IsStore() && p.URL() == cmp.Or(m.RemoteNext, m.RemoteURL)
}

// replaces reports whether the store of m depends on the remote's URL, and has known another there.
func (p *Peer) replaces(m *manifest.Manifest) bool {
	if len(m.Remote) == 0 || p.URL() != m.RemoteURL {
		return false
	}
	return !p.conn.Exists() || m.RemoteID != "" && m.RemoteID != p.ID()
}

// takesOver reports whether the store of m is to depend on the remote in place of another.
func (p *Peer) takesOver(m *manifest.Manifest) bool {
	return len(m.Remote) > 0 && p.URL() == m.RemoteNext || p.accepted && p.replaces(m)
}

// checkIdentity fails if the remote has taken the place of one that the store of m depends on.
func (p *Peer) checkIdentity(m *manifest.Manifest) error {
	if p.accepted || !p.replaces(m) {
		return nil
	}
	found := "another one is there"
	if !p.conn.Exists() {
		found = "the place is empty, or out of reach"
	}
	return fmt.Errorf("%s %w: %s, and the store has left data to the old one", p.URL(), ErrWrongRemote, found)
}

// errUnsure ends a [Peer.relist] that cannot show that the new listing keeps the rule.
var errUnsure = errors.New("the remote has changed too much")

// attach lists the remote's present files in the store's manifest, in a transaction that goes on
// with fn, which may be nil. A store that has had no remote layer becomes a lazy clone.
func (p *Peer) attach(ctx context.Context, tell progress.Func, fn func(*Tx) error) error {
	if err := p.checkAttachable(); err != nil {
		return err
	}
	if err := p.publishListing(ctx, p.relist, fn); !errors.Is(err, errUnsure) {
		return err
	}
	// No collection may move the local records while settle goes through them.
	unlock, err := p.store.lockCollection(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	defer p.conn.ReleaseLinks()
	return p.settle(ctx, tell, fn)
}

func (p *Peer) checkAttachable() error {
	if err := p.conn.CheckRemote("cloned lazily or offloaded to"); err != nil {
		return err
	}
	if remote.IsArchive(p.URL()) {
		return fmt.Errorf("%s is a snapshot file: data can be left only to a folder or a bucket", p.URL())
	}
	return p.conn.CheckExists()
}

// A listing is what a store is to hold of the remote.
type listing struct {
	lazy  bool       // it counts on everything
	cover peer.Cover // otherwise: what its pin covers
	pin   manifest.Pin

	gaps  bool // local records refer to chunks that the remote lacks
	holes bool // they may: see [manifest.Manifest.Holes]
}

// relist returns the listing in which the store holds the chunks that it holds now, or errUnsure.
func (p *Peer) relist(base *Snapshot) (listing, error) {
	m := base.files.manifest
	if len(m.Remote) == 0 {
		return listing{lazy: true, cover: p.conn.NewCover()}, nil
	}
	if err := p.checkIdentity(m); err != nil {
		return listing{}, err
	}
	// If the store has seen a later manifest, either p is out of date or the remote has been restored.
	samePlace := m.RemoteURL == p.URL() && !p.replaces(m) && m.RemoteGeneration <= p.conn.Manifest.Generation
	lacksPin := !m.CountsOnAll() && !p.hasPinOf(m)
	if !samePlace || base.relocated() || lacksPin {
		return listing{}, errUnsure
	}
	cover, complete, err := p.conn.Follow(peer.CoverOf(base.view))
	if err == nil && !complete {
		err = errUnsure
	}
	return listing{lazy: m.CountsOnAll(), cover: cover, pin: manifest.Pin{Name: m.PinName, Root: m.PinRoot}}, err
}

// relocated reports whether a whole snapshot reads other files of the remote than its manifest lists.
func (s *Snapshot) relocated() bool { return s.files.late != nil && s.files.late.relocated }

// publishListing takes the write lock, and has decide make a listing for the store as it then is.
// It runs fn, which may be nil, on the store with that listing. If fn fails, nothing is changed.
func (p *Peer) publishListing(ctx context.Context, decide func(base *Snapshot) (listing, error), fn func(*Tx) error) error {
	s := p.store
	w, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	l, err := decide(w.base)
	if err != nil {
		return err
	}
	was := w.base.files.manifest
	m := p.withListing(was, l)

	v := w.base.view.Over(l.cover.Sources())
	v.Lazy = m.CountsOnAll()
	v.Collected = m.RemoteCollected
	v.Elsewhere = nil // A file that has gone means that p is out of date.
	tx := newTx(s.readerOf(v, w.base.roots), s.options.JournalSize, s.tableSize(m))
	defer tx.end()
	if fn != nil {
		if err := tx.run(ctx, fn); err != nil {
			return w.refuse(err)
		}
	}
	if m.Attachment != was.Attachment || !slices.EqualFunc(m.Remote, was.Remote, manifest.Table.Equal) {
		// Otherwise the transaction would need the remote again, after the listing has changed for good.
		if err := p.conn.RestoreIndexes(); err != nil {
			return w.refuse(err)
		}
		if err := w.publish(m); err != nil {
			return s.note(err)
		}
		if err := w.takeBase(ctx); err != nil {
			return err
		}
	}
	return s.note(w.commit(tx))
}

// withListing returns the manifest after was, with a listing of the remote.
func (p *Peer) withListing(was *manifest.Manifest, l listing) *manifest.Manifest {
	theirs := p.conn.Manifest
	m := was.Next()
	m.Remote = theirs.Remote
	m.Holes = was.Holes || l.holes
	m.Attachment = manifest.Attachment{
		RemoteURL: p.URL(), RemoteID: theirs.ID, RemoteGeneration: theirs.Generation,
		RemoteCollected: was.RemoteCollected || theirs.Epoch > 0 || l.gaps,
		Lazy:            l.lazy, PinID: was.PinID,
	}
	if !l.lazy {
		m.Remote = l.cover.Listing()
		m.PinnedAt = p.URL()
		m.PinName = l.pin.Name
		m.PinRoot = l.pin.Root
	}
	return m
}

// explainLack returns the error of a push. If the push could not read what the store has left to
// this very remote, it says that the remote is the wrong one.
func (p *Peer) explainLack(snap *Snapshot, err error) error {
	lack, collected := errors.AsType[*remote.CollectedError](err)
	m := snap.files.manifest
	mayLose := snap.view.Lazy && p.collectedSince(m)
	if !collected || m.RemoteURL != p.URL() || mayLose {
		return err
	}
	return p.lacksData(lack.Chunk)
}
