package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/windows"
)

// openFile lets a file be removed while it is open, which os.OpenFile does not. Its space
// comes back when it is closed.
func openFile(path string, mode Mode) (*os.File, error) {
	var access, creation uint32 = windows.GENERIC_READ, windows.OPEN_EXISTING
	if mode != Read {
		access |= windows.GENERIC_WRITE
	}
	if mode == Create {
		creation = windows.CREATE_NEW
	}
	const sharing = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	var handle windows.Handle
	name, err := windows.UTF16PtrFromString(path)
	if err == nil {
		handle, err = windows.CreateFile(name, access, sharing, nil, creation, windows.FILE_ATTRIBUTE_NORMAL, 0)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(handle), path), nil
}

// Rename implements [FS]. Windows refuses to replace a file while a reader has
// it open, which for a manifest is a matter of microseconds.
func (OS) Rename(from, to string) error {
	source, err := windows.UTF16PtrFromString(from)
	if err != nil {
		return err
	}
	target, err := windows.UTF16PtrFromString(to)
	if err != nil {
		return err
	}
	for range 500 {
		err = windows.MoveFileEx(source, target, windows.MOVEFILE_REPLACE_EXISTING|windows.MOVEFILE_WRITE_THROUGH)
		if err == nil {
			return nil
		}
		if !errors.Is(err, windows.ERROR_ACCESS_DENIED) && !errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
			break
		}
		time.Sleep(2 * time.Millisecond)
	}
	return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
}

// SyncDir implements [FS]. Windows cannot sync a folder; Rename writes through
// instead.
func (OS) SyncDir(string) error { return nil }

// Free implements [FS].
func (OS) Free(dir string) (int64, error) {
	var free uint64
	path, err := windows.UTF16PtrFromString(dir)
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(path, &free, nil, nil)
	}
	if err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(free), nil
}

// TryLock implements [FS]. It locks a file, since Windows cannot lock a folder. Nor does it let
// anyone delete the file while it is open.
func (OS) TryLock(dir string) (func(), error) {
	return tryLock(filepath.Join(dir, "lock"), os.O_CREATE|os.O_RDONLY)
}
