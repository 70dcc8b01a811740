package store

import (
	"cmp"
	"context"
	"path/filepath"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/newgen"
)

// outdated reports whether the store is in an earlier format. Its first write upgrades
// it by starting a new journal: the manifest that names that is in the present format,
// which earlier programs refuse.
func (w *writer) outdated() bool { return w.base.files.manifest.Format < manifest.Format }

// publish makes m the store's manifest, and removes the files that it no longer
// names. The files that it adds must be durable, names and all.
func (w *writer) publish(m *manifest.Manifest) error {
	s := w.store
	keepsJournal := m.Journal == w.base.files.manifest.Journal
	if keepsJournal && w.outdated() {
		return w.seal(m, w.base.roots, nil)
	}
	// Were the journal to lose its end, older roots would come back, and m was not made for those.
	if keepsJournal && !s.options.Salvage {
		if err := w.sync(w.base.journal); err != nil {
			return w.giveUp(err)
		}
	}
	hasMark := w.base.files.manifest.Format >= 2 // through which other processes learn of m
	if j := w.base.files.newgen.Journal; j != nil && hasMark {
		if err := j.Announce(m.Generation); err != nil {
			return w.giveUp(err)
		}
	}
	if err := manifest.Publish(s.fs, s.dir, m); err != nil {
		return w.giveUp(err)
	}
	s.durable.Store(m.Generation)
	named := s.pathsOf(m)
	for path := range s.pathsOf(w.base.files.manifest) {
		if !named[path] {
			_ = s.fs.Remove(path) // If it stays, it is debris.
		}
	}
	return w.follow()
}

// amend publishes the manifest as change leaves it, if that reports a change. base is the store
// under the write lock.
func (s *Store) amend(ctx context.Context, change func(base *Snapshot, m *manifest.Manifest) (bool, error)) error {
	w, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	if changed, err := change(w.base, m); !changed || err != nil {
		return err
	}
	return s.note(w.publish(m))
}

// emptyJournal turns the journal into a table file, unless it is empty, and removes all debris.
// It needs the collection lock, so that nobody else owns a file which no manifest names.
func (w *writer) emptyJournal() error {
	m := w.base.files.manifest
	w.store.remove(w.store.debris(m))
	if len(w.base.journal.Roots()) == 0 {
		return nil
	}
	return w.seal(m.Next(), w.base.roots, nil)
}

// seal publishes m with a new journal. What the old one held goes to a young table file,
// and so does batch, which may be nil.
func (w *writer) seal(m *manifest.Manifest, roots manifest.Roots, batch *newgen.Batch) error {
	m.Roots = roots
	if err := cmp.Or(batch, newgen.NewBatch(w.store.newgen, 0, 0)).Seal(m, w.base.journal); err != nil {
		return w.giveUp(err)
	}
	return w.publish(m)
}

// giveUp returns err, having cleared away what a failed publish may have left.
func (w *writer) giveUp(err error) error {
	err = w.store.note(err)
	w.store.wrote = 0
	_ = w.store.note(w.settle())
	return err
}

// follow brings the Store up to the manifest on disk.
func (w *writer) follow() error {
	s := w.store
	s.mu.Lock()
	defer s.mu.Unlock()
	files, visible := s.files, s.visible
	err := s.refresh()
	w.lease.caughtUp = w.lease.caughtUp || err == nil
	if err != nil {
		w.lease.turns = leaseTurns // The next writer must look for itself.
	} else if w.base != nil && s.files.newgen.Journal == files.newgen.Journal {
		s.visible = visible // The rest is this lease's own, and not synced yet.
	}
	return err
}

// settle finishes what an earlier writer, here or elsewhere, has left half done.
func (w *writer) settle() error {
	s := w.store
	if err := w.follow(); err != nil {
		return err
	}
	s.mu.Lock()
	m, end, err := s.files.manifest, s.files.journal().Size(), s.failed
	s.mu.Unlock()
	// That writer may have died between the rename and the sync of a manifest.
	if err == nil && s.durable.Load() != m.Generation {
		err = s.fs.SyncDir(s.dir)
	}
	if err != nil {
		s.mu.Lock()
		w.lease.turns = leaseTurns
		s.mu.Unlock()
		return err
	}
	// The debris of others who have written nothing since this Store did can wait a little.
	s.alone++
	if s.durable.Load() == m.Generation && s.wrote == end && s.alone < leaseTurns {
		return nil
	}
	s.durable.Store(m.Generation)
	s.alone = 0
	debris := s.debris(m)
	collecting, err := s.collecting()
	// A collection owns files that no manifest names yet.
	if w.collector || err == nil && !collecting {
		s.remove(debris)
	}
	if !s.collects.Load() {
		s.noteOtherCollection(collecting)
	}
	return nil
}

// noteOtherCollection keeps [Store.frozenFiles] up to date with whether another process is collecting.
func (s *Store) noteOtherCollection(running bool) {
	if !running {
		s.frozenFiles.Store(nil)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frozenFiles.CompareAndSwap(nil, tableFilesOf(s.files.sources))
}

// debris returns the store's files that m does not name. On its way it removes
// abandoned scratch folders.
func (s *Store) debris(m *manifest.Manifest) []string {
	var debris []string
	named := s.pathsOf(m)
	for _, dir := range []string{s.dir, s.newgen.Path(""), s.oldgen.Path("")} {
		names, _ := s.fs.List(dir)
		if dir == s.dir {
			scratch.Space{FS: s.fs, Dir: dir}.Sweep(names)
		}
		for _, name := range names {
			ours := manifest.IsName(name, manifest.DraftSuffix)
			if dir != s.dir {
				ours = manifest.IsName(name, manifest.TableSuffix) || manifest.IsName(name, manifest.JournalSuffix)
			}
			if path := filepath.Join(dir, name); ours && !named[path] {
				debris = append(debris, path)
			}
		}
	}
	return debris
}

func (s *Store) remove(debris []string) {
	for _, path := range debris {
		_ = s.fs.Remove(path) // The next writer tries again.
	}
}

func (s *Store) pathsOf(m *manifest.Manifest) map[string]bool {
	paths := map[string]bool{s.newgen.Path(m.Journal): true}
	for _, t := range m.Newgen {
		paths[s.newgen.Path(t.Name)] = true
	}
	for _, t := range m.Oldgen {
		paths[s.oldgen.Path(t.Name)] = true
	}
	return paths
}
