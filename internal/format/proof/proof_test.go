package proof

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
)

func setOf(all ...chunks.Chunk) Set {
	set := Set{}
	for _, c := range all {
		set[c.Address()] = c
	}
	return set
}

func samples() []Set {
	leaf := chunks.Chunk{Payload: []byte("leaf")}
	parent := chunks.Chunk{Refs: []chunks.Ref{{Address: leaf.Address(), Expirable: true}, {Address: chunks.Address{1}}, {Address: leaf.Address()}}}
	return []Set{
		setOf(), setOf(chunks.Chunk{}), setOf(leaf, parent),
		setOf(parent, chunks.Chunk{Payload: bytes.Repeat([]byte("some words, "), 20)}),
		setOf(chunks.Chunk{Payload: make([]byte, 20_000)}), // It needs padding.
	}
}

func sameSet(a, b Set) bool {
	return maps.EqualFunc(a, b, func(a, b chunks.Chunk) bool { return slices.Equal(a.Refs, b.Refs) && bytes.Equal(a.Payload, b.Payload) })
}

func TestASetComesBackAndACutProofDoesNot(t *testing.T) {
	for i, set := range samples() {
		data := Encode(set)
		if back, err := Decode(data); err != nil || !sameSet(set, back) {
			t.Errorf("set %d comes back as %v, %v", i, back, err)
		}
		if _, err := Decode(data[:len(data)-1]); err == nil {
			t.Errorf("set %d decodes without its last byte", i)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, set := range samples() {
		f.Add(Encode(set))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var set Set
		var err error
		fuzzcheck.Allocation(t, len(data), func() { set, err = Decode(data) })
		if err != nil {
			return
		}
		for a, c := range set {
			if c.Address() != a {
				t.Fatalf("chunk %s passes for %s", c.Address(), a)
			}
		}
		if back, err := Decode(Encode(set)); err != nil || !sameSet(set, back) {
			t.Fatalf("it does not come back: %v", err)
		}
	})
}
