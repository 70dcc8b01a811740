package prolly

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"sort"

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
	n := node{address: a, refs: c.Refs}
	if len(c.Payload) < 2 || c.Payload[0] > maxLevel || level != anyLevel && int(c.Payload[0]) != level {
		return n, n.damaged()
	}
	if n.level, n.items = int(c.Payload[0]), c.Payload[1:]; n.level > 0 {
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
		it.count, it.ref = int64(n), r.ref()
		return
	case n>>flagBits > MaxValueSize:
		r.in.Fail()
	case n&outOfLineFlag != 0:
		it.ref = r.ref()
	default:
		it.value = r.in.Take(n >> flagBits)
	}
	if it.size = int(n >> flagBits); n&linkFlag != 0 {
		it.link = r.ref()
	}
}

func (n *node) reader() itemReader {
	return itemReader{in: wire.NewReader(n.items), refs: n.refs, inner: n.level > 0}
}

// decode appends all of n's items.
func (n *node) decode(items []item) ([]item, error) {
	r := n.reader()
	for r.in.Len() > 0 {
		items = append(items, item{})
		r.next(&items[len(items)-1])
	}
	if r.in.Failed() || len(r.refs) > 0 {
		return nil, n.damaged()
	}
	return items, nil
}

// seek returns the first item whose key is not below key, if there is one.
func (n *node) seek(key []byte) (it item, ok bool, err error) {
	r := n.reader()
	if r.inner {
		from := func(i int) wire.Reader {
			return wire.NewReader(n.items[min(int(binary.LittleEndian.Uint16(n.offsets[i*offsetSize:])), len(n.items)):])
		}
		i := sort.Search(len(n.refs)-1, func(i int) bool {
			in := from(i)
			return bytes.Compare(in.Bytes(), key) >= 0
		})
		r.in, r.refs = from(i), n.refs[i:]
	}
	for !ok && r.in.Len() > 0 {
		r.next(&it)
		ok = bytes.Compare(it.key, key) >= 0
	}
	if r.in.Failed() {
		return it, false, n.damaged()
	}
	return it, ok, nil
}
