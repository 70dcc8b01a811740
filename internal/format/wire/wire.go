// Package wire reads and writes the varints, strings and checksums that all of
// gcgen's formats are made of.
package wire

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/gcgen/gcgen/chunks"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum continues the CRC-32C seed over data.
func Checksum(seed uint32, data []byte) uint32 { return crc32.Update(seed, castagnoli, data) }

// ChecksumSize is the size of the checksum that Seal appends.
const ChecksumSize = 4

// Seal appends the checksum of buf[from:] to buf.
func Seal(buf []byte, from int, seed uint32) []byte {
	return binary.LittleEndian.AppendUint32(buf, Checksum(seed, buf[from:]))
}

// Unseal returns what Seal was given, and whether its checksum holds.
func Unseal(sealed []byte, seed uint32) ([]byte, bool) {
	n := len(sealed) - ChecksumSize
	if n < 0 || Checksum(seed, sealed[:n]) != binary.LittleEndian.Uint32(sealed[n:]) {
		return nil, false
	}
	return sealed[:n:n], true
}

// AppendBytes appends the length of b as a varint, then b.
func AppendBytes[T string | []byte](buf []byte, b T) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(b))), b...)
}

// A Reader takes fields off the front of untrusted bytes. After a field that
// does not fit, it returns zero values and Failed reports true, so a decoder
// checks once, at its end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader of data. Slices that it returns point into data.
func NewReader(data []byte) Reader { return Reader{rest: data} }

// Fail records that the data makes no sense.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Failed reports whether any field did not fit.
func (r *Reader) Failed() bool { return r.failed }

// Done reports whether all fields fitted, with no byte to spare.
func (r *Reader) Done() bool { return !r.failed && len(r.rest) == 0 }

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Uvarint reads an unsigned varint.
func (r *Reader) Uvarint() uint64 {
	if len(r.rest) > 0 && r.rest[0] < 0x80 {
		v := r.rest[0]
		r.rest = r.rest[1:]
		return uint64(v)
	}
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Varint reads a signed varint.
func (r *Reader) Varint() int64 {
	v := r.Uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

// Count reads the number of items that follow, each of at least itemSize bytes.
// It fails if they cannot fit, so the result is safe to allocate.
func (r *Reader) Count(itemSize int) int {
	n := r.Uvarint()
	if n > uint64(len(r.rest)/itemSize) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Take reads n bytes.
func (r *Reader) Take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Take(uint64(len(r.rest))) }

// Bytes reads what AppendBytes wrote.
func (r *Reader) Bytes() []byte { return r.Take(r.Uvarint()) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Address reads an address.
func (r *Reader) Address() (a chunks.Address) {
	copy(a[:], r.Take(uint64(len(a))))
	return a
}
