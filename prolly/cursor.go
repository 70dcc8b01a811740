package prolly

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
)

// A cursor goes through a tree in key order, or against it. It stands at an item
// of any level, which its user may skip whole or descend into.
type cursor struct {
	ctx     context.Context
	reader  chunks.Reader
	reverse bool
	path    []frame // from the root down
}

// A frame is a node with at least one item still to come, unless a later frame
// is under way.
type frame struct {
	level int
	node  node
	items []item
	at    int
	floor []byte // no key in the node is below this
	last  bool   // the node is the last of its level
}

// startOf returns where item i begins among the bytes of the node's items, or where the last one ends.
func (f *frame) startOf(i int) int {
	if i == 0 {
		return 0
	}
	return f.items[i-1].end
}

func newCursor(ctx context.Context, m Map) (*cursor, error) {
	c := &cursor{ctx: ctx, reader: m.reader}
	return c, c.start(m.root)
}

func (c *cursor) start(root chunks.Address) error {
	if root.IsZero() {
		return nil
	}
	return c.push(root, frame{level: anyLevel, last: true})
}

func (c *cursor) push(a chunks.Address, f frame) error {
	n, err := readNode(c.ctx, c.reader, a, f.level)
	if err != nil {
		return err
	}
	return c.enter(&n, f)
}

func (c *cursor) enter(n *node, f frame) (err error) {
	if depth := len(c.path); depth < cap(c.path) {
		f.items = c.path[:depth+1][depth].items[:0]
	}
	f.items, err = n.decode(f.items)
	if err != nil {
		return err
	}
	f.level = n.level
	f.node = *n
	if c.reverse {
		f.at = len(f.items) - 1
	}
	c.path = append(c.path, f)
	return nil
}

func (c *cursor) top() *frame { return &c.path[len(c.path)-1] }

// peek returns the item that c stands at, or nil at the end. The item is valid
// until c descends.
func (c *cursor) peek() *item {
	for ; len(c.path) > 0; c.path = c.path[:len(c.path)-1] {
		if f := c.top(); f.at >= 0 && f.at < len(f.items) {
			return &f.items[f.at]
		}
	}
	return nil
}

// The methods below are about the item that peek has just returned.

func (c *cursor) level() int { return c.top().level }

// floor returns a key that none in the item is below.
func (c *cursor) floor() []byte {
	switch f := c.top(); {
	case f.level == 0:
		return f.items[f.at].key
	case f.at > 0:
		return f.items[f.at-1].key
	default:
		return f.floor
	}
}

// atLast reports whether the item is the last of its level.
func (c *cursor) atLast() bool {
	f := c.top()
	return f.last && f.at == len(f.items)-1
}

func (c *cursor) skip() {
	if c.reverse {
		c.top().at--
	} else {
		c.top().at++
	}
}

func (c *cursor) descend() error {
	f := c.top()
	a, child := *f.items[f.at].ref, frame{level: f.level - 1, floor: c.floor(), last: c.atLast()}
	c.skip()
	return c.push(a, child)
}
