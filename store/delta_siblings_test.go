package store_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// siblings returns a store with n variants of a tree as deltas in oldgen, whose bases have
// just become garbage. Each variant changes its own part of every leaf.
func siblings(t *testing.T, n int, change func(variant int) (at, size int)) *fixture {
	f, base := newFixture(t), tree(0, 100)
	f.write(committed, base...)
	f.gc(store.GCOptions{})
	var heads []chunks.Chunk
	for v := range n {
		at, size := change(v)
		var next []chunks.Chunk
		for i, c := range base[:100] {
			next = append(next, chunks.Chunk{Payload: slices.Concat(c.Payload[:at], leaf(1000*(v+1)+i, size).Payload, c.Payload[at+size:])})
		}
		heads = append(heads, parent(next...))
		f.replace(neither, base, append(next, heads[v]))
		f.write(committed, parent(append(heads, base[100])...))
		f.gc(store.GCOptions{})
	}
	f.write(committed, parent(heads...))
	return f
}

func TestPurgeOfBasesDoesNotMultiplyTheirDependents(t *testing.T) {
	f := siblings(t, 7, func(v int) (int, int) { return v * 140, 120 })
	// On an heir, each delta has its own change and undoes the heir's: twice as much.
	if done := f.gc(store.GCOptions{Oldgen: true}); done.BytesAfter > done.BytesBefore*3/2 {
		t.Errorf("%d bytes became %d", done.BytesBefore, done.BytesAfter)
	}
}

func TestDryRunForeseesThatSiblingsGrow(t *testing.T) {
	f := siblings(t, 7, func(v int) (int, int) { return v * 140, 60 })
	plan := f.gc(store.GCOptions{Oldgen: true, DryRun: true})
	done := f.gc(store.GCOptions{Oldgen: true})
	if done.BytesAfter-plan.BytesAfter > done.BytesBefore/10 {
		t.Errorf("%d bytes were to become %d, and became %d", done.BytesBefore, plan.BytesAfter, done.BytesAfter)
	}
}

func TestPurgeDoesNotRewriteTheStoreManyTimes(t *testing.T) {
	f := siblings(t, 40, func(v int) (int, int) { return v * 20, 8 + v*7%13 })
	if done := f.gc(store.GCOptions{Oldgen: true}); done.BytesWritten > 5*done.BytesBefore {
		t.Errorf("%d bytes were written to collect %d", done.BytesWritten, done.BytesBefore)
	}
}

func TestDictionaryOfDeadBasesGoesWithThem(t *testing.T) {
	f := newFixture(t)
	must(t, f.Close())
	var err error
	f.Store, err = store.Open(f.disk.Root, &store.Options{}) // Its files are large enough for a dictionary.
	must(t, err)
	defer f.Close()

	words, random := strings.Fields("street avenue london paris customer order shipped pending invoice"), rand.New(rand.NewPCG(1, 1))
	var base, next []chunks.Chunk
	for i := range 600 {
		var text []byte
		for len(text) < 2000 {
			text = append(text, words[random.IntN(len(words))]+" "...)
		}
		base = append(base, chunks.Chunk{Payload: slices.Concat(leaf(i, 16).Payload, text)})
		next = append(next, chunks.Chunk{Payload: slices.Concat(make([]byte, 16), text)})
	}
	base, next = append(base, parent(base...)), append(next, parent(next...))
	f.write(committed, base...)
	f.gc(store.GCOptions{})
	f.replace(committed, base, next)
	f.gc(store.GCOptions{Oldgen: true})
	for path, data := range f.files() {
		if slices.ContainsFunc(base[:600], func(c chunks.Chunk) bool { return strings.Contains(data, string(c.Payload[:16])) }) {
			t.Errorf("%s has a value that was overwritten", path)
		}
	}
}

// In an offloaded store, a base in oldgen may lead to chunks that newgen has too.
func TestCatchUpKeepsTheLocalChunksThatADeltaCopies(t *testing.T) {
	f, url, old := newFixture(t), t.TempDir(), tree(0, 10)
	leaves, base := old[:10], old[10:]
	f.write(committed, append(slices.Clone(old), weakParent(base[0]))...)
	f.push(url)
	must(t, f.offload(url))
	f.write(committed, base...)
	f.gc(store.GCOptions{})
	f.write(neither, leaves...)
	next := parent(append(slices.Clone(leaves), leaves[0])...)
	f.gc(store.GCOptions{Progress: at("catching up", func() { f.replace(working, base, []chunks.Chunk{next}) })})

	snap, err := f.Snapshot()
	must(t, err)
	defer snap.Close()
	if local, err := snap.HasLocal(ctx, leaves[5].Address()); !local {
		t.Errorf("a live leaf was left to the remote: %v", err)
	}
}
