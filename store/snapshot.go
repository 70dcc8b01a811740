package store

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/journal"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
)

// A Snapshot is the store as of one transaction. It is safe for concurrent use.
// Files that a collection removes keep their space until it is closed.
type Snapshot struct {
	reader
	files   *files
	journal *journal.View

	// partial says that the view lacks the remote, because an index of that has yet to be fetched.
	partial bool

	ownView view.View // what reader.view points to; here it takes no allocation of its own
}

// Snapshot returns the store as it is now, with all that has been acknowledged
// in any process. The caller must close it.
func (s *Store) Snapshot() (*Snapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files == nil {
		return nil, errStoreClosed
	}
	// Under the write lock, no other process can have written.
	current := s.lease != nil && s.lease.caughtUp || s.unchanged()
	if !current {
		if err := s.refresh(); err != nil {
			return nil, err
		}
	}
	return s.snapshotOf(s.visible), nil
}

// wholeSnapshot is [Store.Snapshot] for code that uses the view itself. It waits for any index
// of the remote that has to be fetched.
func (s *Store) wholeSnapshot(ctx context.Context) (*Snapshot, error) {
	snap, err := s.Snapshot()
	if err != nil {
		return nil, err
	}
	if err := snap.complete(ctx); err != nil {
		_ = snap.Close()
		return nil, err
	}
	return snap, nil
}

// snapshotOf needs s.mu.
func (s *Store) snapshotOf(j *journal.View) *Snapshot {
	f := s.files
	f.users.Add(1)
	if f.sourcesAt != j {
		last := &view.Source{Source: j, ID: f.newgen.Journal, File: s.newgen.Label(f.manifest.Journal), Size: j.Size(), Expiries: j.Expiries()}
		f.withJournal = append(slices.Clip(f.sources), last)
		f.sourcesAt = j
	}
	snap := &Snapshot{files: f, journal: j, partial: f.late != nil}
	snap.reader = reader{store: s, view: &snap.ownView, roots: f.manifest.Roots, counts: s.counters.forReader(), id: f.id, journalLen: j.Len()}
	if all := j.Roots(); len(all) > 0 && all[len(all)-1].Sequence > snap.roots.Sequence {
		snap.roots = all[len(all)-1]
	}
	snap.ownView = view.View{Sources: f.withJournal, Remotes: len(f.remote), Hints: &s.hints}
	if len(f.manifest.Remote) > 0 {
		snap.ownView.Lazy = f.manifest.CountsOnAll()
		snap.ownView.Collected = f.manifest.RemoteCollected
		snap.ownView.Elsewhere = s.elsewhere(f.manifest)
	}
	return snap
}

// complete adds the remote to a partial snapshot that no other goroutine has yet.
func (s *Snapshot) complete(ctx context.Context) error {
	if !s.partial {
		return nil
	}
	whole, err := s.whole(ctx)
	if err != nil {
		return err
	}
	s.view, s.id = whole.view, whole.id
	s.partial = false
	return nil
}

// whole returns a reader of all that the snapshot has, the remote included.
func (s *Snapshot) whole(ctx context.Context) (*reader, error) {
	if err := s.check(ctx); err != nil || !s.partial {
		return &s.reader, err
	}
	v, err := s.files.late.under(ctx, s.view)
	if err != nil {
		return nil, err
	}
	return s.store.readerOf(v, s.roots), nil
}

// readerFor returns a reader that knows whether the snapshot has the chunk at a. It waits for the
// remote's indexes only if the local disk lacks that chunk.
func (s *Snapshot) readerFor(ctx context.Context, a chunks.Address) (*reader, error) {
	if local, err := s.HasLocal(ctx, a); local || err != nil {
		return &s.reader, err
	}
	return s.whole(ctx)
}

// Close releases the snapshot's files. The chunks read from it stay valid.
func (s *Snapshot) Close() error {
	if !s.closed.Swap(true) {
		s.files.release()
	}
	return nil
}

// Roots returns the snapshot's roots.
func (s *Snapshot) Roots() Roots { return s.rootPair() }

// Get implements [chunks.Reader].
func (s *Snapshot) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	if !s.partial {
		return s.get(ctx, s.view, &a, lookup)
	}
	r, err := s.readerFor(ctx, a)
	if err != nil {
		return chunks.Chunk{}, err
	}
	return r.get(ctx, r.view, &a, lookup)
}

// GetAll implements [chunks.BatchReader].
func (s *Snapshot) GetAll(ctx context.Context, all []chunks.Chunk, addresses []chunks.Address) ([]chunks.Chunk, error) {
	v := s.view.Fork()
	for i := range addresses {
		var c chunks.Chunk
		var err error
		if s.partial {
			c, err = s.Get(ctx, addresses[i])
		} else {
			c, err = s.get(ctx, v, &addresses[i], scan)
		}
		if err != nil {
			return all, err
		}
		all = append(all, c)
	}
	return all, nil
}

// Has reports whether the snapshot has the chunk at a, and so all that it refers to.
func (s *Snapshot) Has(ctx context.Context, a chunks.Address) (bool, error) {
	if local, err := s.HasLocal(ctx, a); local || err != nil {
		return local, err
	}
	r, err := s.whole(ctx)
	if err != nil {
		return false, err
	}
	_, there, err := r.view.FindRemote(a)
	return there, err
}

// HasLocal is as [Tx.HasLocal].
func (s *Snapshot) HasLocal(ctx context.Context, a chunks.Address) (bool, error) {
	if err := s.check(ctx); err != nil {
		return false, err
	}
	return s.view.HasLocal(a)
}

// Expired reports whether [Tx.Expire] has cut the expirable references of the
// chunk at a.
func (s *Snapshot) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	expired, err := s.expired(ctx, a)
	if expired || err != nil || !s.partial || s.remoteCannotExpire(ctx, a) {
		return expired, err
	}
	r, err := s.whole(ctx)
	if err != nil {
		return false, err
	}
	return r.expired(ctx, a)
}

// IsHorizon reports whether [Tx.SetHorizon] has cut all references of the chunk at a.
func (s *Snapshot) IsHorizon(ctx context.Context, a chunks.Address) (bool, error) {
	r := &s.reader
	if s.partial {
		var err error
		r, err = s.readerFor(ctx, a)
		if err != nil {
			return false, err
		}
	}
	return r.isHorizon(ctx, a)
}

// HasHorizon reports whether the store may have any horizon. It reads nothing.
func (s *Snapshot) HasHorizon() bool { return s.view.HasHorizon() }

// remoteCannotExpire reports whether the local disk shows that no expiry on the remote counts for
// the chunk at a. See [view.View.Expired].
func (s *Snapshot) remoteCannotExpire(ctx context.Context, a chunks.Address) bool {
	c, err := s.get(ctx, s.view, &a, lookup)
	if err != nil {
		return false
	}
	return !s.view.Collected || !slices.ContainsFunc(c.Refs, func(ref chunks.Ref) bool {
		local, _ := s.view.HasLocal(ref.Address)
		return record.Expirable(ref) && !local
	})
}
