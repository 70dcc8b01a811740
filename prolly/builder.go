package prolly

import (
	"context"
	"encoding/binary"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

// A nodeBuilder collects the items of one node.
type nodeBuilder struct {
	level   int
	chunk   chunks.Chunk
	offsets []byte
	starts  []int32 // of the items in chunk.Payload

	items int
	count int64

	size     int // in bytes, with childSize for each child
	longKeys int // how many of those are in long keys
}

// childSize stands for the bytes of a child other than its key. It leaves out
// the count, so that a change below does not move the end of a node above.
const childSize = 38

func (b *nodeBuilder) weight() int { return b.size - b.longKeys }

// add appends an item, and reports whether the node ends with it.
func (b *nodeBuilder) add(it *item) bool {
	b.begin()
	start, sizeBefore := len(b.chunk.Payload), b.chunk.Size()
	payload := wire.AppendBytes(b.chunk.Payload, it.key)

	n := uint64(it.size) << flagBits
	if it.ref != nil {
		n = n | outOfLineFlag
		b.chunk.Refs = append(b.chunk.Refs, chunks.Ref{Address: *it.ref})
	}
	if it.link != nil {
		n = n | linkFlag
		b.chunk.Refs = append(b.chunk.Refs, chunks.Ref{Address: *it.link})
	}
	if b.level > 0 {
		b.chunk.Payload = binary.AppendUvarint(payload, uint64(it.count))
	} else {
		b.chunk.Payload = append(binary.AppendUvarint(payload, n), it.value...)
	}
	return b.note(it, start, b.chunk.Size()-sizeBefore)
}

// addRun is add for the next items of an old node, which is an inner one or has no references. It copies
// their bytes at once, and stops after so many, or at one that ends the node. It moves f past those.
func (b *nodeBuilder) addRun(f *frame, most int) (ends bool) {
	b.begin()
	first, from := f.at, f.startOf(f.at)
	for ; f.at < first+most && !ends; f.at++ {
		it := &f.items[f.at]
		start := f.startOf(f.at)
		ends = b.note(it, len(b.chunk.Payload)+start-from, it.end-start)
	}
	b.chunk.Payload = append(b.chunk.Payload, f.node.items[from:f.startOf(f.at)]...)
	if b.level > 0 {
		b.chunk.Refs = append(b.chunk.Refs, f.node.refs[first:f.at]...)
	}
	return ends
}

func (b *nodeBuilder) begin() {
	if b.items == 0 {
		b.chunk.Payload = append(b.chunk.Payload[:0], byte(b.level))
	}
}

// note counts an item that begins at some place in the payload, and adds so much to the size
// of the chunk. It reports whether the node ends with it.
func (b *nodeBuilder) note(it *item, start, size int) bool {
	before := b.weight()
	b.starts = append(b.starts, int32(start))
	switch {
	case b.level > 0:
		b.offsets = binary.LittleEndian.AppendUint16(b.offsets, uint16(start-1))
		b.size += len(it.key) + childSize
	case b.items == 0:
		b.size = start + size
	default:
		b.size += size
	}
	if isLong(it.key) {
		b.longKeys += len(it.key)
	}
	b.items++
	b.count += it.count
	return (b.level == 0 || b.items > 1) && b.endsWith(it.key, before)
}

// key returns that of item i.
func (b *nodeBuilder) key(i int) []byte {
	in := wire.NewReader(b.chunk.Payload[b.starts[i]:])
	return in.Bytes()
}

// write stores the node, and returns the item for its parent. That is valid
// until the next add.
func (b *nodeBuilder) write(ctx context.Context, w chunks.Writer, replaces chunks.Address) (item, error) {
	b.chunk.Payload = append(b.chunk.Payload, b.offsets...)
	a, err := chunks.Replace(ctx, w, replaces, b.chunk)
	it := item{key: b.key(b.items - 1), count: b.count, ref: &a}
	b.reset()
	return it, err
}

func (b *nodeBuilder) reset() {
	b.chunk.Refs, b.offsets, b.starts = b.chunk.Refs[:0], b.offsets[:0], b.starts[:0]
	b.items = 0
	b.count = 0
	b.size = 0
	b.longKeys = 0
}

// These decide where nodes end, and so the address of every map.
const (
	minWeight   = 1 << 10
	maxWeight   = 12 << 10
	scaleWeight = 4500

	maxShortKey = 2 << 10
	longKeyOdds = 4 // one long key in so many ends its node

	// No item begins this far into a node, so its offset fits 16 bits.
	fullSize = 1 << (8 * offsetSize)
)

func isLong(key []byte) bool { return len(key) > maxShortKey }

// endsWith decides whether the node ends with the key just added, before which
// it had the given weight.
//
// For a short key, the chance is the growth of (weight/scale)^4, so weights
// follow a Weibull distribution with a mean near 4 KiB and a deviation near 1 KiB.
//
// A long key would make that chance a certainty. Nodes would then end by count,
// and one new entry would shift all that follow it. So a long key weighs nothing,
// and has the same chance wherever in a node it falls.
func (b *nodeBuilder) endsWith(key []byte, before int) bool {
	switch after := b.weight(); {
	case after >= maxWeight || b.size >= fullSize:
		return true
	case isLong(key):
		return roll(b.level, key) < 1<<32/longKeyOdds
	case after < minWeight:
		return false
	default:
		fourth := func(n int) uint64 { return uint64(n*n) * uint64(n*n) }
		return roll(b.level, key)*(fourth(scaleWeight)>>32) < fourth(after)-fourth(before)
	}
}

// roll is the die: 32 bits of a hash of the level and key.
func roll(level int, key []byte) uint64 {
	// A CRC is linear, so similar keys need mixing.
	h := uint64(wire.Checksum(0, key)) | uint64(level+1)<<32
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h >> 32
}
