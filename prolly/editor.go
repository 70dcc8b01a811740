package prolly

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/chunks"
)

// An Editor makes a new version of a map from edits in rising key order. It
// reads and writes only the nodes on the paths to those keys, each once, so it
// makes no garbage, and its memory is one node for each level. Starting from the
// empty map, it builds one from sorted input.
//
// An Editor is for one goroutine. After an error it does nothing more.
type Editor struct {
	ctx    context.Context
	store  chunks.ReadWriter
	root   chunks.Address
	old    *cursor // at the first part of the old map that is not in levels yet
	levels []*nodeBuilder
	guide  guide
	memory *editorMemory

	lastKey []byte
	changed bool // some edit has made a difference
	err     error
}

// An editorMemory is what one Editor leaves to the next. To allocate it would be a third of a
// small edit.
type editorMemory struct {
	path   []frame
	levels []*nodeBuilder // all empty
}

var editorMemories = sync.Pool{New: func() any { return new(editorMemory) }}

// NewEditor returns an Editor of the map at root.
func NewEditor(ctx context.Context, store chunks.ReadWriter, root chunks.Address) *Editor {
	e := &Editor{ctx: ctx, store: store, root: root}
	e.Resembles(root)
	return e
}

// Resembles names a map in the same store that the new one will be much like, if that is
// not the one being edited: say, when a map is loaded afresh in place of an earlier version.
// A store that is a [chunks.Replacer] then keeps only what differs. The result is the same.
func (e *Editor) Resembles(root chunks.Address) {
	if _, ok := e.store.(chunks.Replacer); ok {
		e.guide = guide{reader: e.store, root: root}
	}
}

// Put adds an entry, or replaces the one with its key. It keeps none of its memory.
func (e *Editor) Put(entry Entry) error {
	if e.err == nil {
		e.err = e.put(&entry)
	}
	return e.err
}

func (e *Editor) put(entry *Entry) error {
	if len(entry.Key) > MaxKeySize {
		return fmt.Errorf("a key of %d bytes is %w: the limit is %d", len(entry.Key), chunks.ErrTooLarge, MaxKeySize)
	}
	if len(entry.Value) > MaxValueSize {
		return fmt.Errorf("a value of %d bytes is %w: the limit is %d", len(entry.Value), chunks.ErrTooLarge, MaxValueSize)
	}
	old, err := e.drop(entry.Key)
	if err != nil {
		return err
	}
	it := item{key: entry.Key, value: entry.Value, size: len(entry.Value), count: 1}
	if !entry.Link.IsZero() {
		it.link = &entry.Link
	}
	if len(entry.Value) > maxInline {
		a, err := writeValue(e.ctx, e.store, entry.Value, e.guide.valueOf(e.ctx, entry.Key))
		if err != nil {
			return err
		}
		it.value, it.ref = nil, &a
	}
	e.changed = e.changed || old == nil || !old.sameAs(&it)
	return e.add(0, &it)
}

// Delete removes the entry of key, if there is one.
func (e *Editor) Delete(key []byte) error {
	if e.err == nil {
		var old *item
		old, e.err = e.drop(key)
		e.changed = e.changed || old != nil
	}
	return e.err
}

// drop carries over all that is below key, and leaves out key itself. It returns
// the item left out, if there is one, which is valid until the next edit.
func (e *Editor) drop(key []byte) (_ *item, err error) {
	if e.old == nil {
		e.memory = editorMemories.Get().(*editorMemory)
		e.old, e.levels = &cursor{ctx: e.ctx, reader: e.store, path: e.memory.path[:0]}, e.memory.levels[:0]
		if err = e.old.start(e.root); err != nil {
			return nil, err
		}
	} else if bytes.Compare(key, e.lastKey) <= 0 {
		return nil, fmt.Errorf("edits must come in rising key order, and %.40q follows %.40q", key, e.lastKey)
	}
	e.lastKey = append(e.lastKey[:0], key...)
	if err := e.carryOver(key, false); err != nil {
		return nil, err
	}
	if it := e.old.peek(); it != nil && bytes.Equal(it.key, key) {
		e.old.skip()
		return it, nil
	}
	return nil, nil
}

// carryOver moves the old map's entries below key, or all of them, to the new
// one.
func (e *Editor) carryOver(key []byte, all bool) error {
	for it := e.old.peek(); it != nil; it = e.old.peek() {
		level, below := e.old.level(), all || bytes.Compare(it.key, key) < 0
		var err error
		switch {
		case below && (level == 0 || e.canTakeWhole(level, all)):
			err = e.carryRun(key, all)
		case level > 0:
			err = e.old.descend()
		default:
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// carryRun moves the old map's next item to the new one, and those after it in its node that can go the same way.
func (e *Editor) carryRun(key []byte, all bool) error {
	f := e.old.top()
	if f.level == 0 && len(f.node.refs) > 0 {
		err := e.add(0, e.old.peek())
		e.old.skip()
		return err
	}
	run := f.items[f.at:]
	if !all {
		below, _ := slices.BinarySearchFunc(run, key, compareWithKey)
		if f.last && f.level > 0 {
			below = min(below, len(run)-1) // See canTakeWhole.
		}
		run = run[:max(below, 1)] // In a damaged node the keys may be out of order.
	}
	if !e.builder(f.level).addRun(f, len(run)) {
		return nil
	}
	return e.endNode(f.level)
}

func (e *Editor) emptyBelow(level int) bool {
	for _, b := range e.levels[:min(level, len(e.levels))] {
		if b.items > 0 {
			return false
		}
	}
	return true
}

func (e *Editor) builder(level int) *nodeBuilder {
	for len(e.levels) <= level {
		if n := len(e.levels); n < len(e.memory.levels) {
			e.levels = e.memory.levels[:n+1]
		} else {
			e.levels = append(e.levels, &nodeBuilder{level: n})
		}
	}
	return e.levels[level]
}

func (e *Editor) add(level int, it *item) error {
	if !e.builder(level).add(it) {
		return nil
	}
	return e.endNode(level)
}

func (e *Editor) endNode(level int) error {
	b := e.levels[level]
	parent, err := b.write(e.ctx, e.store, e.guide.replaced(e.ctx, level, b.key(b.items/2)))
	if err != nil {
		return err
	}
	return e.add(level+1, &parent)
}

// Finish writes what is left, and returns the new map.
func (e *Editor) Finish() (Map, error) {
	if e.err != nil {
		return Map{}, e.err
	}
	e.err = errFinished
	defer e.release()
	if !e.changed {
		// Going on would give a map of format 1 with long keys a new address.
		return Open(e.store, e.root), nil
	}
	if err := e.carryOver(nil, true); err != nil {
		return Map{}, err
	}
	for level := 0; level < len(e.levels); level++ {
		switch b := e.levels[level]; {
		case level > 0 && level == len(e.levels)-1 && b.items == 1:
			return e.trim(b.chunk.Refs[0].Address)
		case b.items > 0:
			if err := e.endNode(level); err != nil {
				return Map{}, err
			}
		}
	}
	return Open(e.store, chunks.Address{}), nil
}

var errFinished = errors.New("the editor has finished")

func (e *Editor) release() {
	if e.memory == nil {
		return
	}
	for _, b := range e.levels {
		b.reset()
	}
	e.memory.path = e.old.path
	if len(e.levels) > len(e.memory.levels) {
		e.memory.levels = e.levels
	}
	editorMemories.Put(e.memory)
	e.memory, e.old, e.levels = nil, nil, nil
}

// trim returns the map below root without the nodes of one child at its top.
// Deleting all but the last subtree leaves those.
func (e *Editor) trim(root chunks.Address) (Map, error) {
	for {
		n, err := readNode(e.ctx, e.store, root, anyLevel)
		if err != nil {
			return Map{}, err
		}
		if n.level == 0 || len(n.refs) > 1 {
			return Open(e.store, root), nil
		}
		root = n.refs[0].Address
	}
}

// canTakeWhole reports whether the old map's next subtree can be copied without looking into it.
// That is so if the new map has just ended a node at each of its levels, for then it would be built
// alike. The last subtree ended only because the map did, so it goes whole only if nothing follows it.
func (e *Editor) canTakeWhole(level int, nothingFollows bool) bool {
	return e.emptyBelow(level) && (nothingFollows || !e.old.atLast())
}
