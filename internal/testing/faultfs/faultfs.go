// Package faultfs is a file system for tests. It lives in memory, fails the
// operations that it is told to, fills up, and knows what a power loss could
// leave of it.
package faultfs

import (
	"cmp"
	"io/fs"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/internal/vfs"
)

// An Op is an operation that is about to happen.
type Op struct {
	Name string // such as "write", "sync" or "syncdir"
	Path string
}

// Changes reports whether the operation changes what a crash could leave.
func (op Op) Changes() bool {
	return !slices.Contains([]string{"open", "read", "map", "size", "list", "lock", "free"}, op.Name)
}

// An FS is a [vfs.FS].
type FS struct {
	mem *vfs.Mem

	mu       sync.Mutex
	hook     func(Op) error
	names    map[string]*inode
	durable  map[string]*inode
	unsynced []nameChange
	inodes   map[*inode]bool // that have a name or are open
	capacity int64
	peak     int64
}

type inode struct {
	dir      bool
	synced   []byte // never changed in place
	unsynced []dataChange
	size     int64
	users    int // names and open files
}

// A nameChange removes one name, adds one, or does both at once.
type nameChange struct {
	removed, added string
	node           *inode
}

// dir returns the folder whose sync makes c durable: for a rename, the new name's.
func (c nameChange) dir() string { return filepath.Dir(cmp.Or(c.added, c.removed)) }

func (c nameChange) apply(names map[string]*inode) {
	delete(names, c.removed)
	if c.added != "" {
		names[c.added] = c.node
	}
}

// A dataChange is a write, or with nil data a truncation.
type dataChange struct {
	offset int64
	data   []byte
}

func (c dataChange) apply(data []byte) []byte {
	if more := int(c.offset) + len(c.data) - len(data); more > 0 {
		data = append(data, make([]byte, more)...)
	}
	if c.data == nil {
		return data[:c.offset]
	}
	copy(data[c.offset:], c.data)
	return data
}

// New returns an empty file system.
func New() *FS {
	return &FS{
		mem: vfs.NewMem(), names: map[string]*inode{}, durable: map[string]*inode{},
		inodes: map[*inode]bool{}, capacity: math.MaxInt64,
	}
}

// SetHook has hook called before each operation. If it returns an error, the
// operation fails with that; a write is half done first. It may call
// [FS.Crash] and [FS.Kill].
func (f *FS) SetHook(hook func(Op) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

// SetCapacity limits the bytes of all files, removed ones that are open too.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

// Used returns the bytes in use, and the most that were since it was last called.
func (f *FS) Used() (now, peak int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now = f.used()
	peak = max(f.peak, now)
	f.peak = now
	return now, peak
}

func (f *FS) used() (bytes int64) {
	for n := range f.inodes {
		bytes += n.size
	}
	return bytes
}

func (f *FS) use(n *inode, users int) {
	n.users += users
	if n.users > 0 {
		f.inodes[n] = true
	} else {
		delete(f.inodes, n)
	}
}

func (f *FS) ask(name, path string) error {
	f.mu.Lock()
	hook := f.hook
	f.mu.Unlock()
	if hook == nil {
		return nil
	}
	if err := hook(Op{Name: name, Path: path}); err != nil {
		return &fs.PathError{Op: name, Path: path, Err: err}
	}
	return nil
}

// do runs an operation under the lock, unless the hook fails it.
func (f *FS) do(name, path string, op func() error) error {
	if err := f.ask(name, path); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return op()
}

// rename records a change of names, if err says that it was made.
func (f *FS) rename(c nameChange, err error) error {
	if err != nil {
		return err
	}
	if c.node != nil {
		f.use(c.node, 1)
	}
	for _, path := range []string{c.removed, c.added} {
		if old := f.names[path]; old != nil {
			f.use(old, -1)
		}
	}
	c.apply(f.names)
	f.unsynced = append(f.unsynced, c)
	return nil
}

// Open implements [vfs.FS].
func (f *FS) Open(path string, mode vfs.Mode) (opened vfs.File, err error) {
	err = f.do(map[bool]string{false: "open", true: "create"}[mode == vfs.Create], path, func() error {
		inner, err := f.mem.Open(path, mode)
		if mode == vfs.Create {
			err = f.rename(nameChange{added: path, node: &inode{}}, err)
		}
		if err == nil {
			f.use(f.names[path], 1)
			opened = &file{File: inner, fs: f, node: f.names[path], path: path}
		}
		return err
	})
	return opened, err
}

// Remove implements [vfs.FS].
func (f *FS) Remove(path string) error {
	return f.do("remove", path, func() error { return f.rename(nameChange{removed: path}, f.mem.Remove(path)) })
}

// Rename implements [vfs.FS].
func (f *FS) Rename(from, to string) error {
	return f.do("rename", to, func() error {
		return f.rename(nameChange{removed: from, added: to, node: f.names[from]}, f.mem.Rename(from, to))
	})
}

// Link implements [vfs.FS].
func (f *FS) Link(from, to string) error {
	return f.do("link", to, func() error { return f.rename(nameChange{added: to, node: f.names[from]}, f.mem.Link(from, to)) })
}

// Mkdir implements [vfs.FS].
func (f *FS) Mkdir(path string) error {
	return f.do("mkdir", path, func() error { return f.rename(nameChange{added: path, node: &inode{dir: true}}, f.mem.Mkdir(path)) })
}

// List implements [vfs.FS].
func (f *FS) List(dir string) ([]string, error) {
	if err := f.ask("list", dir); err != nil {
		return nil, err
	}
	return f.mem.List(dir)
}

// SyncAllDirs makes all changes of names durable, as a kernel does after a while. Until then a removed file keeps its memory.
func (f *FS) SyncAllDirs() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.durable, f.unsynced = maps.Clone(f.names), nil
}

// SyncDir implements [vfs.FS].
func (f *FS) SyncDir(dir string) error {
	err := f.do("syncdir", dir, func() error {
		f.unsynced = slices.DeleteFunc(f.unsynced, func(c nameChange) bool {
			if c.dir() == dir {
				c.apply(f.durable)
			}
			return c.dir() == dir
		})
		return nil
	})
	if err != nil {
		return &vfs.SyncError{Path: dir, Err: err}
	}
	return nil
}

// TryLock implements [vfs.FS].
func (f *FS) TryLock(dir string) (func(), error) {
	if err := f.ask("lock", dir); err != nil {
		return nil, err
	}
	return f.mem.TryLock(dir)
}

// Holder implements [vfs.FS].
func (f *FS) Holder(dir string) int { return f.mem.Holder(dir) }

// Free implements [vfs.FS].
func (f *FS) Free(dir string) (int64, error) {
	err := f.ask("free", dir)
	f.mu.Lock()
	defer f.mu.Unlock()
	return max(f.capacity-f.used(), 0), err
}
