package delta

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/chunks"
)

// A matcher finds the runs that two lists of items share.
type matcher[T comparable] struct {
	common func(a, b []T) int // how many items both begin with
	equal  func(a, b []T) bool
	hash   func(s []T) uint64   // of the first window items
	search func(s, run []T) int // where a run first is, or -1

	window   int // the shortest run worth a move
	minRun   int // the shortest that needs none
	patience int // how many items must differ in place before the index is worth making
	near     int // how far from its place a run is looked for before that
	stride   int // one window of the base in so many is indexed
}

const golden = 0x9e3779b97f4a7c15

var byteMatcher = matcher[byte]{
	window: 12, minRun: 5, stride: 4, patience: 25, near: 16, search: bytes.Index, equal: bytes.Equal,
	common: func(a, b []byte) (n int) {
		const stretch = 64
		for n+stretch <= min(len(a), len(b)) && bytes.Equal(a[n:n+stretch], b[n:n+stretch]) {
			n += stretch
		}
		for ; n+8 <= min(len(a), len(b)); n += 8 {
			if x := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); x != 0 {
				return n + bits.TrailingZeros64(x)/8
			}
		}
		return n + common(a[n:], b[n:])
	},
	hash: func(s []byte) uint64 {
		return (binary.LittleEndian.Uint64(s)*golden + binary.LittleEndian.Uint64(s[4:])) * golden
	},
}

var refMatcher = matcher[chunks.Ref]{
	window: 1, minRun: 1, stride: 1, patience: 3, common: common[chunks.Ref], equal: slices.Equal[[]chunks.Ref],
	hash: func(s []chunks.Ref) uint64 { return binary.LittleEndian.Uint64(s[0].Address[:]) * golden },
}

func common[T comparable](a, b []T) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// shareRun reports whether a and b begin with the same n items.
func shareRun[T comparable](a, b []T, n int) bool {
	return len(a) >= n && len(b) >= n && slices.Equal(a[:n], b[:n])
}

// An index has, for the hash of a window, where in the base one such begins.
type index struct {
	slots []int32
	shift int
}

var indexes = sync.Pool{New: func() any { return new(index) }}

func (m *matcher[T]) index(base []T) *index {
	x := indexes.Get().(*index)
	size := bits.Len(uint(2*len(base)/m.stride + 1))
	x.slots = append(x.slots[:0], make([]int32, 1<<size)...)
	x.shift = 64 - size
	for at := 0; at+m.window <= len(base); at += m.stride {
		x.slots[m.hash(base[at:])>>x.shift] = int32(at)
	}
	return x
}

// findNear looks for the start of rest around a place in the base. An edit that has made a value
// a little longer or shorter leaves it there.
func (m *matcher[T]) findNear(base, rest []T, place, missed int) int {
	// What lies between two tries is found from the later one, by going back.
	if m.near == 0 || missed == 0 || missed%m.window != 0 {
		return -1
	}
	low, high := min(max(place-m.near, 0), len(base)), min(place+m.near+m.window, len(base))
	if at := m.search(base[low:high], rest[:m.window]); at >= 0 {
		return low + at
	}
	return -1
}

// match calls step for each step from base to target. It gives up once those would
// insert more than budget items.
func (m *matcher[T]) match(base, target []T, budget int, step func(copied int, inserted []T, moved int)) bool {
	var x *index
	defer func() {
		if x != nil {
			indexes.Put(x)
		}
	}()
	// find returns where in the base the target goes on from i, or -1. It looks first
	// where an edit in place would leave it, and then where the last edit would.
	find := func(i, inPlace, missed int) int {
		rest := target[i:]
		if inPlace < len(base) && base[inPlace] == rest[0] && shareRun(base[inPlace:], rest, m.minRun) {
			return inPlace
		}
		if tail := len(base) - len(rest); tail >= 0 && base[tail] == rest[0] && m.equal(base[tail:], rest) {
			return tail
		}
		if len(rest) < m.window {
			return -1
		}
		if missed < min(m.patience, budget/2) {
			return m.findNear(base, rest, inPlace, missed)
		}
		if x == nil {
			x = m.index(base)
		}
		if from := int(x.slots[m.hash(rest)>>x.shift]); shareRun(base[from:], rest, m.window) {
			return from
		}
		return -1
	}

	copied := m.common(base, target)
	at, i := copied, copied
	for i < len(target) {
		start, from := i, len(base)
		for ; i < len(target); i++ {
			if found := find(i, at+i-start, i-start); found >= 0 {
				from = found
				break
			}
			if i-start >= budget {
				return false
			}
		}
		for i > start && from > 0 && base[from-1] == target[i-1] {
			i, from = i-1, from-1
		}
		step(copied, target[start:i], from-at)
		budget = budget - (i - start)
		copied = m.common(base[from:], target[i:])
		at, i = from+copied, i+copied
	}
	if at != len(base) {
		step(copied, nil, len(base)-at)
	}
	return true
}
