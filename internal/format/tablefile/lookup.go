package tablefile

import (
	"encoding/binary"
	"math/bits"

	"github.com/gcgen/gcgen/chunks"
)

// A lookup is the sorted section. An item is a big-endian number: the first bits of an address, which
// are called its prefix, and then the number of its record.
type lookup struct {
	section
	prefixBits, numberBits int
}

// wideLookupSize is the size of the usual item, which has 32 bits for each part.
const wideLookupSize = 8

// spareBits is how much longer a prefix is than a record's number, at least. An absent address
// then leads to a record at most once in 2^spareBits.
const spareBits = 4

// newLookup returns that of a file with so many records. If most are packed, the lookup is much of the
// file, and its items are as short as they can be.
func newLookup(loose, packed int) lookup {
	size, numberBits := wideLookupSize, 32
	if packed > loose {
		numberBits = bits.Len(uint(loose + packed))
		size = min((2*numberBits+spareBits+7)/8, wideLookupSize)
		numberBits = max(numberBits, 8*size-32)
	}
	return lookup{section: newSection(size, loose+packed), prefixBits: 8*size - numberBits, numberBits: numberBits}
}

func (l *lookup) prefixOf(a *chunks.Address) uint32 {
	return binary.BigEndian.Uint32(a[:]) >> (32 - l.prefixBits)
}

// split returns the parts of the item at the start of b.
func (l *lookup) split(b []byte) (prefix uint32, number int) {
	if l.itemSize == wideLookupSize {
		return binary.BigEndian.Uint32(b), int(binary.BigEndian.Uint32(b[4:]))
	}
	var item uint64
	for _, digit := range b[:l.itemSize] {
		item = item<<8 | uint64(digit)
	}
	return uint32(item >> l.numberBits), int(item & (1<<l.numberBits - 1))
}

// scale maps the prefixes evenly to the numbers below n.
func (l *lookup) scale(prefix uint32, n int) int {
	return int(uint64(prefix) * uint64(n) >> l.prefixBits)
}

// lookUp returns the parts of an item of the lookup.
func (t *Table) lookUp(at int) (prefix uint32, number int, _ error) {
	item, err := t.item(&t.lookup.section, at)
	if err != nil {
		return 0, 0, err
	}
	prefix, number = t.lookup.split(item)
	return prefix, number, nil
}

// Find implements [record.Source].
func (t *Table) Find(a chunks.Address) (int, error) { return t.find(&a, true) }

// Guess returns the number of a record whose address begins with the same four
// bytes as a, or -1. It mostly reads a sixth of the index that Find reads.
func (t *Table) Guess(a chunks.Address) (int, error) { return t.find(&a, t.lookup.prefixBits < 32) }

func (t *Table) find(a *chunks.Address, exact bool) (int, error) {
	wanted := t.lookup.prefixOf(a)
	if t.lacks(wanted) {
		return -1, nil
	}
	at, err := t.seek(wanted)
	if err != nil {
		return -1, err
	}
	for ; at < t.lookup.count; at++ {
		prefix, i, err := t.lookUp(at)
		if err != nil || prefix != wanted {
			return -1, err
		}
		if !exact {
			return i, nil
		}
		found, err := t.address(i, false)
		if err != nil {
			return -1, err
		}
		if found == *a {
			return i, nil
		}
	}
	return -1, nil
}

// Near returns the numbers of the records from the address low to high, and perhaps of some beside those.
func (t *Table) Near(low, high chunks.Address) ([]int, error) {
	at, err := t.seek(t.lookup.prefixOf(&low))
	if err != nil {
		return nil, err
	}
	var numbers []int
	for ; at < t.lookup.count; at++ {
		prefix, i, err := t.lookUp(at)
		if err != nil || prefix > t.lookup.prefixOf(&high) {
			return numbers, err
		}
		numbers = append(numbers, i)
	}
	return numbers, nil
}

// seek returns the first place in the lookup that has prefix or a greater one.
// Addresses are spread evenly, so the first page it tries is mostly the one.
func (t *Table) seek(prefix uint32) (int, error) {
	l := &t.lookup
	low, high, guess := 0, l.count, l.scale(prefix, l.count)
	for low < high {
		n := min(max(guess, low), high-1) / l.perPage
		items, err := t.page(&l.section, n)
		if err != nil {
			return 0, err
		}
		prefixAt := func(i int) uint32 {
			prefix, _ := l.split(items[i*l.itemSize:])
			return prefix
		}
		first, count := n*l.perPage, len(items)/l.itemSize
		switch i := l.searchPage(items, prefix, min(max(guess-first, 0), count-1)); i {
		case 0:
			high = first
			guess = first - l.scale(prefixAt(0)-prefix, l.count)
		case count:
			low = first + count
			guess = low + l.scale(prefix-prefixAt(count-1), l.count)
		default:
			return first + i, nil
		}
	}
	return low, nil
}

// searchPage returns the first item of a page that has prefix or a greater one. It goes by the even spread of
// addresses, from a guess. Each step of a binary search would wait for memory.
func (l *lookup) searchPage(items []byte, prefix uint32, guess int) int {
	count := len(items) / l.itemSize
	found, _ := l.split(items[guess*l.itemSize:])
	at := guess + l.scale(prefix, l.count) - l.scale(found, l.count)
	at = min(max(at, 0), count)
	for ; at > 0; at-- {
		if before, _ := l.split(items[(at-1)*l.itemSize:]); before < prefix {
			break
		}
	}
	for ; at < count; at++ {
		if here, _ := l.split(items[at*l.itemSize:]); here >= prefix {
			break
		}
	}
	return at
}
