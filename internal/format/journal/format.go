// Package journal is the log of a store's small transactions.
//
//	mark | transaction | transaction | ...
//
// The mark is the length last synced. It is written after each sync, so it may
// lag or be torn, and a reader then does without it. A transaction is a header
// (its length, the length synced when it was written, two checksums) and a body
// (roots and records).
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
	refSize     = 1 + addressSize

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

func (s salt) encodeMark(synced int64) []byte {
	return wire.Seal(binary.LittleEndian.AppendUint64(nil, uint64(synced)), 0, uint32(s))
}

func (s salt) decodeMark(sealed []byte) (synced int64) {
	if b, ok := wire.Unseal(sealed, uint32(s)); ok {
		return int64(binary.LittleEndian.Uint64(b))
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

// encode returns a transaction with room for its header.
func encode(roots manifest.Roots, records []record.Record) []byte {
	size := headerSize + 2*addressSize + 2*binary.MaxVarintLen64
	for i := range records {
		size += records[i].Size() + record.EntrySize + addressSize
	}
	b := binary.AppendUvarint(make([]byte, headerSize, size), roots.Sequence)
	b = append(append(b, roots.Committed[:]...), roots.Working[:]...)
	b = binary.AppendUvarint(b, uint64(len(records)))
	var scratch []byte
	for _, r := range records {
		scratch = r.Compress(scratch[:0], record.Snappy, nil)
		if b = append(b, r.Address[:]...); r.IsDelta() {
			b = wire.AppendBytes(append(append(b, byte(r.Kind)|deltaFlag, byte(r.Codec)), r.Base[:]...), r.Script)
		} else {
			b = append(b, byte(r.Kind), byte(r.Codec))
		}
		b = binary.AppendUvarint(b, uint64(len(r.Refs)))
		for i := range r.Refs {
			var expirable byte
			if r.Refs[i].Expirable {
				expirable = 1
			}
			b = append(append(b, expirable), r.Refs[i].Address[:]...)
		}
		b = wire.AppendBytes(b, r.Data)
	}
	return b
}

// An item is a record that still points into its transaction.
type item struct {
	address    chunks.Address
	kind       record.Kind
	codec      record.Codec
	refs, data []byte

	base   chunks.Address
	script []byte
}

const minItemSize = addressSize + 4

func readItem(in *wire.Reader) item {
	address, kind := in.Address(), in.Byte()
	it := item{address: address, kind: record.Kind(kind &^ deltaFlag), codec: record.Codec(in.Byte())}
	if kind&deltaFlag != 0 {
		if it.base, it.script = in.Address(), in.Bytes(); len(it.script) == 0 || it.kind == record.Expiry {
			in.Fail()
		}
	}
	it.refs = in.Take(uint64(in.Count(refSize) * refSize))
	it.data = in.Bytes()
	// A delta may copy all of its references.
	inner := len(it.refs) > 0 || it.kind == record.Inner && it.script != nil
	if it.kind > record.Expiry || it.codec > record.Snappy || (it.kind == record.Inner) != inner {
		in.Fail()
	}
	return it
}

// decode checks a transaction's body, and appends the bytes of each of its items.
func decode(items [][]byte, body []byte) (manifest.Roots, [][]byte, bool) {
	in := wire.NewReader(body)
	roots := manifest.Roots{Sequence: in.Uvarint(), Committed: in.Address(), Working: in.Address()}
	for range in.Count(minItemSize) {
		start := len(body) - in.Len()
		readItem(&in)
		items = append(items, body[start:len(body)-in.Len()])
	}
	return roots, items, in.Done()
}
