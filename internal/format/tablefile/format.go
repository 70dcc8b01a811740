// Package tablefile reads and writes table files: immutable, checksummed runs
// of records with an index that is searched in place.
//
//	records | blocks | dictionaries | index | directories | footer
//
// A record is loose or packed. A loose one is a codec, the script of a delta, the references if there are any, the
// payload as stored, and a checksum seeded with the record's address. A reference is the number
// of an entry in this file or of an external address, so it takes a byte or two.
//
// The index has sections, which are arrays cut into checksummed pages. An entry gives
// a record's address, place and kind, in file order. The lookup lists the first
// four bytes of each address with its entry, sorted. The externals are the
// addresses that records refer to in other files. The bases give the base of each
// delta, so that finding what rests on a chunk reads no record.
//
// Packed records are numbered after the loose ones. Their payloads are compressed together, in blocks, and
// of each the index has only the address. block.go has the rest.
//
// A [Table] is safe for concurrent use; a [Writer] is not. docs/formats.md has
// the layout byte by byte.
package tablefile

import (
	"encoding/binary"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/wire"
)

const (
	// The magic ends in the digit of the file's format.
	magic = "gcgen.t3"

	addressSize = len(chunks.Address{})
	entrySize   = addressSize + 8
	baseSize    = 8
	footerSize  = 8 + 5*4 + 3*8 + 3*4 + 1 + len(magic) + wire.ChecksumSize // earlier formats have less

	offsetBits, lengthBits, kindBits = 36, 26, 2

	// deltaBit is the top bit of an entry's length, which no record reaches.
	deltaBit = 1 << (lengthBits - 1)

	// MaxSize is the size at which a writer must start another file.
	MaxSize = 1 << (offsetBits - 1)

	// firstDictCodec is the stored codec of zstd with the file's first dictionary.
	firstDictCodec = uint64(record.Zstd) + 1

	// The low bits of a stored reference. The rest is the distance from the
	// last reference of its sort.
	expirableBit, externalBit, refFlagBits = 1, 2, 2
)

// An entry places one record.
type entry struct {
	address chunks.Address
	offset  int64
	length  int
	kind    record.Kind
	delta   bool
}

func (e *entry) append(buf []byte) []byte {
	packed := (uint64(e.offset)<<lengthBits|uint64(e.length))<<kindBits | uint64(e.kind)
	if e.delta {
		packed |= deltaBit << kindBits
	}
	return binary.LittleEndian.AppendUint64(append(buf, e.address[:]...), packed)
}

func isDeltaEntry(b []byte) bool {
	return binary.LittleEndian.Uint64(b[addressSize:])>>kindBits&deltaBit != 0
}

func decodeEntry(b []byte) entry {
	packed := binary.LittleEndian.Uint64(b[addressSize:])
	return entry{
		address: chunks.Address(b),
		offset:  int64(packed >> (lengthBits + kindBits)),
		length:  int(packed >> kindBits & (deltaBit - 1)),
		delta:   isDeltaEntry(b),
		kind:    record.Kind(packed & (1<<kindBits - 1)),
	}
}

// A cursor is the last entry and the last external that some references have named. Each reference
// is stored as its distance from the one of its sort.
type cursor struct{ internal, external int }

// moveTo returns the stored form of a reference to an entry or an external.
func (c *cursor) moveTo(n int, external bool) uint64 {
	last, flags := &c.internal, uint64(0)
	if external {
		last, flags = &c.external, externalBit
	}
	distance := int64(n - *last)
	*last = n
	return uint64(distance<<1^distance>>63)<<refFlagBits | flags
}

// follow is the reverse of moveTo.
func (c *cursor) follow(stored uint64) (n int, external bool) {
	last := &c.internal
	external = stored&externalBit != 0
	if external {
		last = &c.external
	}
	zigzag := stored >> refFlagBits
	*last += int(zigzag>>1) ^ -int(zigzag&1)
	return *last, external
}

// layOut places the index sections after the dictionaries, and returns the size
// of the whole file.
func (t *Table) layOut() int64 {
	at := t.recordBytes + t.dictBytes
	for _, s := range t.sections() {
		s.offset = at
		at += s.size()
	}
	t.directoryOffset = at
	return at + t.directoryBytes + int64(t.size())
}

func (t *Table) sections() []*section {
	return []*section{&t.entries, &t.lookup.section, &t.externals, &t.bases, &t.addresses, &t.blocks}
}
