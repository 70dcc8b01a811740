package store

import (
	"context"

	"github.com/gcgen/gcgen/internal/format/manifest"
)

// Update runs fn in a transaction, once those before it have had their turn. If
// fn returns nil and no reference dangles, Update makes its writes durable and
// returns nil; with [Options.NoSync] it does not wait for the disk. If fn fails, nothing
// is written. After an I/O error the transaction is wholly there or wholly absent.
//
// fn must not start another transaction or a collection.
func (s *Store) Update(ctx context.Context, fn func(*Tx) error) error {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	w, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()

	tx := newTx(&w.base.reader, s.options.JournalSize, s.tableSize(w.base.files.manifest))
	defer tx.end()
	if err := tx.run(ctx, fn); err != nil {
		return w.refuse(err)
	}
	if err := w.commit(tx); err != nil {
		return s.note(err)
	}
	s.counters.transactions.Add(1)
	return nil
}

// refuse returns the error of a transaction once all that it has seen is visible to readers.
// The reason for the error may lie in another goroutine's write that still waits for its sync.
func (w *writer) refuse(err error) error {
	err = w.store.note(err)
	w.passTurn()
	if failure := w.acknowledge(w.base.journal); failure != nil {
		return failure // That reason may never become true.
	}
	return err
}

func (w *writer) commit(tx *Tx) error {
	base := w.base
	if tx.batch.Empty() && tx.roots == base.Roots() {
		w.passTurn()
		return w.acknowledge(base.journal) // The caller may rely on what it has seen.
	}
	roots := manifest.Roots{Sequence: base.roots.Sequence + 1, Committed: tx.roots.Committed, Working: tx.roots.Working}

	if w.outdated() || !tx.batch.Fits(base.journal) {
		return w.seal(base.files.manifest.Next(), roots, tx.batch)
	}
	appended, err := tx.batch.Append(base.files.newgen, base.files.manifest.Generation, roots)
	if err != nil {
		return err
	}
	w.store.wrote = appended.Size()
	w.passTurn()
	return w.acknowledge(appended)
}
