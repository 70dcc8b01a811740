package tablefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/format/record"
)

// A Table reads one table file. It is a [record.Source].
type Table struct {
	footer
	label
	file io.ReaderAt

	pages *PageCache
	id    uint64 // among the tables that share that

	forgotten atomic.Uint64 // how often ForgetBlocks has been called

	// Entries and bases are of the loose records, and addresses of the packed ones.
	entries, externals, bases, addresses, blocks section
	lookup                                       lookup
	directoryOffset                              int64

	dicts     atomic.Pointer[[]*record.Dict] // read on first use
	blockList atomic.Pointer[[]block]        // the same
	filter    filter

	corrected map[int64]bool // by offset; nil unless it comes from OpenDamaged
	hopeless  attempt        // the last correction that has failed
}

func newTable(l label, file io.ReaderAt, f footer) *Table {
	return &Table{
		footer: f, label: l, file: file, pages: newPageCache(ownSets, nil),
		entries:   newSection(entrySize, f.count),
		lookup:    newLookup(f.count, f.packed),
		externals: newSection(addressSize, f.externalCount),
		bases:     newSection(baseSize, f.deltas),
		addresses: newSection(addressSize, f.packed),
		blocks:    newSection(blockItemSize, f.blockCount),
	}
}

// Open reads the footer of the table file that has size bytes in file. Errors
// call it name.
func Open(name string, file io.ReaderAt, size int64) (*Table, error) {
	return open(label{name: name}, file, size, nil)
}

// OpenRemote is Open for a table file of a remote, which its errors then blame.
func OpenRemote(name string, file io.ReaderAt, size int64) (*Table, error) {
	return open(label{name + " of the remote", cause.DamagedRemote}, file, size, nil)
}

// A label is what errors say of a table file.
type label struct {
	name  string
	blame cause.Cause
}

func open(l label, file io.ReaderAt, size int64, corrected map[int64]bool) (*Table, error) {
	t := &Table{label: l, file: file, corrected: corrected}
	if size < int64(footerSize) {
		return nil, t.damaged("it is cut short")
	}
	tail := make([]byte, footerSize)
	if err := t.readAt(tail, size-int64(footerSize)); err != nil {
		return nil, err
	}
	f, ok := decodeFooter(tail)
	if !ok && corrected != nil {
		f, ok = t.correctFooter(tail, size-int64(footerSize))
	}
	t = newTable(l, file, f)
	t.corrected = corrected
	if !ok || t.layOut() != size {
		return nil, t.damaged("its footer is wrong")
	}
	return t, nil
}

func (t *Table) damaged(format string, args ...any) error {
	why := fmt.Sprintf(format, args...)
	return t.blame.Mark(fmt.Errorf("table file %s is %w: %s", t.name, chunks.ErrDamaged, why))
}

func (t *Table) readAt(p []byte, offset int64) error {
	n, err := t.file.ReadAt(p, offset)
	if n == len(p) {
		return nil
	}
	if errors.Is(err, io.EOF) {
		return t.damaged("it is cut short")
	}
	return err
}

// Len implements [record.Source].
func (t *Table) Len() int { return t.entries.count + t.addresses.count }

// Loose returns how many of the records are loose. The rest, which come after them, are packed.
func (t *Table) Loose() int { return t.entries.count }

// Blocks returns how many blocks the packed records are in.
func (t *Table) Blocks() int { return t.blocks.count }

// PlainSize returns about how many bytes the records take once they are decompressed.
func (t *Table) PlainSize() int64 {
	if t.format < 3 {
		const commonRatio = 3
		return commonRatio * t.recordBytes
	}
	return t.plainBytes
}

// Expiries returns how many of the records are expiries.
func (t *Table) Expiries() int { return t.expiries }

// HasHorizon implements [record.Source].
func (t *Table) HasHorizon() bool { return t.horizon }

// LogSize returns the sizes of the entries for which [record.Record.IsLog] holds, unless the file is of a
// format that did not add them up.
func (t *Table) LogSize() (size int64, known bool) { return t.logBytes, t.format >= 3 }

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
	wrongKind := e.kind > record.Expiry || e.delta && e.kind == record.Expiry
	if wrongKind || e.offset+int64(e.length) > t.recordBytes {
		return entry{}, t.damaged("entry %d makes no sense", i)
	}
	return e, nil
}

// Entry implements [record.Source].
func (t *Table) Entry(i int) (record.Entry, error) {
	if i >= t.Loose() {
		return t.packedEntry(i)
	}
	e, err := t.entry(i)
	if e.delta {
		e.length += t.deltaOverhead()
	}
	return record.Entry{Address: e.address, Kind: e.kind, Delta: e.delta, Size: int64(e.length + entrySize + t.lookup.itemSize)}, err
}

// HasAt reports whether record i is that of the chunk at a, and whether it is a delta. It takes a failure
// for no. A walk asks this of every chunk, so it is made quicker than [Table.Entry].
func (t *Table) HasAt(i int, a *chunks.Address) (has, delta bool) {
	if i < t.Loose() {
		item, err := t.item(&t.entries, i)
		has = err == nil && *(*chunks.Address)(item) == *a
		return has, has && isDeltaEntry(item)
	}
	// The rest of a packed entry may have to be decompressed.
	if found, err := t.Address(i); err != nil || found != *a {
		return false, false
	}
	e, err := t.packedEntry(i)
	return err == nil, e.Delta
}

// deltaOverhead returns what it takes to name a base. Most are externals.
func (t *Table) deltaOverhead() int {
	return baseSize + addressSize*min(t.externals.count, t.Deltas())/max(t.Deltas(), 1)
}

// EntriesSize returns about the sum of the sizes that [Table.Entry] gives.
func (t *Table) EntriesSize() int64 {
	index := int64(t.Len())*int64(t.lookup.itemSize) + int64(t.Loose())*int64(entrySize) + int64(t.packed)*int64(addressSize)
	return t.recordBytes + t.directoryBytes + index + int64(t.deltas)*int64(t.deltaOverhead())
}

// Deltas implements [record.Source].
func (t *Table) Deltas() int { return t.bases.count + t.packedDeltas }

// Base implements [record.Source].
func (t *Table) Base(i int) (chunks.Address, error) {
	if i >= t.Loose() {
		return t.packedBase(i)
	}
	// Delta i has no more deltas before it than records, nor after it.
	for low, high := max(t.bases.count-(t.Loose()-i), 0), min(i+1, t.bases.count); low < high; {
		middle := (low + high) / 2
		item, err := t.item(&t.bases, middle)
		if err != nil {
			return chunks.Address{}, err
		}
		switch n, base := int(binary.LittleEndian.Uint32(item)), binary.LittleEndian.Uint32(item[4:]); {
		case n < i:
			low = middle + 1
		case n > i:
			high = middle
		default:
			return t.address(int(base>>1), base&1 != 0)
		}
	}
	return chunks.Address{}, t.damaged("its index has no base for entry %d", i)
}

// Address returns that of record i. Unlike Entry, it does so even if the record's directory is damaged.
func (t *Table) Address(i int) (chunks.Address, error) { return t.address(i, false) }

// address returns that of record i, or of external i.
func (t *Table) address(i int, external bool) (chunks.Address, error) {
	s := &t.entries
	if external {
		s = &t.externals
	} else if i >= t.Loose() {
		s = &t.addresses
		i -= t.Loose()
	}
	item, err := t.item(s, i)
	if err != nil {
		return chunks.Address{}, err
	}
	return chunks.Address(item), nil
}

// Span returns where record i lies in the file, or its block if it is packed.
func (t *Table) Span(i int) (offset int64, length int, err error) {
	if i >= t.Loose() {
		b, err := t.blockOf(i)
		return b.offset, b.length, err
	}
	e, err := t.entry(i)
	return e.offset, e.length, err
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
	expiries, deltas := 0, 0
	for i := range t.Len() {
		e, err := t.Entry(i)
		if err != nil {
			return err
		}
		if found, err := t.Find(e.Address); err != nil {
			return err
		} else if found != i {
			return t.damaged("its index does not lead to chunk %s", e.Address.Short())
		}
		if e.Kind == record.Expiry {
			expiries++
		} else if e.Delta {
			deltas++
			if _, err := t.Base(i); err != nil {
				return err
			}
		}
	}
	if expiries != t.expiries || deltas != t.Deltas() {
		return t.damaged("its footer counts %d expiries and %d deltas, not %d and %d", t.expiries, t.Deltas(), expiries, deltas)
	}
	return nil
}
