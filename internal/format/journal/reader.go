package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/internal/vfs"
)

var (
	// ErrDamaged means that transactions which had been synced are unreadable.
	ErrDamaged = fmt.Errorf("%w", chunks.ErrDamaged)

	// ErrRewound means that a writer has taken back a transaction that it could
	// not sync, after this Journal had read it. Open the journal again.
	ErrRewound = errors.New("the journal was rewound")
)

// A Journal is an open journal file. Its methods are safe for concurrent use.
// Those that write need the store's write lock.
type Journal struct {
	fs          vfs.FS
	path, label string
	salt        salt
	file        vfs.File
	users       atomic.Int32

	syncing sync.Mutex // held through a sync, and taken before mu

	mu         sync.Mutex
	view       *View
	lastHeader []byte // of the last transaction in view
	lastOffset int64
	size       int64 // of the file when last seen
	torn       bool  // what lies past view.end is not all zeros
	synced     int64 // as far as is known
	writing
	watching
}

func saltOf(path string) salt { return salt(wire.Checksum(0, []byte(filepath.Base(path)))) }

// Create makes an empty journal for a generation of the manifest, and syncs it but not its folder.
func Create(fsys vfs.FS, path string, generation uint64) error {
	return vfs.WriteFile(fsys, path, saltOf(path).encodeMark(markSize, generation))
}

// Open opens a journal and reads nothing yet. Errors call it label.
func Open(fsys vfs.FS, path, label string) (*Journal, error) {
	file, err := fsys.Open(path, vfs.Read)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the store is %w: journal %s is missing", ErrDamaged, label)
	}
	if err != nil {
		return nil, err
	}
	j := &Journal{fs: fsys, path: path, label: label, salt: saltOf(path), file: file}
	j.view = &View{index: newIndex(), end: markSize}
	return j.Share(), nil
}

// Share returns j, which then needs one more Close.
func (j *Journal) Share() *Journal {
	j.users.Add(1)
	return j
}

// Close closes the file, unless it is shared.
func (j *Journal) Close() {
	if j.users.Add(-1) > 0 {
		return
	}
	if j.window != nil {
		j.window.Close()
	}
	_ = j.file.Close() // The store has synced all that it acknowledged.
	if j.out != nil {
		_ = j.out.Close()
	}
}

// View returns the transactions read or appended so far, synced or not.
func (j *Journal) View() *View {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.view
}

func isZero(b []byte) bool { return len(b) == 0 || b[0] == 0 && bytes.Equal(b[1:], b[:len(b)-1]) }

// Refresh reads what others have appended. It changes no byte. After
// [ErrDamaged], View holds the transactions before the damage.
func (j *Journal) Refresh() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.torn && j.marked(j.view) {
		// None of the view can be taken back, so only what follows it can be new.
		if end, err := j.read(j.view.end-1, 1+headerSize); err != nil || len(end) > 0 && isZero(end[1:]) {
			return err
		}
	}
	// Reads are not atomic: one that overlaps a writer's can see a later
	// transaction and miss an earlier one. Only damage stays in place.
	for {
		end := j.view.end
		err := j.readTail()
		if errors.Is(err, ErrDamaged) {
			if err = j.readTail(); errors.Is(err, ErrDamaged) && j.view.end > end {
				continue
			}
		}
		return err
	}
}

func (j *Journal) read(offset, n int64) ([]byte, error) {
	data := vfs.Buffer(n)
	got, err := j.file.ReadAt(data, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:got], err
}

func (j *Journal) readTail() error {
	mark, err := j.read(0, markSize) // before the size, so that it is not ahead of it
	if err != nil {
		return err
	}
	tail, err := j.tail()
	if err != nil {
		return err
	}
	now, err := j.read(j.lastOffset, int64(len(j.lastHeader)))
	if err != nil {
		return err
	}
	if j.lastHeader != nil && (j.size < j.view.end || !bytes.Equal(now, j.lastHeader)) {
		return ErrRewound
	}
	if len(mark) == 0 {
		return nil // A file without a byte is an empty journal.
	}
	if len(mark) < markSize {
		return j.damaged()
	}

	// The view keeps the memory that it is given, and most of the tail may be room.
	start, txns := j.view.end, tail
	if used := j.extent(tail); used < len(tail)/2 {
		txns = bytes.Clone(tail[:used])
	}
	for j.take(&txns) {
	}
	tail = tail[j.view.end-start:]
	j.torn = !isZero(tail)
	synced := j.salt.decodeMark(mark)
	for i := 0; j.torn && i < len(tail); i++ {
		if h, ok := j.salt.header(tail[i:], j.view.end+int64(i)); ok {
			synced = max(synced, h.synced)
		}
	}
	if synced > j.view.end {
		j.torn = true
		return j.damaged()
	}
	j.synced = max(j.synced, synced, markSize)
	return nil
}

// tail returns what lies past the view, unless that is the room that was there before.
func (j *Journal) tail() (_ []byte, err error) {
	was := j.size
	j.size, err = j.file.Size()
	if err != nil || j.size <= j.view.end {
		return nil, err
	}
	if j.size == was && !j.torn {
		if next, err := j.read(j.view.end, headerSize); err != nil || isZero(next) {
			return nil, err
		}
	}
	return j.read(j.view.end, min(j.size-j.view.end, 2*MaxSize))
}

// extent returns how much of tail its headers take for transactions.
func (j *Journal) extent(tail []byte) (n int) {
	for {
		h, ok := j.salt.header(tail[n:], j.view.end+int64(n))
		if !ok || h.length > int64(len(tail)-n-headerSize) {
			return n
		}
		n += headerSize + int(h.length)
	}
}

// take moves a transaction from the front of tail to the view, if a whole one is there.
func (j *Journal) take(tail *[]byte) bool {
	h, ok := j.salt.header(*tail, j.view.end)
	if !ok || h.length > int64(len(*tail)-headerSize) {
		return false
	}
	txn := (*tail)[:headerSize+h.length]
	if wire.Checksum(0, txn[headerSize:]) != h.checksum {
		return false
	}
	roots, items, ok := decode(j.view.items, txn[headerSize:])
	if ok {
		j.lastHeader, j.lastOffset = txn[:headerSize], j.view.end
		j.view = j.view.extend(roots, items, j.view.end+int64(len(txn)))
		*tail = (*tail)[len(txn):]
	}
	return ok
}

func (j *Journal) damaged() error {
	return fmt.Errorf("journal %s is %w at byte %d, after %d sound transactions", j.label, ErrDamaged, j.view.end, len(j.view.roots))
}
