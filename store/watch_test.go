package store_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// On a disk, a reader looks at the journal's mark in place of the files.
func TestReaderSeesAllThatAnotherStoreHasAcknowledged(t *testing.T) {
	dir, options := t.TempDir(), &store.Options{Create: true, JournalSize: 64 << 10}
	var stores [3]*store.Store
	for i := range stores {
		s, err := store.Open(dir, options)
		must(t, err)
		defer s.Close()
		stores[i] = s
	}
	look := func(s *store.Store, c chunks.Chunk) (store.Roots, bool) {
		snap, err := s.Snapshot()
		must(t, err)
		defer snap.Close()
		has, err := snap.Has(ctx, c.Address())
		must(t, err)
		return snap.Roots(), has
	}
	var last chunks.Chunk
	for n := range 400 {
		// Some transactions seal the journal, and the writers take turns in runs long enough to add room.
		writer, c := stores[n/25%2], leaf(n, map[bool]int{false: 200, true: 20_000}[n%97 == 0])
		must(t, writeTo(writer, working, c))
		for _, s := range stores {
			if roots, has := look(s, c); roots.Working != c.Address() || !has {
				t.Fatalf("write %d is not seen", n)
			}
		}
		if n%60 == 59 {
			_, err := writer.GC(ctx, store.GCOptions{})
			if _, has := look(stores[2], last); err != nil || has {
				t.Fatalf("the collection after write %d is not seen: %v", n, err)
			}
		}
		last = c
	}

	// To read the mapping of a file that has been cut to nothing must not kill the process.
	journals, err := filepath.Glob(filepath.Join(dir, "newgen", "*.journal"))
	must(t, err)
	must(t, os.Truncate(journals[0], 0))
	if roots, _ := look(stores[2], last); roots.Working == last.Address() {
		t.Error("the reader has not noticed")
	}
}

func TestWriteJustAfterTheRecoveryOfAMissingJournal(t *testing.T) {
	dir := t.TempDir()
	running, err := store.Open(dir, &store.Options{Create: true})
	must(t, err)
	defer running.Close()
	for n := range 20 {
		must(t, writeTo(running, working, leaf(n, 10)))
	}
	journals, err := filepath.Glob(filepath.Join(dir, "newgen", "*.journal"))
	must(t, err)
	must(t, os.Remove(journals[0]))
	_, err = store.Recover(ctx, dir)
	must(t, err)
	after := leaf(20, 10)
	must(t, writeTo(running, working, after))

	fresh, err := store.Open(dir, nil)
	must(t, err)
	defer fresh.Close()
	snap, err := fresh.Snapshot()
	must(t, err)
	defer snap.Close()
	if snap.Roots().Working != after.Address() {
		t.Error("the write is lost")
	}
}
