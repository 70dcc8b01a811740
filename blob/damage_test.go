package blob

import (
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
)

func leafOf(data string) chunks.Chunk {
	return chunks.Chunk{Payload: append(appendHeader(nil, 0), data...)}
}

func innerOf(level int, children ...child) chunks.Chunk {
	c, _ := encodeInner(level, children)
	return c
}

// readSome returns the size of a blob, and how many bytes it yields up to limit.
func readSome(m *memory, a chunks.Address, limit int64) (size, read int64, err error) {
	r, err := Open(ctx, m, a)
	if err != nil {
		return 0, 0, err
	}
	read, err = io.Copy(io.Discard, io.LimitReader(r, limit))
	return r.Size(), read, err
}

func TestDamagedNodes(t *testing.T) {
	m := newMemory()
	abc := child{m.add(leafOf("abc")), 3}
	sound := innerOf(1, abc, abc)
	six := m.add(sound)
	for name, c := range map[string]chunks.Chunk{
		"no payload":          {},
		"no level":            {Payload: []byte(magic)},
		"no magic":            {Payload: []byte("\x00\x00\x00abc")},
		"leaf with reference": {Refs: sound.Refs, Payload: leafOf("abc").Payload},
		"long leaf":           leafOf(string(make([]byte, maxLeaf+1))),
		"no children":         innerOf(1),
		"too many children":   innerOf(1, slices.Repeat([]child{abc}, maxChildren+1)...),
		"too few sizes":       {Refs: sound.Refs, Payload: innerOf(1, abc).Payload},
		"too many sizes":      {Refs: sound.Refs[:1], Payload: sound.Payload},
		"expirable child":     {Refs: []chunks.Ref{{Address: abc.address, Expirable: true}}, Payload: innerOf(1, abc).Payload},
		"empty child":         innerOf(1, abc, child{m.add(leafOf("")), 0}),
		"shorter child":       innerOf(1, abc, child{abc.address, 4}),
		"longer child":        innerOf(1, abc, child{abc.address, 2}),
		"huge child":          innerOf(2, child{six, 1 << 60}),
		"sizes overflow":      innerOf(2, child{six, 6}, child{six, math.MaxInt64}),
		"wrong level":         innerOf(2, abc),
		"foreign child":       innerOf(1, child{m.add(chunks.Chunk{Payload: []byte("abc")}), 3}),
	} {
		if _, _, err := readSome(m, m.add(c), math.MaxInt64); !errors.Is(err, chunks.ErrDamaged) {
			t.Errorf("%s gives %v", name, err)
		}
	}
	for _, a := range []chunks.Address{{}, {1}, m.add(innerOf(1, abc, child{chunks.Address{1}, 3}))} {
		if _, _, err := readSome(m, a, math.MaxInt64); !errors.Is(err, chunks.ErrNotFound) {
			t.Errorf("a missing chunk at or under %s gives %v", a.Short(), err)
		}
	}
}

// The input is two nodes. Each byte of their references picks an earlier chunk.
func FuzzRead(f *testing.F) {
	f.Add([]byte(magic+"\x01\x03\x01"), []byte{0, 1}, []byte(magic+"\x02\x04\x04"), []byte{2, 2})
	f.Add([]byte(magic+"\x00data"), []byte{}, []byte(magic+"\x01\x04\x03"), []byte{2, 0})
	f.Fuzz(func(t *testing.T, lower, lowerRefs, upper, upperRefs []byte) {
		m := newMemory()
		known := []chunks.Address{m.add(leafOf("abc")), m.add(leafOf("d"))}
		for _, in := range [][2][]byte{{lower, lowerRefs}, {upper, upperRefs}} {
			c := chunks.Chunk{Payload: in[0]}
			for _, b := range in[1] {
				c.Refs = append(c.Refs, chunks.Ref{Address: known[int(b)%len(known)], Expirable: b == 0xff})
			}
			a := m.add(c)
			known = append(known, a)
			fuzzcheck.Allocation(t, m.bytes, func() {
				const limit = 1000
				size, read, err := readSome(m, a, limit)
				if !errors.Is(err, chunks.ErrDamaged) && (err != nil || read != min(size, limit)) {
					t.Fatalf("read %d of %d bytes: %v", read, size, err)
				}
			})
		}
	})
}
