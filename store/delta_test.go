package store_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/testing/census"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/store"
)

// edit returns the nth variant of each chunk of a tree, and then their parent.
func edit(tree []chunks.Chunk, n int) (next []chunks.Chunk) {
	for _, c := range tree[:len(tree)-1] {
		next = append(next, chunks.Chunk{Payload: slices.Concat(c.Payload[:100], leaf(n, 16).Payload, c.Payload[116:])})
	}
	return append(next, parent(next...))
}

// replace is write for chunks that each replace one of old. It fails unless the first
// becomes a delta.
func (f *fixture) replace(r root, old, all []chunks.Chunk) {
	f.t.Helper()
	must(f.t, f.Update(ctx, func(tx *store.Tx) error {
		for i, c := range all {
			if _, err := tx.Replace(ctx, old[i].Address(), c); err != nil {
				return err
			}
		}
		return nil
	}))
	f.write(r, all[len(all)-1])
	if !f.isDelta(all[0]) {
		f.t.Fatalf("no delta was written")
	}
}

func (f *fixture) isDelta(c chunks.Chunk) bool {
	return slices.ContainsFunc(census.Copies(f.t, f.disk.Root)[c.Address()], func(c census.Copy) bool { return c.Delta && !c.Dead })
}

// reread checks chunks without the help of a cache.
func (f *fixture) reread(all ...chunks.Chunk) {
	f.t.Helper()
	f.reopen()
	f.expect(true, all...)
	f.verify()
}

func TestAWriterBesideACollectionKeepsNoOldSubtreeAlive(t *testing.T) {
	t.Run("in its process", func(t *testing.T) {
		f := newLargeFixture(t)
		writeBesideACollection(t, f, f.Store)
	})
	t.Run("in another", func(t *testing.T) {
		f := newLargeFixture(t)
		writeBesideACollection(t, f, f.open())
	})
}

func writeBesideACollection(t *testing.T, f *fixture, writer *store.Store) {
	first := tree(0, 20)
	withLeaf := func(from []chunks.Chunk, at, id int) []chunks.Chunk {
		leaves := slices.Clone(from[:len(from)-1])
		leaves[at] = leaf(id, 100)
		return append(leaves, parent(leaves...))
	}
	advance := func(from, to []chunks.Chunk) {
		must(t, writer.Update(ctx, func(tx *store.Tx) error {
			for i, c := range to {
				if _, err := tx.Replace(ctx, from[i].Address(), c); err != nil {
					return err
				}
			}
			tx.SetRoots(store.Roots{Committed: to[len(to)-1].Address()})
			return nil
		}))
	}
	second := withLeaf(first, 0, 100)
	third := withLeaf(second, 1, 101)
	f.write(committed, first...)
	f.gc(store.GCOptions{})
	advance(first, second)
	if !f.isDelta(second[20]) {
		t.Fatal("the second root does not rest on the first")
	}
	f.gc(store.GCOptions{Oldgen: true, Progress: at("copying", func() { advance(second, third) })})
	f.expect(false, first[0], first[20])
	f.reread(third...)
}

func TestDeltaWrittenOnABaseFoundDead(t *testing.T) {
	for _, step := range []string{"copying", "catching up", "swapping"} {
		eachMode(t, func(_ *testing.T, f *fixture, oldgen bool) {
			base := tree(0, 3)
			next := edit(base, 1)
			f.write(committed, base...)
			if oldgen {
				f.gc(store.GCOptions{})
			}
			f.write(committed, leaf(9, 10))
			f.gc(store.GCOptions{Oldgen: oldgen, Progress: at(step, func() { f.replace(working, base, next) })})
			f.reread(next...)
			f.gc(store.GCOptions{Oldgen: true})
			f.reread(next...)
			f.expect(false, base...)
		})
	}
}

func TestDeadBaseServesButIsDenied(t *testing.T) {
	f, base := newLargeFixture(t), tree(0, 6)
	next := edit(base, 1)
	f.write(committed, base...)
	f.gc(store.GCOptions{})
	f.replace(neither, base, next)
	f.write(committed, parent(base[0], next[6]))
	f.gc(store.GCOptions{Oldgen: true, MaxUnused: 100})
	f.reread(next...)
	f.expect(false, base[1:]...)

	// Small files are due for a merge, which must not drop the bases.
	for _, oldgen := range []bool{false, true} {
		if c := census.Of(t, f.disk.Root); c.OnDeadBases < 5 {
			t.Fatalf("%+v", c)
		}
		small := tree(len(f.files())*100, 7)
		f.write(committed, append(small, parent(base[0], next[6], small[7]))...)
		f.gc(store.GCOptions{Oldgen: oldgen, MaxUnused: 100})
		f.reread(next...)
	}
}

func TestFileOfOnlyDeadBasesIsDropped(t *testing.T) {
	for _, r := range []root{committed, working} {
		f, base := newFixture(t), tree(0, 20)
		f.write(committed, base...)
		f.gc(store.GCOptions{})
		first, second := edit(base, 1), edit(base, 2)
		f.replace(neither, base, first)
		f.replace(committed, first, second)
		f.write(r, parent(first[20], second[20]))
		if r == working {
			f.write(committed, leaf(99, 1))
		}
		f.gc(store.GCOptions{Oldgen: true, MaxUnused: 100})
		f.reread(slices.Concat(first, second)...)
		if f.isDelta(first[0]) == f.isDelta(second[0]) {
			t.Error("one of the dependents should be whole, and the other on that")
		}
		// No record on disk decodes to what was overwritten.
		f.gc(store.GCOptions{Oldgen: true})
		for path, data := range f.files() {
			if strings.Contains(data, string(base[0].Payload[100:116])) || len(census.Copies(t, f.disk.Root)[base[0].Address()]) > 0 {
				t.Errorf("%s has the base", path)
			}
		}
	}
}

func TestFileOfDeltasOnNewgenGarbageIsNotAdopted(t *testing.T) {
	for _, r := range []root{committed, working} {
		f, base := newFixture(t), tree(0, 200)
		next := edit(base, 1)
		f.write(working, base...)
		f.replace(r, base, next)
		if r == committed {
			f.write(working, leaf(999, 1))
		}
		f.gc(store.GCOptions{})
		f.reread(next...)
		f.expect(false, base...)
	}
}

func TestHistoryOfDeltasIsCollectedInOneTable(t *testing.T) {
	for _, kept := range []int{1, 12} {
		f := newFixture(t)
		versions := [][]chunks.Chunk{tree(0, 400)}
		var heads, live []chunks.Chunk
		f.write(committed, versions[0]...)
		for n := range 14 {
			versions = append(versions, edit(versions[0], n))
			f.replace(neither, versions[n], versions[n+1])
			heads = append(heads, versions[n+1][400])
			f.write(committed, parent(append(heads, versions[0][400])...))
			f.gc(store.GCOptions{})
		}
		f.write(committed, parent(heads[14-kept:]...))
		stats, err := f.Stats(ctx)
		must(t, err)
		plan := f.gc(store.GCOptions{Oldgen: true, DryRun: true})
		before, _ := f.disk.Used()
		f.disk.SetCapacity(before + 2*max(32<<10, before/32))
		done := f.gc(store.GCOptions{Oldgen: true})
		for _, version := range versions[15-kept:] {
			live = append(live, version...)
		}
		f.reread(live...)
		for _, foretold := range []int64{stats.GCOldgenFrees, plan.BytesFreed, plan.BytesBefore - plan.BytesAfter} {
			if off := foretold - (done.BytesBefore - done.BytesAfter); max(off, -off) > before/8 {
				t.Errorf("%d bytes were to be freed, and %d became %d", foretold, done.BytesBefore, done.BytesAfter)
			}
		}
		if stats, err := f.Stats(ctx); err != nil || stats.GCOldgenFrees > 0 {
			t.Errorf("garbage is left: %+v, %v", stats, err)
		}
	}
}

func TestUsageCountsABaseButNotWhatItRefersTo(t *testing.T) {
	f, base := newFixture(t), tree(0, 10)
	next := append([]chunks.Chunk{edit(base, 1)[0]}, base[1:9]...)
	next = append(next, parent(next...))
	f.write(committed, base...)
	f.replace(working, slices.Delete(slices.Clone(base), 9, 10), next)
	snap, err := f.Snapshot()
	must(t, err)
	defer snap.Close()
	usage, err := snap.Usage(ctx, [][]chunks.Address{{base[10].Address()}, {next[9].Address()}})
	must(t, err)
	// The old version alone has its last leaf, and the new one alone its two deltas.
	if old, young := usage[0], usage[1]; old.Exclusive/1024 != 1 || young.Exclusive > 300 || young.Total != old.Total-old.Exclusive+young.Exclusive {
		t.Errorf("%+v", usage)
	}
}

func TestRemoteDeltaThatLiesIsRefused(t *testing.T) {
	base := leaf(1, 1000)
	honest, other := edit([]chunks.Chunk{base, {}}, 1)[0], edit([]chunks.Chunk{base, {}}, 2)[0]
	for _, c := range []chunks.Chunk{honest, other} {
		whole, lie := record.Of(base.Address(), base), record.Of(honest.Address(), c)
		delta, _ := lie.On(&whole, lie.Wear())
		b, url := tableset.Folder{FS: vfs.OS{}, Store: t.TempDir()}.NewBuilder(1<<20), t.TempDir()
		defer b.Discard()
		must(t, errors.Join(b.Copy(&whole), b.Copy(&delta)))
		built, err := b.Finish()
		must(t, err)
		data, err := io.ReadAll(built[0].Bytes())
		listed := manifest.Table{Name: built[0].Listed.Name, Size: int64(len(data)), Index: built[0].IndexOffset()}
		m := manifest.Manifest{Generation: 1, Roots: manifest.Roots{Committed: honest.Address()}, Remote: []manifest.Table{listed}}
		must(t, errors.Join(err, os.WriteFile(filepath.Join(url, listed.Name), data, 0o600), os.WriteFile(filepath.Join(url, remote.ManifestName), m.Encode(), 0o600)))

		f := newFixture(t)
		peer, err := f.Connect(ctx, url)
		must(t, err)
		defer peer.Close()
		_, errGet := peer.Get(ctx, honest.Address())
		_, errFetch := peer.Fetch(ctx, []chunks.Address{honest.Address()}, store.FetchOptions{}, func(*store.Tx) error { return nil })
		lies := !bytes.Equal(c.Payload, honest.Payload)
		if errors.Is(errGet, chunks.ErrDamaged) != lies || errors.Is(errFetch, chunks.ErrDamaged) != lies {
			t.Errorf("lying is %v: %v; %v", lies, errGet, errFetch)
		}
		f.expect(!lies, honest)
	}
}
