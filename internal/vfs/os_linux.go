package vfs

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Holder implements [FS].
func (OS) Holder(dir string) int {
	var st unix.Stat_t
	locks, err := os.ReadFile("/proc/locks")
	if err != nil || unix.Stat(dir, &st) != nil {
		return 0
	}
	inode := fmt.Sprintf("%02x:%02x:%d", unix.Major(st.Dev), unix.Minor(st.Dev), st.Ino)
	for line := range strings.Lines(string(locks)) {
		// For example: 1: FLOCK ADVISORY WRITE 4242 fe:01:131 0 EOF
		if f := strings.Fields(line); len(f) > 5 && f[1] == "FLOCK" && f[5] == inode {
			pid, _ := strconv.Atoi(f[4])
			return pid
		}
	}
	return 0
}

func (f osFile) Advise(hint Hint, off, n int64) {
	_ = control(f.File, func(fd int) error {
		if hint == StartWriting {
			return unix.SyncFileRange(fd, off, n, unix.SYNC_FILE_RANGE_WRITE)
		}
		return unix.Fadvise(fd, off, n, unix.FADV_DONTNEED)
	})
}

// OpenWindow returns a Window of n bytes on f, or nil. The caller must close it.
func OpenWindow(f File, n int) (w Window) {
	if file, onDisk := f.(osFile); onDisk {
		_ = control(file.File, func(fd int) (err error) {
			// On an overlay, a mapping does not follow a file to the upper layer.
			var st unix.Statfs_t
			if err = unix.Fstatfs(fd, &st); err == nil && st.Type != unix.OVERLAYFS_SUPER_MAGIC && st.Type != unix.FUSE_SUPER_MAGIC {
				w, err = unix.Mmap(fd, 0, n, unix.PROT_READ, unix.MAP_SHARED)
			}
			return err
		})
	}
	return w
}

// Close ends the use of w.
func (w Window) Close() {
	if w != nil {
		_ = unix.Munmap(w) // It fails only for what was not mapped.
	}
}

func syncData(f *os.File) error { return control(f, unix.Fdatasync) }

// control makes a system call on f, again if a signal interrupts it.
func control(f *os.File, call func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var callErr error = unix.EINTR
	for err == nil && errors.Is(callErr, unix.EINTR) {
		err = conn.Control(func(fd uintptr) { callErr = call(int(fd)) })
	}
	if err != nil {
		return err
	}
	return callErr
}

// Buffer returns n bytes to read into. A large buffer gets its pages in one go,
// which is several times faster than a fault for each.
func Buffer(n int64) []byte {
	const hugePage = 2 << 20
	if n < hugePage/2 {
		return make([]byte, n)
	}
	pages := (n + hugePage - 1) &^ (hugePage - 1)
	buf := make([]byte, pages+hugePage)
	buf = buf[-uintptr(unsafe.Pointer(&buf[0]))%hugePage:][:pages]
	_ = unix.Madvise(buf, unix.MADV_HUGEPAGE) // It is only a hint.
	return buf[:n:n]
}
