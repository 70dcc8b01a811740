// Package overflow holds the edits of a transaction in key order: in memory, and
// those that outgrow it in a temporary Badger database. Nothing in it is durable.
//
// Badger holds the keys and small values. Larger values go to a plain file, so
// that compaction does not copy them again and again, and the pages that Badger
// maps stay few.
package overflow

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dustin/go-humanize"

	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
)

// What Badger holds for a key is a byte of its Op and these flags, any link, and
// then the value or its offset and length in the file.
const (
	opMask      = 3
	linkFlag    = 4
	spilledFlag = 8
)

const (
	memTableSize = 8 << 20
	maxInline    = 16

	// keyOverhead is more than Badger adds to a key.
	keyOverhead = 32
)

// A DB is edits on disk. It is for one goroutine, but any may close it.
type DB struct {
	mu     sync.Mutex
	closed bool
	scans  map[*badger.Iterator]*badger.Txn // under way

	folder *scratch.Folder
	db     *badger.DB

	writes, visible uint64 // Badger's timestamps

	// While a write is under way, the rest is its own.
	writing sync.WaitGroup
	failure error
	values  valueFile
	keys    int64 // bytes given to Badger
}

// Open makes an empty DB in space, which must be on disk.
func Open(space scratch.Space) (_ *DB, err error) {
	d := &DB{scans: map[*badger.Iterator]*badger.Txn{}}
	if d.folder, err = space.New(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			d.Close()
		}
	}()
	if err := d.checkSpace(0); err != nil {
		return nil, err
	}
	if d.values.file, err = space.FS.Open(filepath.Join(d.folder.Path, "values"), vfs.Create); err != nil {
		return nil, err
	}
	o := badger.DefaultOptions(filepath.Join(d.folder.Path, "keys")).
		WithLogger(nil).WithMetricsEnabled(false).WithDetectConflicts(false).
		WithMemTableSize(memTableSize).WithNumMemtables(2).WithNumCompactors(2).
		WithNumLevelZeroTables(24).WithNumLevelZeroTablesStall(48).
		WithBaseTableSize(2 << 20).WithBaseLevelSize(16 << 20).
		WithValueLogFileSize(1 << 20).WithValueThreshold(1 << 10).
		WithCompression(options.None).WithBlockCacheSize(0)
	o.TableSizeMultiplier = 1         // A compaction builds a dozen tables in memory at once.
	d.db, err = badger.OpenManaged(o) // Its own timestamps cost more than a read.
	return d, err
}

// checkSpace fails unless there is ample room for so many bytes more. Badger
// writes through mapped files, so a full disk would kill the process. Its
// compactions run in the background, and may rewrite all that it holds.
func (d *DB) checkSpace(more int64) error {
	need := 2*more + d.keys + 16*memTableSize
	free, err := d.folder.FS.Free(d.folder.Path)
	if err == nil && free < need {
		err = fmt.Errorf("%w: a large edit needs %s of scratch space, and there is %s",
			vfs.ErrNoSpace, humanize.IBytes(uint64(need)), humanize.IBytes(uint64(free)))
	}
	return err
}

// A Run is some edits in key order, for one prefix.
type Run struct {
	Prefix []byte
	Edits  iter.Seq[Edit]
}

// Write starts to record some runs, which together take at most size bytes, once the last ones
// are there. Get does not see them before the next Write or Scan.
func (d *DB) Write(runs []Run, size int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.wait(); err != nil {
		return err
	} else if err := d.checkSpace(size); err != nil {
		return err
	} else if len(d.scans) == 0 {
		d.db.SetDiscardTs(d.visible)
	}
	d.writes++
	d.writing.Go(func() {
		for i := 0; i < len(runs) && d.failure == nil; i++ {
			d.failure = d.write(runs[i].Prefix, runs[i].Edits)
		}
	})
	return nil
}

func (d *DB) wait() error {
	if d.writing.Wait(); d.closed {
		return ErrClosed
	}
	d.visible = d.writes
	return d.failure
}

func (d *DB) write(prefix []byte, edits iter.Seq[Edit]) error {
	d.values.beginRun()
	batch := d.db.NewWriteBatchAt(d.writes)
	batch.SetMaxPendingTxns(2)
	defer batch.Cancel()
	for e := range edits {
		buf := append(append(make([]byte, 0, len(prefix)+len(e.Key)+1+maxInline), prefix...), e.Key...)
		key := buf[:len(buf):len(buf)]
		if buf = append(buf, byte(e.Op)); e.Link != nil {
			buf[len(key)] |= linkFlag
			buf = append(buf, e.Link[:]...)
		}
		if len(e.Value) <= maxInline {
			buf = append(buf, e.Value...)
		} else {
			buf[len(key)] |= spilledFlag
			offset, err := d.values.add(e.Value)
			if err != nil {
				return err
			}
			buf = binary.AppendUvarint(binary.AppendUvarint(buf, uint64(offset)), uint64(len(e.Value)))
		}
		d.keys += int64(len(buf) + keyOverhead)
		if err := batch.Set(key, buf[len(key):]); err != nil {
			return err
		}
	}
	if err := d.values.flush(); err != nil {
		return err
	}
	return batch.Flush()
}

// decode leaves out a value that is in the file, unless there is a reader of values.
func decode(item *badger.Item, prefix []byte, values io.ReaderAt) (Edit, error) {
	e := Edit{Key: bytes.Clone(item.Key()[len(prefix):])}
	err := item.Value(func(stored []byte) (err error) {
		in := wire.NewReader(stored)
		flags := in.Byte()
		if e.Op = Op(flags & opMask); flags&linkFlag != 0 {
			e.Link = new(in.Address())
		}
		if flags&spilledFlag == 0 {
			e.Value = bytes.Clone(in.Rest())
		} else if values != nil {
			offset := int64(in.Uvarint())
			e.Value = make([]byte, in.Uvarint())
			_, err = values.ReadAt(e.Value, offset)
		}
		return err
	})
	return e, err
}

// Get returns the last edit of key.
func (d *DB) Get(prefix, key []byte) (e Edit, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return e, ErrClosed
	}
	txn := d.db.NewTransactionAt(d.visible, false)
	defer txn.Discard()
	item, err := txn.Get(slices.Concat(prefix, key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return Edit{Key: key}, nil
	} else if err != nil {
		return e, err
	}
	return decode(item, prefix, d.values.file)
}

// Scan yields the edits under prefix, as they are when it starts, from the key
// from on, or back from it. A nil from is the first key, or in reverse the last.
// The prefix must not end in 0xff.
func (d *DB) Scan(prefix, from []byte, reverse, values bool) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		start := append(bytes.Clone(prefix), from...)
		if reverse && from == nil {
			start[len(start)-1]++
		}
		var it *badger.Iterator
		var reader io.ReaderAt
		next := func() (e Edit, ok bool, err error) {
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.closed {
				return e, true, ErrClosed
			} else if it != nil {
				it.Next()
			} else if err := d.wait(); err != nil {
				return e, true, err
			} else {
				if values {
					reader = &runReader{valueFile: d.values}
				}
				txn := d.db.NewTransactionAt(d.visible, false)
				it = txn.NewIterator(badger.IteratorOptions{Reverse: reverse})
				d.scans[it] = txn
				it.Seek(start)
			}
			if ok = it.ValidForPrefix(prefix); ok {
				e, err = decode(it.Item(), prefix, reader)
			}
			return e, ok, err
		}
		defer func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.endScan(it)
		}()
		for e, ok, err := next(); ok && yield(e, err) && err == nil; {
			e, ok, err = next()
		}
	}
}

func (d *DB) endScan(it *badger.Iterator) {
	if txn := d.scans[it]; txn != nil {
		it.Close()
		txn.Discard()
		delete(d.scans, it)
	}
}

// Close removes all that d has written. Scans under way then fail.
func (d *DB) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return
	}
	d.closed = true
	d.writing.Wait()
	for it := range d.scans {
		d.endScan(it)
	}
	// The values go first, to make room for what Badger writes as it closes.
	if d.values.file != nil {
		_ = d.values.file.Truncate(0)
		_ = d.values.file.Close()
	}
	if d.db != nil {
		// Close would write the memtable out, and try that for ever if it cannot, as when
		// the folder is gone. After a failed write there may be no memtable to drop.
		if d.failure == nil {
			_ = d.db.DropAll()
		}
		_ = d.db.Close()
	}
	d.folder.Remove()
}
