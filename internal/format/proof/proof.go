// Package proof is the format of a proof: a set of chunks, without their addresses.
//
//	proof  magic | size of the body uvarint | the body, in one zstd frame if that is shorter
//	body   count uvarint | chunk...
//	chunk  count uvarint | reference... | payload bytes
//
// A reference is a varint: twice the distance back to a chunk of the proof, plus one if it is
// expirable. With a distance of 0, an address follows. So children come before their parents.
//
// A proof is untrusted. The decoder works out each address from the chunk's contents, so
// no chunk can pass for another.
package proof

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

const (
	magic = "gcgen proof 1\n"

	// maxRatio bounds the memory that a short proof can ask for. A body that would shrink more is padded.
	maxRatio = 8
)

// A Set is the chunks of a proof, by their addresses.
type Set map[chunks.Address]chunks.Chunk

// These fail only for options that make no sense.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression), zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20))
		return e
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true))
		return d
	})
)

// Encode returns the same bytes for the same set.
func Encode(set Set) []byte {
	e := &encoder{set: set, numbers: map[chunks.Address]int{}}
	e.body = binary.AppendUvarint(nil, uint64(len(set)))
	for _, a := range slices.SortedFunc(maps.Keys(set), func(a, b chunks.Address) int { return bytes.Compare(a[:], b[:]) }) {
		e.add(a)
	}
	frame := compressor().EncodeAll(e.body, nil)
	if lack := len(e.body)/maxRatio - len(frame); lack > 0 {
		frame = appendPadding(frame, lack)
	}
	if len(frame) >= len(e.body) {
		frame = e.body
	}
	return append(binary.AppendUvarint([]byte(magic), uint64(len(e.body))), frame...)
}

// appendPadding appends a frame of so many bytes, which a zstd decoder skips.
func appendPadding(b []byte, size int) []byte {
	const skippableMagic = 0x184d2a50
	b = binary.LittleEndian.AppendUint32(b, skippableMagic)
	b = binary.LittleEndian.AppendUint32(b, uint32(size))
	return append(b, make([]byte, size)...)
}

type encoder struct {
	set     Set
	numbers map[chunks.Address]int // of the chunks in body
	body    []byte
}

// add appends the chunk at a, after those that it refers to, if it is in the set and not there yet.
func (e *encoder) add(a chunks.Address) {
	c, wanted := e.set[a]
	if _, done := e.numbers[a]; done || !wanted {
		return
	}
	for _, ref := range c.Refs {
		e.add(ref.Address)
	}
	own := len(e.numbers)
	e.body = binary.AppendUvarint(e.body, uint64(len(c.Refs)))
	for _, ref := range c.Refs {
		var code uint64
		number, inside := e.numbers[ref.Address]
		if inside {
			code = uint64(own-number) * 2
		}
		if ref.Expirable {
			code++
		}
		e.body = binary.AppendUvarint(e.body, code)
		if !inside {
			e.body = append(e.body, ref.Address[:]...)
		}
	}
	e.body = wire.AppendBytes(e.body, c.Payload)
	e.numbers[a] = own
}

var (
	errNoProof   = errors.New("it does not begin as one")
	errMalformed = errors.New("it is cut short or damaged")
)

// Decode returns the chunks of a proof. They share no memory with it.
func Decode(data []byte) (Set, error) {
	body, err := bodyOf(data)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(body)
	set := Set{}
	var earlier []chunks.Address
	for n := in.Count(2); n > 0 && !in.Failed(); n-- {
		c := chunks.Chunk{Refs: make([]chunks.Ref, in.Count(1))}
		for i := range c.Refs {
			c.Refs[i] = readRef(&in, earlier)
		}
		c.Payload = in.Bytes()
		a := c.Address()
		if _, twice := set[a]; twice {
			in.Fail()
		}
		set[a] = c
		earlier = append(earlier, a)
	}
	if !in.Done() {
		return nil, errMalformed
	}
	return set, nil
}

func bodyOf(data []byte) ([]byte, error) {
	rest, ok := bytes.CutPrefix(data, []byte(magic))
	if !ok {
		return nil, errNoProof
	}
	in := wire.NewReader(rest)
	size, frame := in.Uvarint(), in.Rest()
	if in.Failed() || size/maxRatio > uint64(len(frame)) {
		return nil, errMalformed
	}
	if size == uint64(len(frame)) {
		return bytes.Clone(frame), nil
	}
	body, err := decompressor().DecodeAll(frame, make([]byte, 0, size))
	if err != nil || uint64(len(body)) != size {
		return nil, errMalformed
	}
	return body, nil
}

func readRef(in *wire.Reader, earlier []chunks.Address) chunks.Ref {
	code := in.Uvarint()
	ref := chunks.Ref{Expirable: code%2 == 1}
	switch back := code / 2; {
	case back == 0:
		ref.Address = in.Address()
	case back <= uint64(len(earlier)):
		ref.Address = earlier[len(earlier)-int(back)]
	default:
		in.Fail()
	}
	return ref
}
