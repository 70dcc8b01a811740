// Package journal is the log of a store's small transactions.
//
//	mark | transaction | transaction | ... | zeros
//
// The mark is the length last synced, and a counter: the generation of the manifest, plus the
// bytes that have been acknowledged without a sync. It is written for each acknowledgement
// and before each new manifest, so a reader that finds it unchanged has missed nothing.
// After a crash it may lag or be torn, and a reader then does without it.
// A transaction is a header (its length, the length synced when it was written, two
// checksums) and a body (roots and records).
//
// A crash may leave anything in the bytes after the last sync, so a bad
// transaction there is a torn tail, and the journal ends before it. If the mark
// or any later header says that its bytes had been synced, it is damage.
//
// A journal is small, and is held in memory whole.
package journal

import (
	"encoding/binary"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/wire"
)

const (
	markSize    = 8 + wire.ChecksumSize
	headerSize  = 4 + 4 + 4 + wire.ChecksumSize
	addressSize = len(chunks.Address{})

	// deltaFlag, in the byte of a record's kind, says that a base and a script follow.
	deltaFlag = 0x80

	// EmptySize is the size of a new journal.
	EmptySize = markSize

	// MaxSize is the most that a journal may be allowed to hold.
	MaxSize = 1 << 30
)

// A salt seeds the checksums of one journal, so that neither a stale disk block
// nor a payload can pass for a header.
type salt uint32

func (s salt) encodeMark(synced int64, counter uint64) []byte {
	return wire.Seal(binary.LittleEndian.AppendUint64(nil, counter<<32|uint64(synced)), 0, uint32(s))
}

func (s salt) decodeMark(sealed []byte) (synced int64) {
	if b, ok := wire.Unseal(sealed, uint32(s)); ok {
		return int64(binary.LittleEndian.Uint32(b))
	}
	return 0
}

type header struct {
	length   int64 // of the body
	synced   int64
	checksum uint32 // of the body
}

// putHeader fills in the header at the front of a transaction that goes at offset.
func (s salt) putHeader(txn []byte, offset, synced int64) {
	b := binary.LittleEndian.AppendUint32(txn[:0], uint32(len(txn)-headerSize))
	b = binary.LittleEndian.AppendUint32(b, uint32(synced))
	b = binary.LittleEndian.AppendUint32(b, wire.Checksum(0, txn[headerSize:]))
	wire.Seal(b, 0, uint32(s)+uint32(offset))
}

// header reads the header at the front of data, which lies at offset.
func (s salt) header(data []byte, offset int64) (header, bool) {
	if len(data) < headerSize {
		return header{}, false
	}
	field := func(i int) uint32 { return binary.LittleEndian.Uint32(data[4*i:]) }
	h := header{length: int64(field(0)), synced: int64(field(1)), checksum: field(2)}
	if h.length == 0 || h.synced > offset {
		return header{}, false
	}
	_, ok := wire.Unseal(data[:headerSize], uint32(s)+uint32(offset))
	return h, ok
}

// A stored reference is a varint with these low bits. Most lead to an earlier record of
// the journal, and the other bits say how many records back. The others have an address.
const expirableBit, earlierBit, refFlagBits = 1, 2, 2

// encode returns the transaction that follows v, with room for its header.
func encode(v *View, roots manifest.Roots, records *record.List) []byte {
	b := make([]byte, headerSize, headerSize+2*addressSize+2*binary.MaxVarintLen64+int(records.Size()))
	b = binary.AppendUvarint(b, roots.Sequence)
	b = append(append(b, roots.Committed[:]...), roots.Working[:]...)
	b = binary.AppendUvarint(b, uint64(records.Len()))
	var scratch []byte
	for i, r := range records.Records() {
		appendRef := func(ref chunks.Ref) {
			var flags uint64
			if ref.Expirable {
				flags = expirableBit
			}
			if n, _ := v.Find(ref.Address); n >= 0 {
				b = binary.AppendUvarint(b, uint64(v.Len()+i-n)<<refFlagBits|earlierBit|flags)
			} else if n, _ := records.Find(ref.Address); n >= 0 && n < i {
				b = binary.AppendUvarint(b, uint64(i-n)<<refFlagBits|earlierBit|flags)
			} else {
				b = append(append(b, byte(flags)), ref.Address[:]...)
			}
		}
		scratch = r.Compress(scratch[:0], record.Snappy, nil)
		b = append(b, r.Address[:]...)
		if r.IsDelta() {
			b = append(b, byte(r.Kind)|deltaFlag, byte(r.Codec))
			appendRef(chunks.Ref{Address: r.Base})
			b = wire.AppendBytes(b, r.Script)
		} else {
			b = append(b, byte(r.Kind), byte(r.Codec))
		}
		b = binary.AppendUvarint(b, uint64(len(r.Refs)))
		for _, ref := range r.Refs {
			appendRef(ref)
		}
		b = wire.AppendBytes(b, r.Data)
	}
	return b
}

const minItemSize = addressSize + 4

// readRef returns the bytes of the address that a reference leads to.
func readRef(in *wire.Reader, earlier [][]byte) (address []byte, expirable bool) {
	stored := in.Uvarint()
	if back := stored >> refFlagBits; stored&earlierBit == 0 && back == 0 {
		address = in.Take(uint64(addressSize))
	} else if stored&earlierBit != 0 && back-1 < uint64(len(earlier)) {
		address = earlier[len(earlier)-int(back)]
	} else {
		in.Fail()
	}
	return address, stored&expirableBit != 0
}

// readItem reads the record that follows the earlier ones. The result points into its
// transaction. It has its references only if there is a buffer for them.
func readItem(in *wire.Reader, earlier [][]byte, buf *record.Buffer) record.Record {
	address, kind := in.Address(), in.Byte()
	r := record.Record{Address: address, Kind: record.Kind(kind &^ deltaFlag), Codec: record.Codec(in.Byte())}
	if kind&deltaFlag != 0 {
		base, _ := readRef(in, earlier)
		copy(r.Base[:], base)
		r.Script = in.Bytes()
		if r.Kind == record.Expiry || len(r.Script) == 0 {
			in.Fail()
		}
	}
	refs := in.Count(1)
	if buf != nil {
		r.Refs = buf.Refs[:0]
	}
	for range refs {
		address, expirable := readRef(in, earlier)
		if buf != nil {
			r.Refs = append(r.Refs, chunks.Ref{Address: chunks.Address(address), Expirable: expirable})
			buf.Refs = r.Refs
		}
	}
	r.Data = in.Bytes()
	// A delta may copy all of its references.
	inner := refs > 0 || r.Kind == record.Inner && r.IsDelta()
	if r.Kind > record.Expiry || r.Codec > record.Snappy || (r.Kind == record.Inner) != inner {
		in.Fail()
	}
	return r
}

// decode checks a transaction's body, and appends the bytes of each of its items.
func decode(items [][]byte, body []byte) (manifest.Roots, [][]byte, bool) {
	in := wire.NewReader(body)
	roots := manifest.Roots{Sequence: in.Uvarint(), Committed: in.Address(), Working: in.Address()}
	for n := in.Count(minItemSize); n > 0 && !in.Failed(); n-- {
		start := len(body) - in.Len()
		readItem(&in, items, nil)
		items = append(items, body[start:len(body)-in.Len()])
	}
	return roots, items, in.Done()
}
