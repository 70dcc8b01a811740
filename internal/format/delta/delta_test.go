package delta

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
)

func node(seed byte, size, refs int) chunks.Chunk {
	random := rand.NewChaCha8([32]byte{seed})
	c := chunks.Chunk{Payload: make([]byte, size), Refs: make([]chunks.Ref, refs)}
	_, _ = random.Read(c.Payload)
	for i := range c.Refs {
		_, _ = random.Read(c.Refs[i].Address[:])
	}
	return c
}

func applied(d Delta, base chunks.Chunk) (c chunks.Chunk, ok bool) {
	refs, okRefs := d.AppendRefs(nil, base.Refs)
	payload, ok := d.AppendPayload(nil, base.Payload)
	return chunks.Chunk{Refs: refs, Payload: payload}, ok && okRefs
}

func edited[T any](t *rapid.T, s, fresh []T) []T {
	s = slices.Clone(s)
	for range rapid.IntRange(0, 6).Draw(t, "edits") {
		at := rapid.IntRange(0, len(s)).Draw(t, "at")
		from := rapid.SampledFrom([][]T{fresh, s}).Draw(t, "from")
		start := rapid.IntRange(0, len(from)).Draw(t, "start")
		put := slices.Clone(from[start:][:rapid.IntRange(0, min(len(from)-start, 40)).Draw(t, "put")])
		s = slices.Replace(s, at, at+rapid.IntRange(0, min(len(s)-at, 40)).Draw(t, "cut"), put...)
	}
	return s
}

func TestRoundTrip(t *testing.T) {
	made := 0
	rapid.Check(t, func(t *rapid.T) {
		base, fresh := node(1, rapid.IntRange(0, 3000).Draw(t, "size"), rapid.IntRange(0, 60).Draw(t, "refs")), node(2, 100, 10)
		if rapid.Bool().Draw(t, "repetitive") {
			base.Payload = bytes.Repeat(base.Payload[:len(base.Payload)/100], 100)
		}
		c := chunks.Chunk{Refs: edited(t, base.Refs, fresh.Refs), Payload: edited(t, base.Payload, fresh.Payload)}
		if d, ok := Make(base, c, Wear{}); ok {
			made++
			if got, ok := applied(d, base); !ok || got.Address() != c.Address() {
				t.Fatalf("%+v gives another chunk", d)
			}
		}
	})
	if made < 10 {
		t.Errorf("only %d deltas paid", made)
	}
}

func TestCostFollowsTheChange(t *testing.T) {
	base := node(1, 4000, 100)
	for name, test := range map[string]struct {
		payload []byte
		most    int
	}{
		"a byte":       {slices.Concat(base.Payload[:2000], []byte{^base.Payload[2000]}, base.Payload[2001:]), 4},
		"an insertion": {slices.Concat(base.Payload[:2000], []byte("new"), base.Payload[2000:]), 7},
		"two cuts":     {slices.Concat(base.Payload[:500], base.Payload[900:3000], base.Payload[3001:]), 9},
		"a move":       {slices.Concat(base.Payload[3000:], base.Payload[:3000]), 14},
	} {
		d, ok := Make(base, chunks.Chunk{Refs: slices.Delete(slices.Clone(base.Refs), 5, 6), Payload: test.payload}, Wear{})
		if !ok || len(d.Data) > test.most || len(d.Refs) > 0 {
			t.Errorf("%s takes %d bytes and %d references: %v", name, len(d.Data), len(d.Refs), ok)
		}
	}
	if _, ok := Make(base, node(2, 4000, 100), Wear{}); ok {
		t.Error("an unlike chunk has a delta")
	}
}

func TestGrowingDeltasEndAndSteadyOnesDoNot(t *testing.T) {
	for step, want := range map[int][2]int{0: {500, 500}, 37: {20, 45}} {
		base := node(1, 4000, 0)
		c, wear, n := chunks.Chunk{Payload: slices.Clone(base.Payload)}, Wear{}, 0
		for ; n < 500; n++ {
			c.Payload[n*step]++
			d, ok := Make(base, c, wear)
			if !ok {
				break
			}
			wear = WearOf(d.Script, len(d.Refs), len(d.Data))
		}
		if n < want[0] || n > want[1] {
			t.Errorf("edits %d bytes apart gave %d deltas on one base", step, n)
		}
	}
}

func FuzzDelta(f *testing.F) {
	base := node(1, 300, 4)
	c := chunks.Chunk{Refs: slices.Concat(base.Refs[2:], node(2, 0, 1).Refs), Payload: slices.Concat(base.Payload[100:], []byte("new"), base.Payload[:90])}
	seed, ok := Make(base, c, Wear{})
	if !ok {
		f.Fatal("the seed is no delta")
	}
	f.Add(base.Payload, seed.Script, seed.Data, uint8(1))
	f.Fuzz(func(t *testing.T, payload, script, data []byte, refs uint8) {
		base, d := chunks.Chunk{Refs: base.Refs, Payload: payload}, Delta{Script: script, Refs: node(2, 0, int(refs%8)).Refs, Data: data}
		var c chunks.Chunk
		var ok bool
		fuzzcheck.Allocation(t, len(payload)+len(script)+len(data), func() { c, ok = applied(d, base) })
		if d, pays := Make(base, c, Wear{}); ok && pays {
			if again, ok := applied(d, base); !ok || again.Address() != c.Address() {
				t.Fatalf("%+v gives another chunk", d)
			}
		}
	})
}
