package tablefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/wire"
)

// A Table reads one table file. It is a [record.Source].
type Table struct {
	footer
	name string
	id   uint64
	file io.ReaderAt

	entries, lookup, externals section
	dicts                      atomic.Pointer[[]*record.Dict] // read on first use
	filter                     filter
}

func newTable(name string, file io.ReaderAt, f footer) *Table {
	return &Table{
		footer: f, name: name, id: tablesOpened.Add(1), file: file,
		entries:   newSection(entrySize, f.count),
		lookup:    newSection(lookupSize, f.count),
		externals: newSection(addressSize, f.externalCount),
	}
}

// Open reads the footer of the table file that has size bytes in file. Errors
// call it name.
func Open(name string, file io.ReaderAt, size int64) (*Table, error) {
	t := &Table{name: name, file: file}
	if size < int64(footerSize) {
		return nil, t.damaged("it is cut short")
	}
	sealed := make([]byte, footerSize)
	if err := t.readAt(sealed, size-int64(footerSize)); err != nil {
		return nil, err
	}
	f, ok := decodeFooter(sealed)
	if t = newTable(name, file, f); !ok || t.layOut() != size {
		return nil, t.damaged("its footer is wrong")
	}
	return t, nil
}

func (t *Table) damaged(format string, args ...any) error {
	return fmt.Errorf("table file %s is %w: %s", t.name, chunks.ErrDamaged, fmt.Sprintf(format, args...))
}

func (t *Table) readAt(p []byte, offset int64) error {
	n, err := t.file.ReadAt(p, offset)
	if n == len(p) {
		return nil
	} else if errors.Is(err, io.EOF) {
		return t.damaged("it is cut short")
	}
	return err
}

// Len implements [record.Source].
func (t *Table) Len() int { return t.entries.count }

// Expiries returns how many of the records are expiries.
func (t *Table) Expiries() int { return t.expiries }

// Provisional reports whether the records were compressed for speed, and should
// be compressed again by whoever copies them.
func (t *Table) Provisional() bool { return t.provisional }

// IndexOffset returns where the records end. Reading any record takes only its
// own bytes and some of those from here on.
func (t *Table) IndexOffset() int64 { return t.recordBytes }

func (t *Table) entry(i int) (entry, error) {
	b, err := t.item(&t.entries, i)
	if err != nil {
		return entry{}, err
	}
	e := decodeEntry(b)
	if e.kind > record.Expiry || e.offset+int64(e.length) > t.recordBytes {
		return entry{}, t.damaged("entry %d makes no sense", i)
	}
	return e, nil
}

// Entry implements [record.Source].
func (t *Table) Entry(i int) (record.Entry, error) {
	e, err := t.entry(i)
	return record.Entry{Address: e.address, Kind: e.kind, Size: int64(e.length + entrySize + lookupSize)}, err
}

// Span returns where record i lies in the file.
func (t *Table) Span(i int) (offset int64, length int, err error) {
	e, err := t.entry(i)
	return e.offset, e.length, err
}

// Find implements [record.Source].
func (t *Table) Find(a chunks.Address) (int, error) {
	prefix := prefixOf(a[:])
	at, err := t.search(prefix)
	for ; err == nil && at < t.lookup.count; at++ {
		var item []byte
		if item, err = t.item(&t.lookup, at); err != nil || prefixOf(item) != prefix {
			break
		}
		i := int(binary.BigEndian.Uint32(item[4:]))
		if item, err = t.item(&t.entries, i); err == nil && chunks.Address(item) == a {
			return i, nil
		}
	}
	return -1, err
}

// Guess returns the number of a record whose address begins with the same four
// bytes as a, or -1. It reads a sixth of the index that Find reads.
func (t *Table) Guess(a chunks.Address) (int, error) {
	at, err := t.search(prefixOf(a[:]))
	if err != nil || at == t.lookup.count {
		return -1, err
	}
	item, err := t.item(&t.lookup, at)
	if err != nil || prefixOf(item) != prefixOf(a[:]) {
		return -1, err
	}
	return int(binary.BigEndian.Uint32(item[4:])), nil
}

// search returns the first place in the lookup that has prefix, if any has.
// Addresses are spread evenly, so the first page it tries is mostly the one.
func (t *Table) search(prefix uint32) (int, error) {
	s := &t.lookup
	if t.lacks(prefix) {
		return s.count, nil
	}
	distance := func(from, to uint32) int { return int(uint64(to-from) * uint64(s.count) >> 32) }
	low, high, guess := 0, s.count, distance(0, prefix)
	for low < high {
		n := min(max(guess, low), high-1) / s.perPage
		items, err := t.page(s, n)
		if err != nil {
			return 0, err
		}
		first, count := n*s.perPage, len(items)/lookupSize
		switch i := sort.Search(count, func(i int) bool { return prefixOf(items[i*lookupSize:]) >= prefix }); i {
		case 0:
			high, guess = first, first-distance(prefix, prefixOf(items))
		case count:
			low = first + count
			guess = low + distance(prefixOf(items[len(items)-lookupSize:]), prefix)
		default:
			return first + i, nil
		}
	}
	return low, nil
}

// maxGuessedAhead bounds the reads of a caller who is seen to go on where the last
// read ended, as a scan of a map mostly does.
const maxGuessedAhead = 64 << 10

// Read implements [record.Source].
func (t *Table) Read(i int, buf *record.Buffer) (record.Record, error) {
	e, err := t.entry(i)
	if err != nil {
		return record.Record{}, err
	}
	at := e.offset - buf.Offset
	if buf.From != t || at < 0 || at+int64(e.length) > int64(len(buf.Data)) {
		ahead := buf.ReadAhead
		if buf.From == t && at >= 0 && at <= int64(len(buf.Data)) {
			ahead = max(ahead, min(2*len(buf.Data), maxGuessedAhead))
		}
		n := max(e.length, int(min(int64(ahead), t.recordBytes-e.offset)))
		buf.From, buf.Data, at = nil, slices.Grow(buf.Data[:0], n)[:n], 0
		if err := t.readAt(buf.Data, e.offset); err != nil {
			return record.Record{}, err
		}
		buf.From, buf.Offset = t, e.offset
	}
	return t.decode(i, e, buf.Data[at:][:e.length], buf)
}

// Decode is Read for a caller that has fetched the bytes of [Table.Span] itself.
func (t *Table) Decode(i int, sealed []byte, buf *record.Buffer) (record.Record, error) {
	e, err := t.entry(i)
	if err != nil {
		return record.Record{}, err
	}
	return t.decode(i, e, sealed, buf)
}

func (t *Table) decode(i int, e entry, sealed []byte, buf *record.Buffer) (record.Record, error) {
	body, ok := wire.Unseal(sealed, wire.Checksum(0, e.address[:]))
	if !ok {
		return record.Record{}, t.damaged("chunk %s fails its checksum", e.address.Short())
	}
	in := wire.NewReader(body)
	r := record.Record{Address: e.address, Kind: e.kind}
	var err error
	if codec := in.Uvarint(); codec < firstDictCodec {
		r.Codec = record.Codec(codec)
	} else {
		r.Codec = record.Zstd
		r.Dict, err = t.dict(codec - firstDictCodec)
	}
	if err == nil && e.kind == record.Inner {
		buf.Refs, err = t.decodeRefs(buf.Refs[:0], &in, i)
		r.Refs = buf.Refs
	}
	if r.Data = in.Rest(); err == nil && in.Failed() {
		err = t.damaged("chunk %s makes no sense", e.address.Short())
	}
	return r, err
}

func (t *Table) decodeRefs(refs []chunks.Ref, in *wire.Reader, own int) ([]chunks.Ref, error) {
	internal, external := own, 0
	for range in.Count(1) {
		stored := in.Uvarint()
		s, last := &t.entries, &internal
		if stored&externalBit != 0 {
			s, last = &t.externals, &external
		}
		zigzag := stored >> refFlagBits
		*last += int(zigzag>>1) ^ -int(zigzag&1)
		item, err := t.item(s, *last)
		if err != nil {
			return refs, err
		}
		refs = append(refs, chunks.Ref{Address: chunks.Address(item), Expirable: stored&expirableBit != 0})
	}
	return refs, nil
}

func (t *Table) dict(n uint64) (*record.Dict, error) {
	dicts, err := t.readDicts()
	if err != nil {
		return nil, err
	} else if n >= uint64(len(dicts)) {
		return nil, t.damaged("it has no dictionary %d", n)
	}
	return dicts[n], nil
}

func (t *Table) readDicts() ([]*record.Dict, error) {
	if dicts := t.dicts.Load(); dicts != nil {
		return *dicts, nil
	}
	sealed := make([]byte, t.dictBytes)
	if err := t.readAt(sealed, t.recordBytes); err != nil {
		return nil, err
	}
	body, ok := wire.Unseal(sealed, 0)
	in := wire.NewReader(body)
	var dicts []*record.Dict
	for in.Len() > 0 {
		data := in.Bytes()
		if len(data) == 0 {
			in.Fail()
		}
		dicts = append(dicts, record.NewDict(data))
	}
	if !ok || in.Failed() {
		return nil, t.damaged("its dictionaries fail their checksum")
	}
	t.dicts.CompareAndSwap(nil, &dicts)
	return *t.dicts.Load(), nil
}

// CheckIndex reads all that follows the records, and checks that the lookup
// leads to every entry.
func (t *Table) CheckIndex() error {
	if _, err := t.readDicts(); err != nil {
		return err
	}
	for n := range t.externals.pages() {
		if _, err := t.page(&t.externals, n); err != nil {
			return err
		}
	}
	expiries := 0
	for i := range t.Len() {
		e, err := t.entry(i)
		if err != nil {
			return err
		}
		if found, err := t.Find(e.address); err != nil {
			return err
		} else if found != i {
			return t.damaged("its index does not lead to chunk %s", e.address.Short())
		}
		if e.kind == record.Expiry {
			expiries++
		}
	}
	if expiries != t.expiries {
		return t.damaged("its footer counts %d expiries, not %d", t.expiries, expiries)
	}
	return nil
}
