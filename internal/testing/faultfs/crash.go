package faultfs

import (
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/gcgen/gcgen/internal/vfs"
)

// Crash returns a file system as a power loss now could leave it. Each change
// that has not been synced is lost or kept by itself, and a write may be torn or
// garbled. With a nil random, all are lost. f itself goes on as before.
func (f *FS) Crash(random *rand.Rand) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := maps.Clone(f.durable)
	for _, c := range f.unsynced {
		if random != nil && random.IntN(2) == 0 {
			c.apply(names)
		}
	}
	after := New()
	after.fill(names, func(n *inode) (*inode, []byte) {
		data := slices.Clone(n.synced)
		for _, c := range n.unsynced {
			if random != nil {
				data = survive(c, data, random)
			}
		}
		return &inode{dir: n.dir, synced: data}, data
	})
	after.durable = maps.Clone(after.names)
	return after
}

func survive(c dataChange, data []byte, random *rand.Rand) []byte {
	switch fate := random.IntN(5); {
	case fate == 0:
		return data
	case fate == 1 && c.data != nil:
		c.data = c.data[:random.IntN(len(c.data))]
	case fate == 2 && c.data != nil:
		c.data = slices.Clone(c.data)
		from := random.IntN(len(c.data))
		for i := from; i < min(from+1+random.IntN(512), len(c.data)); i++ {
			c.data[i] = byte(random.Uint32())
		}
	}
	return c.apply(data)
}

// Kill returns the file system as the death of all processes now would leave it:
// with no lock held, and with all that is unsynced still at risk.
func (f *FS) Kill() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	copies := map[*inode]*inode{nil: nil}
	copyOf := func(n *inode) *inode {
		if _, ok := copies[n]; !ok {
			copies[n] = &inode{dir: n.dir, synced: n.synced, unsynced: slices.Clone(n.unsynced)}
		}
		return copies[n]
	}
	contents := map[*inode][]byte{}
	for path, n := range f.names {
		contents[n], _ = vfs.ReadFile(f.mem, path) // Only a folder fails.
	}
	after := New()
	after.fill(f.names, func(n *inode) (*inode, []byte) { return copyOf(n), contents[n] })
	for path, n := range f.durable {
		after.durable[path] = copyOf(n)
	}
	for _, c := range f.unsynced {
		after.unsynced = append(after.unsynced, nameChange{removed: c.removed, added: c.added, node: copyOf(c.node)})
	}
	return after
}

// fill gives an empty file system these names, other than those whose folder is
// not among them. It calls convert once for each inode.
func (f *FS) fill(names map[string]*inode, convert func(*inode) (*inode, []byte)) {
	paths := map[*inode]string{}
	for _, path := range slices.Sorted(maps.Keys(names)) {
		old, parent := names[path], filepath.Dir(path)
		if f.names[parent] == nil && parent != filepath.Dir(parent) {
			continue
		}
		// Nothing here can fail in memory.
		if first, ok := paths[old]; ok {
			_ = f.mem.Link(first, path)
			f.names[path] = f.names[first]
		} else if n, data := convert(old); n.dir {
			_ = f.mem.Mkdir(path)
			f.names[path] = n
		} else {
			_ = vfs.WriteFile(f.mem, path, data)
			f.names[path], n.size, paths[old] = n, int64(len(data)), path
		}
		f.use(f.names[path], 1)
	}
}

// A Disk is a folder behind which one FS after another can be put, as a machine
// keeps its paths when it starts again.
type Disk struct {
	*FS
	Root    string
	Unmount func()
}

// Mount returns a Disk with an empty folder, for [vfs.For] to find.
func Mount() *Disk {
	d := &Disk{FS: New()}
	d.Root, d.Unmount = vfs.Mount(func() vfs.FS { return d.FS })
	_ = vfs.MkdirAll(d.FS, d.Root) // It cannot fail in memory.
	return d
}
