package store

import (
	"context"

	"github.com/gcgen/gcgen/internal/format/journal"
)

// Sync makes durable all transactions that have been acknowledged so far. Only those of a Store with
// [Options.NoSync], in this process or another, can need that. If there are any, it waits its turn as
// a transaction does.
func (s *Store) Sync(ctx context.Context) error {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	return s.sync(ctx)
}

func (s *Store) sync(ctx context.Context) error {
	snap, err := s.Snapshot()
	if err != nil {
		return err
	}
	j := snap.files.newgen.Journal
	journalIsSynced := j == nil || j.Synced(snap.journal)
	generation := snap.files.manifest.Generation
	_ = snap.Close()

	if !journalIsSynced {
		return s.syncJournal(ctx)
	}
	// A writer may have moved them to a table file, and died before its manifest was synced.
	if s.durable.Load() != generation {
		return s.note(s.fs.SyncDir(s.dir))
	}
	return nil
}

func (s *Store) syncJournal(ctx context.Context) error {
	w, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	w.passTurn()
	return w.sync(w.base.journal)
}

// syncedSnapshot is wholeSnapshot for work that outlasts a power loss here, such as a push. A remote
// must not come to rest on a transaction that the store could still lose.
func (s *Store) syncedSnapshot(ctx context.Context) (*Snapshot, error) {
	snap, err := s.wholeSnapshot(ctx)
	if err != nil || s.options.ReadOnly {
		return snap, err
	}
	if err := s.sync(ctx); err != nil {
		_ = snap.Close()
		return nil, err
	}
	return snap, nil
}

// acknowledge ends the transactions as far as v, with a sync unless the store is to do without.
func (w *writer) acknowledge(v *journal.View) error {
	s := w.store
	if !s.options.NoSync {
		return w.sync(v)
	}
	s.ahead.Store(true)
	if err := w.base.files.newgen.Journal.Acknowledge(v); err != nil {
		return s.note(err)
	}
	w.show(v)
	return nil
}

// sync makes the journal durable as far as v, and shows that much to readers.
func (w *writer) sync(v *journal.View) error {
	if err := w.base.files.newgen.Journal.Sync(v); err != nil {
		return w.store.note(err)
	}
	w.show(v)
	return nil
}

// show lets new snapshots see the journal as far as v.
func (w *writer) show(v *journal.View) {
	s := w.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files.newgen.Journal == w.base.files.newgen.Journal && v.Size() > s.visible.Size() {
		s.visible = v
	}
}
