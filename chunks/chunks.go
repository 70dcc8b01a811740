// Package chunks defines the unit of storage: a payload with an explicit list
// of the chunks it refers to, named by a hash of both.
//
// Because the references stand beside the payload, the collector never parses
// a payload. Any Merkle DAG can be stored and collected by listing each node's
// children in [Chunk.Refs].
//
// The types here are plain values. A Chunk returned by a [Reader] may be shared
// with a cache and with other goroutines: it stays valid for good, and must not
// be modified.
package chunks

import (
	"context"
	"encoding/binary"
	"sync"

	"github.com/zeebo/blake3"
)

// MaxSize is the largest [Chunk.Size] that a store accepts.
const MaxSize = 16 << 20

// A Ref is a reference from one chunk to another.
type Ref struct {
	Address Address

	// Expirable marks a reference that retention may cut later. Other
	// references are strong: their target lives as long as their chunk does.
	Expirable bool
}

// A Chunk is a payload and the references that keep other chunks alive.
type Chunk struct {
	Refs    []Ref
	Payload []byte
}

// Size returns the bytes that c counts against [MaxSize].
func (c Chunk) Size() int {
	return len(c.Refs)*(1+len(Address{})) + len(c.Payload)
}

// hasher keeps a scratch buffer beside the hash state, so that hashing a chunk
// allocates nothing.
type hasher struct {
	state *blake3.Hasher
	buf   []byte
}

var hashers = sync.Pool{New: func() any { return &hasher{state: blake3.New()} }}

// Address returns the BLAKE3 hash of a zero byte, the number of references as
// a varint, each reference (a byte that is 1 if it is expirable, then its
// address), and the payload.
func (c Chunk) Address() Address {
	h := hashers.Get().(*hasher)
	defer hashers.Put(h)

	h.buf = binary.AppendUvarint(append(h.buf[:0], 0), uint64(len(c.Refs)))
	for i := range c.Refs {
		var expirable byte
		if c.Refs[i].Expirable {
			expirable = 1
		}
		h.buf = append(append(h.buf, expirable), c.Refs[i].Address[:]...)
	}
	h.state.Reset()
	_, _ = h.state.Write(h.buf) // A hash never fails to write.
	_, _ = h.state.Write(c.Payload)
	h.buf = h.state.Sum(h.buf[:0])
	return Address(h.buf)
}

// A Reader returns chunks by address.
type Reader interface {
	// Get returns the chunk at a, or an error that wraps [ErrNotFound].
	Get(ctx context.Context, a Address) (Chunk, error)
}

// A BatchReader is a [Reader] that is safe for concurrent use, so that a scan may read ahead
// on several cores.
type BatchReader interface {
	// GetAll appends to all the chunks at some addresses, up to the first error.
	GetAll(ctx context.Context, all []Chunk, addresses []Address) ([]Chunk, error)
}

// A Writer stores chunks.
type Writer interface {
	// Put stores c and returns its address. It keeps none of c's memory, so
	// the caller may reuse it.
	Put(ctx context.Context, c Chunk) (Address, error)
}

// A Replacer is a [Writer] that can store a chunk at the price of its difference from
// another. Call it through [Replace].
type Replacer interface {
	// Replace is Put for a chunk that resembles the one at old, as the next version of
	// a node does. That is only a hint: old may be zero, missing or unlike c, and is
	// neither kept alive nor removed.
	Replace(ctx context.Context, old Address, c Chunk) (Address, error)
}

// Replace stores c in w, and names the chunk that it resembles if w is a [Replacer].
func Replace(ctx context.Context, w Writer, old Address, c Chunk) (Address, error) {
	if r, ok := w.(Replacer); ok {
		return r.Replace(ctx, old, c)
	}
	return w.Put(ctx, c)
}

// A ReadWriter reads chunks, among them those that it has just written.
type ReadWriter interface {
	Reader
	Writer
}
