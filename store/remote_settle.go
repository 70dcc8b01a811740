package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/peer"
	"github.com/gcgen/gcgen/internal/progress"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// settle attaches a remote about which nothing can be taken for granted: it has moved, been
// restored or collected, or lacks the store's pin. It needs the collection lock.
func (p *Peer) settle(ctx context.Context, tell progress.Func, fn func(*Tx) error) error {
	needs, err := p.surveyAfresh(ctx)
	if err != nil {
		return err
	}
	if len(needs.gone) > 0 {
		needs, err = p.makeUpFor(ctx, needs, tell)
		if err != nil {
			return err
		}
	}
	// The store lets go of a place only when it has checked the new one.
	moved := needs.was.RemoteURL != p.URL() || p.replaces(needs.was)
	check := func(cover peer.Cover) error {
		if !moved {
			return nil
		}
		return p.checkCopies(ctx, cover, tell)
	}
	if !needs.was.CountsOnAll() {
		_, err := p.widenPin(ctx, needs, check, fn)
		return err
	}
	cover := p.conn.NewCover()
	if moved {
		if err := p.conn.Extend(ctx, cover, needs.there...); err != nil {
			return err
		}
	}
	if err := check(cover); err != nil {
		return err
	}
	lapsed, err := p.lapsed(ctx, needs)
	if err != nil {
		return err
	}
	l := listing{lazy: true, cover: cover, gaps: len(needs.gone) > 0, holes: true}
	return p.publishSurveyed(ctx, needs, l, expiring(lapsed, fn))
}

// surveyAfresh is survey on the remote as it is now. The store's listing is then no newer than the
// remote's manifest, unless that has been restored from a copy.
func (p *Peer) surveyAfresh(ctx context.Context) (*survey, error) {
	snap, err := p.store.syncedSnapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	if err := p.conn.Reload(ctx); err != nil {
		return nil, err
	}
	if err := p.checkIdentity(snap.files.manifest); err != nil {
		return nil, err
	}
	return p.surveyOf(ctx, snap, view.LocalEntries(snap.view))
}

// makeUpFor deals with the needs that the remote lacks, and returns a survey of what is left.
// It fetches from the old place those that a root leads to, and collects the garbage that has the others.
func (p *Peer) makeUpFor(ctx context.Context, first *survey, tell progress.Func) (*survey, error) {
	fetched, err := p.rescue(ctx, first, tell)
	if err != nil {
		return nil, err
	}
	// A lazy clone lives with garbage that leads nowhere. Other stores could revive it.
	lazy := first.was.CountsOnAll()
	if len(fetched) > 0 || !lazy {
		c := newCollection(p.store, GCOptions{Oldgen: !lazy, MaxUnused: 100})
		c.promote = fetched // Oldgen may refer to them.
		c.tell = tell
		if err := c.run(ctx); err != nil {
			return nil, err
		}
	}
	second, err := p.survey(ctx)
	if err != nil {
		return nil, err
	}
	for a := range second.gone {
		if _, dealtWith := first.gone[a]; !dealtWith || !lazy {
			return nil, ErrRemoteMoved // A writer has come to need it meanwhile.
		}
	}
	return second, nil
}

// rescue fetches from the files that the store has listed so far what its roots need, and the
// remote lacks. It returns what it has brought to the local disk.
func (p *Peer) rescue(ctx context.Context, all *survey, tell progress.Func) ([]chunks.Address, error) {
	s := p.store
	known := all.was.RemoteID != "" || all.related // Without an identity, only shared chunks tell the remote.
	mayLose := all.was.CountsOnAll() && known && p.collectedSince(all.was)
	wanted, err := p.worthSaving(ctx, all.was, mayLose)
	if err != nil {
		return nil, err
	}
	if len(wanted) == 0 {
		return nil, nil
	}
	failure := s.fetchListed(ctx, all.was, wanted, tell)
	vanished := errors.Is(failure, chunks.ErrNotFound) || errors.Is(failure, remote.ErrLacksFile)
	if failure != nil && !vanished {
		return nil, fmt.Errorf("the store needs chunks of %s that %s lacks: %w", all.was.RemoteURL, p.URL(), failure)
	}

	snap, err := s.Snapshot()
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	missing, err := view.Those(wanted, snap.view.LacksLocal)
	if err != nil {
		return nil, err
	}
	if len(missing) > 0 && !mayLose {
		return nil, p.lacksData(missing[0])
	}
	return view.Those(wanted, snap.view.HasLocal)
}

// worthSaving returns the chunks that the roots lead to and the remote lacks. If the store is a
// lazy clone that may lose data, it leaves out what only the remote's own commits need.
func (p *Peer) worthSaving(ctx context.Context, was *manifest.Manifest, mayLose bool) ([]chunks.Address, error) {
	snap, err := p.store.wholeSnapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	switch {
	case !mayLose:
		return p.goneAndLive(ctx, snap, view.Never)
	case was.RemoteURL != p.URL():
		// The new place may never have had what it lacks, unless it says that that has expired.
		return p.goneAndLive(ctx, snap, p.conn.View.Expired)
	}
	pushed := func(a chunks.Address) (bool, error) {
		if _, listed, err := snap.view.FindRemote(a); listed || err != nil {
			return listed, err
		}
		return p.conn.View.Has(a)
	}
	return p.goneAndLive(ctx, snap, pushed)
}

// fetchListed fetches what some chunks lead to from the files of the remote that m lists. If those
// have been deleted, it goes on with the files that that remote has now.
func (s *Store) fetchListed(ctx context.Context, m *manifest.Manifest, heads []chunks.Address, tell progress.Func) error {
	conn, err := peer.Recall(ctx, s.client(m.RemoteURL), m.Remote)
	if errors.Is(err, ErrRemoteMoved) {
		conn, err = s.connectExisting(ctx, m.RemoteURL)
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Retry(ctx, func() error { return s.complete(ctx, conn, heads, nil, tell) })
}

// collectedSince reports whether the remote is the one of m, and has been collected since that listed it.
func (p *Peer) collectedSince(m *manifest.Manifest) bool {
	theirs := p.conn.Manifest
	if theirs.Epoch == 0 || m.RemoteID != "" && m.RemoteID != theirs.ID {
		return false
	}
	if theirs.FreedAt == 0 { // Format 2 did not note when.
		return theirs.Generation > m.RemoteGeneration
	}
	return theirs.FreedAt > m.RemoteGeneration
}

// lacksData returns the error for a remote that lacks a chunk which the store needs.
func (p *Peer) lacksData(a chunks.Address) error {
	err := fmt.Errorf("%s %w: it lacks chunk %s, which the store has left to its remote", p.URL(), ErrWrongRemote, a.Short())
	return cause.RemoteLacksData.Mark(err)
}

// checkCopies downloads and checks the remote's copies of a cover, and of the local chunks.
func (p *Peer) checkCopies(ctx context.Context, cover peer.Cover, tell progress.Func) error {
	snap, err := p.store.wholeSnapshot(ctx)
	if err != nil {
		return err
	}
	defer snap.Close()
	return p.conn.CheckCopies(ctx, cover, snap.local(ctx), view.LocalEntries(snap.view), tell)
}
