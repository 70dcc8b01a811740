package store_test

import (
	"sync"
	"testing"

	"github.com/gcgen/gcgen/store"
)

// Snapshots of one moment share their list of files, whatever its length.
func TestDryRunsDoNotSeeEachOthersChanges(t *testing.T) {
	f := newFixture(t)
	for files := range 8 {
		f.write(committed, tree(100*files, 40)...)
		keeping := func(leaves int) store.GCOptions {
			return store.GCOptions{DryRun: true, Oldgen: true, Prepare: func(tx *store.Tx) error {
				top, err := tx.Put(ctx, tree(100*files, leaves)[leaves])
				tx.SetRoots(store.Roots{Committed: top})
				return err
			}}
		}
		options := keeping(20)
		alone, err := f.GC(ctx, options)
		must(t, err)
		another := sync.OnceFunc(func() {
			_, err := f.GC(ctx, keeping(5))
			must(t, err)
		})
		options.Progress = func(store.Progress) { another() }
		if beside, err := f.GC(ctx, options); err != nil || beside.ChunksFreed != alone.ChunksFreed {
			t.Fatalf("%d chunks would be freed, but beside another dry run %d: %v", alone.ChunksFreed, beside.ChunksFreed, err)
		}
	}
}
