package prolly

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

// A node's payload is its level, then its items in key order.
//
// A leaf, at level 0, has for each entry the key, the value's length with two
// flags, and the value unless it is out of line. Its references are those of the
// flags, in order.
//
// An inner node has for each child the last key and the number of entries below
// it, and then where each of those begins, in 16 bits. Its references are the
// children.
const (
	outOfLineFlag, linkFlag, flagBits = 1, 2, 2

	offsetSize = 2
	maxLevel   = 63 // every node but the last of its level has two children
	anyLevel   = -1
)

// An item is an entry of a leaf, or a child of an inner node.
type item struct {
	key   []byte
	value []byte // if it is inline
	size  int    // of the value
	count int64  // of entries
	end   int    // among the bytes of its node's items, if it was decoded with them all

	ref  *chunks.Address // the child, or a value that is out of line
	link *chunks.Address
}

func (it *item) entry(ctx context.Context, reader chunks.Reader) (Entry, error) {
	e := Entry{Key: it.key, Value: it.value}
	if it.link != nil {
		e.Link = *it.link
	}
	var err error
	if it.ref != nil {
		e.Value, err = readValue(ctx, reader, *it.ref, it.size)
	}
	return e, err
}

func compareWithKey(it item, key []byte) int { return bytes.Compare(it.key, key) }

func (it *item) sameAs(other *item) bool {
	same := func(a, b *chunks.Address) bool { return a == b || a != nil && b != nil && *a == *b }
	return bytes.Equal(it.value, other.value) && same(it.ref, other.ref) && same(it.link, other.link)
}

type node struct {
	address chunks.Address
	level   int
	items   []byte
	offsets []byte // of an inner node
	refs    []chunks.Ref
}

func readNode(ctx context.Context, reader chunks.Reader, a chunks.Address, level int) (node, error) {
	c, err := reader.Get(ctx, a)
	if err != nil {
		return node{}, err
	}
	return nodeOf(a, c, level)
}

func nodeOf(a chunks.Address, c chunks.Chunk, level int) (node, error) {
	n := node{address: a, refs: c.Refs}
	if len(c.Payload) < 2 || c.Payload[0] > maxLevel {
		return n, n.damaged()
	}
	if level != anyLevel && int(c.Payload[0]) != level {
		return n, n.damaged()
	}
	n.level, n.items = int(c.Payload[0]), c.Payload[1:]
	if n.level > 0 {
		end := len(n.items) - offsetSize*len(n.refs)
		if end <= 0 || len(n.refs) == 0 {
			return n, n.damaged()
		}
		n.items, n.offsets = n.items[:end], n.items[end:]
	}
	return n, nil
}

func (n *node) damaged() error {
	return fmt.Errorf("chunk %s is %w, or not a node of a map", n.address.Short(), chunks.ErrDamaged)
}

// An itemReader goes through the items of a node.
type itemReader struct {
	in    wire.Reader
	refs  []chunks.Ref
	inner bool
}

func (r *itemReader) ref() *chunks.Address {
	if len(r.refs) == 0 {
		r.in.Fail()
		return nil
	}
	a := &r.refs[0].Address
	r.refs = r.refs[1:]
	return a
}

func (r *itemReader) next(it *item) {
	*it = item{key: r.in.Bytes(), count: 1}
	n := r.in.Uvarint()
	switch {
	case r.inner:
		it.count = int64(n)
		it.ref = r.ref()
		return
	case n>>flagBits > MaxValueSize:
		r.in.Fail()
	case n&outOfLineFlag != 0:
		it.ref = r.ref()
	default:
		it.value = r.in.Take(n >> flagBits)
	}
	it.size = int(n >> flagBits)
	if n&linkFlag != 0 {
		it.link = r.ref()
	}
}

func (n *node) reader() itemReader {
	return itemReader{in: wire.NewReader(n.items), refs: n.refs, inner: n.level > 0}
}

// decode appends all of n's items.
func (n *node) decode(items []item) ([]item, error) {
	r := n.reader()
	at := 0
	// Most items are a short key with an inline value or a child, and are read in a few steps.
	for at < len(n.items) {
		keyStart, keyEnd := field(n.items, at, 0)
		if keyEnd < 0 {
			break
		}
		if r.inner {
			count, size := binary.Uvarint(n.items[keyEnd:])
			if size <= 0 || len(r.refs) == 0 {
				break
			}
			at = keyEnd + size
			items = append(items, item{key: n.items[keyStart:keyEnd:keyEnd], count: int64(count), ref: r.ref(), end: at})
			continue
		}
		start, end := field(n.items, keyEnd, flagBits)
		if end < 0 {
			break
		}
		items = append(items, item{})
		it := &items[len(items)-1]
		it.key = n.items[keyStart:keyEnd:keyEnd]
		it.value = n.items[start:end:end]
		it.size = end - start
		it.count = 1
		it.end = end
		at = end
	}
	for r.in = wire.NewReader(n.items[at:]); r.in.Len() > 0; {
		var it item
		r.next(&it)
		it.end = len(n.items) - r.in.Len()
		items = append(items, it)
	}
	if r.in.Failed() || len(r.refs) > 0 {
		return nil, n.damaged()
	}
	return items, nil
}

// field returns where the bytes lie that follow a length at some offset of b. It takes only a length
// of one or two bytes, whose low bits of flags are clear, and otherwise gives the end -1.
func field(b []byte, at int, shift int) (start, end int) {
	if at+1 >= len(b) {
		return 0, -1
	}
	n := int(b[at])
	at++
	if n >= 0x80 {
		n, at = n&0x7f|int(b[at])<<7, at+1
	}
	if end = at + n>>shift; n >= 1<<14 || n&(1<<shift-1) != 0 || end > len(b) {
		return 0, -1
	}
	return at, end
}

// seek returns the first item whose key is not below key, if there is one. In an inner node,
// it is otherwise the last.
func (n *node) seek(key []byte, it *item) (ok bool, err error) {
	r, at := n.reader(), 0
	if r.inner {
		low, high := 0, len(n.refs)-1
		for low < high {
			middle := (low + high) / 2
			if bytes.Compare(n.key(middle), key) < 0 {
				low = middle + 1
			} else {
				high = middle
			}
		}
		at = n.offset(low)
		r.refs = n.refs[low:]
	} else {
		// Most entries have a short key and an inline value, and are passed over in a few steps.
		for {
			start, end := field(n.items, at, 0)
			if end < 0 || bytes.Compare(n.items[start:end], key) >= 0 {
				break
			}
			if _, end = field(n.items, end, flagBits); end < 0 {
				break
			}
			at = end
		}
	}
	for r.in = wire.NewReader(n.items[at:]); !ok && r.in.Len() > 0; {
		r.next(it)
		ok = bytes.Compare(it.key, key) >= 0
	}
	if r.in.Failed() {
		return false, n.damaged()
	}
	return ok, nil
}

func (n *node) offset(child int) int {
	return min(int(binary.LittleEndian.Uint16(n.offsets[child*offsetSize:])), len(n.items))
}

func (n *node) key(child int) []byte {
	at := n.offset(child)
	if start, end := field(n.items, at, 0); end >= 0 {
		return n.items[start:end]
	}
	in := wire.NewReader(n.items[at:])
	return in.Bytes()
}
