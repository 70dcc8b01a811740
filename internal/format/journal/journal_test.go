package journal

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
	"github.com/gcgen/gcgen/internal/vfs"
)

// FuzzJournal gives body sound checksums, so that it reaches the decoder, and
// lets tail be anything.
func FuzzJournal(f *testing.F) {
	c := chunks.Chunk{Refs: []chunks.Ref{{Address: chunks.Address{1}}}, Payload: bytes.Repeat([]byte("text"), 20)}
	base, next := record.Of(c.Address(), c), record.Of(chunks.Address{2}, chunks.Chunk{Refs: c.Refs, Payload: c.Payload[1:]})
	delta, ok := next.On(&base, next.Wear())
	if !ok {
		f.Fatal("the seed has no delta")
	}
	var records record.List
	for _, r := range []record.Record{base, delta, record.ExpiryOf(c.Address())} {
		records.Add(r)
	}
	seed := encode(&View{}, manifest.Roots{Sequence: 1}, &records)
	f.Add(seed[headerSize:], seed)
	f.Fuzz(func(t *testing.T, body, tail []byte) {
		const path = "/journal"
		fsys, txn := vfs.NewMem(), append(make([]byte, headerSize), body...)
		saltOf(path).putHeader(txn, markSize, markSize)
		if err := vfs.WriteFile(fsys, path, slices.Concat(saltOf(path).encodeMark(markSize, 1), txn, tail)); err != nil {
			t.Fatal(err)
		}
		j, err := Open(fsys, path, path)
		if err != nil {
			t.Fatal(err)
		}
		defer j.Close()
		fuzzcheck.Allocation(t, len(body)+len(tail), func() {
			if err := j.Refresh(); err != nil && !errors.Is(err, ErrDamaged) {
				t.Fatal(err)
			}
			for i := range j.View().Len() {
				r, _ := j.View().Read(i, &record.Buffer{})
				_, err := r.Check(nil)
				if r.IsDelta() {
					_, err = r.Apply(c)
				}
				if err != nil && !errors.Is(err, chunks.ErrDamaged) {
					t.Fatal(err)
				}
			}
		})
	})
}
