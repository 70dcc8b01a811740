package catalog

import (
	"bytes"
	"slices"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/overflow"
)

// reads are what a transaction has learned of the stored catalog. Reading its own
// writes teaches it nothing. The nil reads, and the nil mapReads, note nothing.
type reads struct {
	pool  *overflow.Pool
	maps  map[string]*mapReads // those whose kind and metadata it has seen
	lists map[string]bool      // by kind
	all   bool
}

func newReads(pool *overflow.Pool) *reads {
	return &reads{pool: pool, maps: map[string]*mapReads{}, lists: map[string]bool{}}
}

func (r *reads) of(name string) *mapReads {
	if r == nil {
		return nil
	}
	r.maps[name] = &mapReads{keys: r.pool.NewSet(), ranges: r.pool.NewSet(), ranks: r.pool.NewSet()}
	return r.maps[name]
}

func (r *reads) noteList(kind string) {
	if r != nil {
		r.lists[kind] = true
	}
}

func (r *reads) noteAll() {
	if r != nil {
		r.all = true
	}
}

// mapReads are the reads of one map. Its keys and ranges overflow as edits do.
type mapReads struct {
	keys   *overflow.Set
	ranges *overflow.Set // from a start to its furthest end
	ranks  *overflow.Set // it has seen how many entries lie below each of these keys
	scans  []*scan       // under way

	whole, count bool
	least        int64 // it has seen that there are so many entries, or more
}

func (r *mapReads) noteWhole() {
	if r != nil {
		r.whole = true
	}
}

func (r *mapReads) noteCount() {
	if r != nil {
		r.count = true
	}
}

// noteMore notes whether the stored map has more than n entries. It has no fewer.
func (r *mapReads) noteMore(n int64, more bool) {
	if r != nil && more {
		r.least = max(r.least, n+1)
	} else {
		r.noteCount()
	}
}

func (r *mapReads) noteKey(key []byte) error {
	if r == nil || r.whole || len(key) > prolly.MaxKeySize {
		return nil
	}
	return r.keys.Add(edit{Key: bytes.Clone(key), Op: overflow.Put})
}

func (r *mapReads) noteRank(key []byte) error {
	if r == nil || r.whole {
		return nil
	}
	return r.ranks.Add(edit{Key: bytes.Clone(asBound(key)), Op: overflow.Put})
}

// asBound shortens a key that is only compared with others. None of those is longer than the
// limit, so one more byte says it all.
func asBound(key []byte) []byte { return key[:min(len(key), prolly.MaxKeySize+1)] }

// An end is where a range stops: a zero byte and the first key past it, or endless.
// Ends compare as bytes.
var endless = []byte{1}

func endAt(key []byte) []byte {
	if key == nil {
		return endless
	}
	return append([]byte{0}, key...)
}

// A scan has read its range only as far as it has come.
type scan struct {
	prolly.Range
	last          []byte
	begun, passed bool
}

func (s *scan) reach(key []byte) { s.last, s.begun = key, true }
func (s *scan) finish()          { s.begun, s.passed = true, true }

func (r *mapReads) beginScan(keys prolly.Range) *scan {
	s := &scan{Range: keys}
	if r != nil {
		r.scans = append(r.scans, s)
	}
	return s
}

func (r *mapReads) endScan(s *scan) error {
	if r == nil {
		return nil
	}
	r.scans = slices.DeleteFunc(r.scans, func(other *scan) bool { return other == s })
	return r.noteScan(s)
}

func (r *mapReads) noteScan(s *scan) error {
	start, end := s.Start, endAt(s.End)
	switch {
	case r.whole || !s.begun:
		return nil
	case s.passed:
	case s.Reverse:
		start = s.last
	default:
		end = endAt(append(slices.Clip(s.last), 0))
	}
	start = asBound(start)
	known, err := r.ranges.Get(start)
	if err != nil || bytes.Compare(known.Value, end) >= 0 {
		return err
	}
	return r.ranges.Add(edit{Key: bytes.Clone(start), Value: end, Op: overflow.Put})
}
