//go:build unix

package vfs

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Watch tells in one system call whether a name still leads to the file that it did. The nil
// Watch cannot tell.
type Watch struct {
	dir, file *os.File // The file is held open, so that no other gets its number.
	dirFD     int
	name      string
	was       unix.Stat_t
}

// NewWatch returns nil if it fails, or if fsys is no disk.
func NewWatch(fsys FS, dir, name string) *Watch {
	if _, onDisk := fsys.(OS); !onDisk {
		return nil
	}
	w := &Watch{name: name}
	var err error
	if w.dir, err = os.Open(dir); err == nil {
		w.file, err = os.Open(filepath.Join(dir, name))
	}
	if err != nil || unix.Fstat(int(w.file.Fd()), &w.was) != nil {
		w.Close()
		return nil
	}
	w.dirFD = int(w.dir.Fd())
	return w
}

// Unchanged reports whether the file is surely the same.
func (w *Watch) Unchanged() bool {
	var now unix.Stat_t
	return w != nil && unix.Fstatat(w.dirFD, w.name, &now, 0) == nil && now.Ino == w.was.Ino && now.Ctim == w.was.Ctim
}

// Close ends the use of w.
func (w *Watch) Close() {
	if w != nil {
		_, _ = w.dir.Close(), w.file.Close() // They were never read.
	}
}
