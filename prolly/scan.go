package prolly

import (
	"bytes"
	"context"
	"iter"
	"runtime"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

func (m Map) scan(ctx context.Context, r Range, values bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		var items []item
		for leaf, err := range m.leaves(ctx, r) {
			// Most leaves have only inline values, which need no list of items.
			if err == nil && !r.Reverse && len(leaf.refs) == 0 {
				if !leaf.yieldInline(r, yield) {
					return
				}
				continue
			}
			if err == nil {
				items, err = leaf.decode(items[:0])
			}
			if err != nil {
				yield(Entry{}, err)
				return
			}
			within := r.cut(items)
			for i := range within {
				it := &within[i]
				if r.Reverse {
					it = &within[len(within)-1-i]
				}
				if !values || it.ref == nil && it.link == nil {
					if !yield(Entry{Key: it.key, Value: it.value}, nil) {
						return
					}
				} else if e, err := it.entry(ctx, m.reader); !yield(e, err) || err != nil {
					return
				}
			}
		}
	}
}

// yieldInline yields the entries in r of a leaf without references, and reports whether the scan goes on.
func (n *node) yieldInline(r Range, yield func(Entry, error) bool) bool {
	started := len(r.Start) == 0
	for at := 0; at < len(n.items); {
		var e Entry
		e.Key, e.Value, at = n.inlineAt(at)
		if at < 0 {
			yield(Entry{}, n.damaged())
			return false
		}
		started = started || bytes.Compare(e.Key, r.Start) >= 0
		ended := r.End != nil && bytes.Compare(e.Key, r.End) >= 0
		if ended || started && !yield(e, nil) {
			return false
		}
	}
	return true
}

// inlineAt reads an entry that has no reference, and returns where the next begins, or -1 for damage.
func (n *node) inlineAt(at int) (key, value []byte, next int) {
	if keyStart, keyEnd := field(n.items, at, 0); keyEnd >= 0 {
		if start, end := field(n.items, keyEnd, flagBits); end >= 0 {
			return n.items[keyStart:keyEnd:keyEnd], n.items[start:end:end], end
		}
	}
	r := itemReader{in: wire.NewReader(n.items[at:])}
	var it item
	r.next(&it)
	if r.in.Failed() {
		return nil, nil, -1
	}
	return it.key, it.value, len(n.items) - r.in.Len()
}

// cut returns those of a leaf's items that are in r.
func (r Range) cut(items []item) []item {
	find := func(key []byte) int {
		i, _ := slices.BinarySearchFunc(items, key, compareWithKey)
		return i
	}
	if r.End != nil {
		items = items[:find(r.End)]
	}
	if len(r.Start) > 0 {
		items = items[find(r.Start):]
	}
	return items
}

// A leafFinder goes through the inner nodes of a map to the leaves that may have keys of a range.
type leafFinder struct {
	*cursor
	r Range
}

// next appends the addresses of up to n more leaves.
func (f leafFinder) next(addresses []chunks.Address, n int) ([]chunks.Address, error) {
	for it := f.peek(); it != nil && n > 0; it = f.peek() {
		below := bytes.Compare(it.key, f.r.Start) < 0
		above := f.r.End != nil && bytes.Compare(f.floor(), f.r.End) >= 0
		switch {
		case below && f.r.Reverse, above && !f.r.Reverse:
			f.path = nil
		case below || above:
			f.skip()
		case f.level() > 1:
			if err := f.descend(); err != nil {
				f.path = nil
				return addresses, err
			}
		default:
			addresses = append(addresses, *it.ref)
			n = n - 1
			f.skip()
		}
	}
	return addresses, nil
}

const (
	// A scan reads ahead once it has read so many leaves, and then by at most as many as it has read.
	longScan = 8
	maxBatch = 256
)

// leaves yields the leaves that may have keys of r, in its order. An error is the last thing that
// it yields.
func (m Map) leaves(ctx context.Context, r Range) iter.Seq2[node, error] {
	return func(yield func(node, error) bool) {
		if m.root.IsZero() {
			return
		}
		root, err := readNode(ctx, m.reader, m.root, anyLevel)
		f := leafFinder{&cursor{ctx: ctx, reader: m.reader, reverse: r.Reverse}, r}
		if err == nil && root.level > 0 {
			err = f.enter(&root, frame{last: true})
		}
		if err != nil || root.level == 0 {
			yield(root, err)
			return
		}
		batches, canBatch := m.reader.(chunks.BatchReader)
		var next []chunks.Address
		for read := 0; !canBatch || read < longScan; read++ {
			var leaf node
			if next, err = f.next(next[:0], 1); len(next) > 0 {
				leaf, err = readNode(ctx, m.reader, next[0], 0)
			} else if err == nil {
				return
			}
			if !yield(leaf, err) || err != nil {
				return
			}
		}
		f.readAhead(batches, yield)
	}
}

// A batch is some leaves that a goroutine reads.
type batch struct {
	addresses []chunks.Address
	chunks    []chunks.Chunk
	err       error // after those
	done      sync.WaitGroup
}

// readAhead yields the rest of the leaves, which it reads on all cores.
func (f leafFinder) readAhead(reader chunks.BatchReader, yield func(node, error) bool) {
	ctx, cancel := context.WithCancel(f.ctx)
	var queue []*batch
	defer func() {
		cancel()
		for _, b := range queue {
			b.done.Wait()
		}
	}()
	ahead := min(runtime.GOMAXPROCS(0), 4) + 1
	for read := longScan; ; queue = queue[1:] {
		for len(queue) < ahead && f.peek() != nil {
			b := &batch{}
			b.addresses, b.err = f.next(nil, min(read/ahead, maxBatch))
			b.done.Go(func() {
				var err error
				b.chunks, err = reader.GetAll(ctx, make([]chunks.Chunk, 0, len(b.addresses)), b.addresses)
				if err != nil {
					b.err = err
				}
			})
			queue = append(queue, b)
		}
		if len(queue) == 0 {
			return
		}
		b := queue[0]
		b.done.Wait()
		for i, c := range b.chunks {
			if leaf, err := nodeOf(b.addresses[i], c, 0); !yield(leaf, err) || err != nil {
				return
			}
			read++
			if ctx.Err() != nil {
				yield(node{}, context.Cause(ctx))
				return
			}
		}
		if b.err != nil {
			yield(node{}, b.err)
			return
		}
	}
}
