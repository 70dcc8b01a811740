// Package overflow holds the edits of a transaction that outgrow memory, in a
// temporary Badger database. Nothing in it is durable.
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
	"iter"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dustin/go-humanize"

	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/wire"
)

// An Edit puts or deletes one key.
type Edit struct {
	Key, Value []byte
	Delete     bool
}

// The first byte of what Badger holds for a key.
const (
	deleted = iota
	inline  // the value follows
	spilled // its offset and length in the file follow
)

const (
	memTableSize = 4 << 20
	maxInline    = 16

	// keyOverhead is more than Badger adds to a key, with the bytes above.
	keyOverhead = 48
)

// A DB is a set of edits in key order. It is for one goroutine.
type DB struct {
	folder *scratch.Folder
	db     *badger.DB
	values vfs.File
	end    int64 // of values
	keys   int64 // bytes given to Badger
}

// Open makes an empty DB in space, which must be on disk.
func Open(space scratch.Space) (_ *DB, err error) {
	d := &DB{}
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
	if d.values, err = space.FS.Open(filepath.Join(d.folder.Path, "values"), vfs.Create); err != nil {
		return nil, err
	}
	o := badger.DefaultOptions(filepath.Join(d.folder.Path, "keys")).
		WithLogger(nil).WithMetricsEnabled(false).WithDetectConflicts(false).
		WithMemTableSize(memTableSize).WithNumMemtables(2).WithNumCompactors(2).
		WithBaseTableSize(2 << 20).WithBaseLevelSize(16 << 20).
		WithValueLogFileSize(1 << 20).WithValueThreshold(1 << 10).
		WithCompression(options.None).WithBlockCacheSize(0)
	o.TableSizeMultiplier = 1 // A compaction builds a dozen tables in memory at once.
	d.db, err = badger.Open(o)
	return d, err
}

// checkSpace fails unless there is ample room for so many bytes more. Badger
// writes through mapped files, so a full disk would kill the process. Its
// compactions run in the background, and may rewrite all that it holds.
func (d *DB) checkSpace(more int64) error {
	need := 2*more + d.keys + 32*memTableSize
	free, err := d.folder.FS.Free(d.folder.Path)
	if err == nil && free < need {
		err = fmt.Errorf("%w: a large edit needs %s of scratch space, and there is %s",
			vfs.ErrNoSpace, humanize.IBytes(uint64(need)), humanize.IBytes(uint64(free)))
	}
	return err
}

// Write records edits under a prefix. Together they take at most size bytes.
func (d *DB) Write(prefix []byte, size int64, edits iter.Seq[Edit]) error {
	if err := d.checkSpace(size); err != nil {
		return err
	}
	batch := d.db.NewWriteBatch()
	batch.SetMaxPendingTxns(2)
	defer batch.Cancel()
	var pending []byte
	flush := func() error {
		_, err := d.values.WriteAt(pending, d.end)
		d.end, pending = d.end+int64(len(pending)), pending[:0]
		return err
	}
	for e := range edits {
		buf := append(append(make([]byte, 0, len(prefix)+len(e.Key)+1+maxInline), prefix...), e.Key...)
		key := buf[:len(buf):len(buf)]
		switch {
		case e.Delete:
			buf = append(buf, deleted)
		case len(e.Value) <= maxInline:
			buf = append(append(buf, inline), e.Value...)
		default:
			buf = binary.AppendUvarint(append(buf, spilled), uint64(d.end)+uint64(len(pending)))
			buf, pending = binary.AppendUvarint(buf, uint64(len(e.Value))), append(pending, e.Value...)
		}
		d.keys += int64(len(key) + keyOverhead)
		err := batch.Set(key, buf[len(key):])
		if err == nil && len(pending) >= 1<<20 {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	if err := flush(); err != nil {
		return err
	}
	return batch.Flush()
}

func (d *DB) decode(item *badger.Item, prefix []byte) (Edit, error) {
	e := Edit{Key: bytes.Clone(item.Key()[len(prefix):])}
	err := item.Value(func(stored []byte) error {
		switch in := wire.NewReader(stored); in.Byte() {
		case inline:
			e.Value = bytes.Clone(in.Rest())
		case spilled:
			offset := int64(in.Uvarint())
			e.Value = make([]byte, in.Uvarint())
			_, err := d.values.ReadAt(e.Value, offset)
			return err
		default:
			e.Delete = true
		}
		return nil
	})
	return e, err
}

// Get returns the last edit of key, if there is one.
func (d *DB) Get(prefix, key []byte) (e Edit, ok bool, err error) {
	err = d.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(append(bytes.Clone(prefix), key...))
		if err == nil {
			e, err = d.decode(item, prefix)
		}
		return err
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return e, false, nil
	}
	return e, err == nil, err
}

// Scan yields the edits under prefix, as they are when it starts, from the key
// from on, or back from it. A nil from is the first key, or in reverse the last.
// The prefix must not end in 0xff.
func (d *DB) Scan(prefix, from []byte, reverse bool) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		txn := d.db.NewTransaction(false)
		defer txn.Discard()
		it := txn.NewIterator(badger.IteratorOptions{Reverse: reverse})
		defer it.Close()
		start := append(bytes.Clone(prefix), from...)
		if reverse && from == nil {
			start[len(start)-1]++
		}
		for it.Seek(start); it.ValidForPrefix(prefix); it.Next() {
			if e, err := d.decode(it.Item(), prefix); !yield(e, err) || err != nil {
				return
			}
		}
	}
}

// Close removes all that d has written.
func (d *DB) Close() {
	// The values go first, to make room for what Badger writes as it closes.
	if d.values != nil {
		_ = d.values.Truncate(0)
		_ = d.values.Close()
	}
	if d.db != nil {
		_ = d.db.Close()
	}
	d.folder.Remove()
}
