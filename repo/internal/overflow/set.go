package overflow

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/google/btree"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// ErrClosed means that a Pool is used after it was closed.
var ErrClosed = fmt.Errorf("the working set is %w", store.ErrClosed)

// An Op is what an edit does to its key.
type Op uint8

// The ops. An edit with None takes back the one before it.
const (
	None Op = iota
	Put
	Delete
)

// An Edit is the last thing that was done to a key.
type Edit struct {
	Key, Value []byte
	Link       *chunks.Address // or nil
	Op         Op
}

// size is the memory that a buffered edit takes.
func (e *Edit) size() int64 {
	const overhead = 112
	return int64(len(e.Key) + len(e.Value) + overhead)
}

// A Pool is the memory and the database that some Sets share. It and they are for
// one goroutine, but any may close it.
type Pool struct {
	Space  scratch.Space
	Memory int64 // bytes

	buffered int64
	holders  []*Set // those that have a buffer
	writing  []*Set // those whose last buffer is on its way to the database
	prefixes uint64

	mu     sync.Mutex
	db     *DB // nil until it is needed
	closed bool
}

// Close removes what has overflowed.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.db != nil && !p.closed {
		p.db.Close()
	}
	p.closed = true
}

// makeRoom moves all buffers to the database, if they have outgrown the memory.
func (p *Pool) makeRoom() (err error) {
	budget := p.Memory
	if p.db != nil {
		budget /= 4 // As much is being written, and the rest is for building and reading tables.
	}
	if p.Space.InMemory || p.buffered <= budget {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return ErrClosed
	}
	if p.db == nil {
		p.db, err = Open(p.Space)
		if err != nil {
			return err
		}
	}
	var runs []Run
	written := p.writing
	for _, s := range p.holders {
		if s.buffer == nil {
			continue
		}
		if s.prefix == nil {
			p.prefixes++
			s.prefix = append(binary.AppendUvarint(nil, p.prefixes), 0)
		}
		runs = append(runs, Run{s.prefix, editsOf(s.buffer)})
	}
	slices.SortFunc(runs, func(a, b Run) int { return bytes.Compare(a.Prefix, b.Prefix) })
	// A Set that was released and then used again is among the holders twice.
	runs = slices.CompactFunc(runs, func(a, b Run) bool { return bytes.Equal(a.Prefix, b.Prefix) })
	if err := p.db.Write(runs); err != nil {
		return err
	}
	for _, s := range written {
		s.writing = nil
	}
	for _, s := range p.holders {
		s.writing = cmp.Or(s.buffer, s.writing)
		s.Release()
	}
	p.writing, p.holders = p.holders, nil
	return nil
}

// A slot is an edit in a buffer. The first bytes of its key decide most comparisons.
type slot struct {
	first uint64
	*Edit
}

func slotOf(e Edit) slot {
	var first [8]byte
	copy(first[:], e.Key)
	return slot{binary.BigEndian.Uint64(first[:]), &e}
}

func (s slot) less(t slot) bool {
	return s.first < t.first || s.first == t.first && bytes.Compare(s.Key, t.Key) < 0
}

// A Set is the edits of one map: the latest in memory, over those that have
// overflowed. A nil Set is empty, and can be read.
type Set struct {
	pool     *Pool
	buffer   *btree.BTreeG[slot]
	buffered int64
	writing  *btree.BTreeG[slot] // the buffer before it, until the database has that
	prefix   []byte              // in the database, if it has any edits there
}

// Buffered returns how many of the edits are in memory.
func (s *Set) Buffered() int {
	if s.buffer == nil {
		return 0
	}
	return s.buffer.Len()
}

// Overflowed reports whether any edit has left memory.
func (s *Set) Overflowed() bool { return s.prefix != nil }

// BufferedKeys returns the keys of the edits in memory, in order.
func (s *Set) BufferedKeys() (keys [][]byte) {
	for e := range editsOf(s.buffer) {
		keys = append(keys, e.Key)
	}
	return keys
}

func editsOf(buffer *btree.BTreeG[slot]) iter.Seq[Edit] {
	return func(yield func(Edit) bool) { buffer.Ascend(func(s slot) bool { return yield(*s.Edit) }) }
}

// NewSet returns an empty Set.
func (p *Pool) NewSet() *Set { return &Set{pool: p} }

// Release gives back the memory of a Set that is no longer needed.
func (s *Set) Release() {
	if s != nil {
		s.pool.buffered -= s.buffered
		s.buffer, s.buffered = nil, 0
	}
}

// Add makes e the edit of its key, and keeps its memory.
func (s *Set) Add(e Edit) error {
	if s.buffer == nil {
		s.buffer = btree.NewG(32, slot.less)
		s.pool.holders = append(s.pool.holders, s)
	}
	size := e.size()
	if old, replaced := s.buffer.ReplaceOrInsert(slotOf(e)); replaced {
		size -= old.size()
	}
	s.buffered, s.pool.buffered = s.buffered+size, s.pool.buffered+size
	return s.pool.makeRoom()
}

// Get returns the edit of key, whose Op is None if there is none.
func (s *Set) Get(key []byte) (Edit, error) {
	if s == nil {
		return Edit{Key: key}, nil
	}
	for _, buffer := range [...]*btree.BTreeG[slot]{s.buffer, s.writing} {
		if buffer == nil {
			continue
		}
		if e, ok := buffer.Get(slotOf(Edit{Key: key})); ok {
			return *e.Edit, nil
		}
	}
	if s.prefix != nil {
		return s.pool.db.Get(s.prefix, key)
	}
	return Edit{Key: key}, nil
}

// Scan yields the edits in r as they are when it starts. Without values, it may
// leave out those.
func (s *Set) Scan(r prolly.Range, values bool) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		if s == nil || s.buffer == nil && s.prefix == nil {
			return
		}
		from := r.Start
		if r.Reverse {
			from = r.End
		}
		var spilled, buffered iter.Seq2[Edit, error]
		if s.prefix != nil {
			spilled = within(r, s.pool.db.Scan(s.prefix, from, r.Reverse, values))
		}
		if s.buffer != nil {
			buffered = within(r, scanBuffer(s.buffer.Clone(), from, r.Reverse))
		}
		for e, err := range Overlay(spilled, buffered, r.Reverse) {
			if (e.Op != None || err != nil) && !yield(e, err) {
				return
			}
		}
	}
}

func scanBuffer(buffer *btree.BTreeG[slot], from []byte, reverse bool) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		each := func(s slot) bool { return yield(*s.Edit, nil) }
		switch {
		case !reverse:
			buffer.AscendGreaterOrEqual(slotOf(Edit{Key: from}), each)
		case from == nil:
			buffer.Descend(each)
		default:
			buffer.DescendLessOrEqual(slotOf(Edit{Key: from}), each)
		}
	}
}

// within cuts edits that begin at one bound of r down to r.
func within(r prolly.Range, edits iter.Seq2[Edit, error]) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		for e, err := range edits {
			below, above := bytes.Compare(e.Key, r.Start) < 0, r.End != nil && bytes.Compare(e.Key, r.End) >= 0
			if err == nil && above && r.Reverse {
				continue
			}
			pastEnd := err == nil && (below || above)
			if pastEnd || !yield(e, err) {
				return
			}
		}
	}
}

// Overlay merges two sorted runs, either of which may be nil. For a key in both,
// the upper wins.
func Overlay(lower, upper iter.Seq2[Edit, error], reverse bool) iter.Seq2[Edit, error] {
	if lower == nil {
		return upper
	}
	if upper == nil {
		return lower
	}
	direction := 1
	if reverse {
		direction = -1
	}
	return func(yield func(Edit, error) bool) {
		next, stop := iter.Pull2(upper)
		defer stop()
		up, upErr, more := next()
		for low, err := range lower {
			hidden := false
			for ; err == nil && upErr == nil && more && direction*bytes.Compare(up.Key, low.Key) <= 0; up, upErr, more = next() {
				hidden = bytes.Equal(up.Key, low.Key)
				if !yield(up, nil) {
					return
				}
			}
			if err = errors.Join(err, upErr); err != nil {
				yield(Edit{}, err)
				return
			}
			if !hidden && !yield(low, nil) {
				return
			}
		}
		for more && yield(up, upErr) && upErr == nil {
			up, upErr, more = next()
		}
	}
}
