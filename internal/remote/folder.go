package remote

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/zeebo/blake3"

	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
)

// OpenPath returns the folder or the archive at path. A folder need not exist yet.
func OpenPath(path string) (Objects, error) {
	fsys := vfs.For(path)
	if _, err := fsys.List(path); err == nil {
		return &folder{fs: fsys, dir: path}, nil
	}
	f, err := fsys.Open(path, vfs.Read)
	if errors.Is(err, fs.ErrNotExist) {
		return &folder{fs: fsys, dir: path}, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	return openArchive(fsys, path, f)
}

// A folder keeps each object in a file. An object's version is its hash.
type folder struct {
	fs  vfs.FS
	dir string
}

func readPart(fsys vfs.FS, path string, offset, length int64) ([]byte, error) {
	f, err := fsys.Open(path, vfs.Read)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, max(min(length, size-offset), 0))
	if _, err := f.ReadAt(data, offset); err != nil && len(data) > 0 {
		return nil, err
	}
	return data, nil
}

func versionOf(data []byte) string {
	hash := blake3.Sum256(data)
	return hex.EncodeToString(hash[:16])
}

func (f *folder) Read(ctx context.Context, name string, offset, length int64) ([]byte, string, error) {
	if ctx.Err() != nil {
		return nil, "", context.Cause(ctx)
	} else if length >= 0 {
		data, err := readPart(f.fs, filepath.Join(f.dir, name), offset, length)
		return data, "", err
	}
	data, err := vfs.ReadFile(f.fs, filepath.Join(f.dir, name))
	return data, versionOf(data), err
}

func (f *folder) Write(ctx context.Context, name string, data *io.SectionReader, replaces string) error {
	if err := vfs.MkdirAll(f.fs, f.dir); err != nil {
		return err
	}
	temp, err := scratch.Space{FS: f.fs, Dir: f.dir}.New()
	if err != nil {
		return err
	}
	defer temp.Remove()
	draft, err := f.fs.Open(filepath.Join(temp.Path, name), vfs.Create)
	if err != nil {
		return err
	}
	if err = copyTo(ctx, draft, 0, data); err == nil {
		err = draft.Sync()
	}
	if err = errors.Join(err, draft.Close()); err != nil {
		return err
	}

	unlock, err := f.fs.TryLock(f.dir)
	for ; errors.Is(err, vfs.ErrLocked) && ctx.Err() == nil; unlock, err = f.fs.TryLock(f.dir) {
		time.Sleep(time.Millisecond)
	}
	if err != nil {
		return errors.Join(context.Cause(ctx), err)
	}
	defer unlock()
	if err = f.check(ctx, name, replaces); err == nil {
		err = f.fs.Rename(filepath.Join(temp.Path, name), filepath.Join(f.dir, name))
	}
	// Also for an object that was there: its writer may have died before this.
	if err == nil || errors.Is(err, fs.ErrExist) {
		if err := f.fs.SyncDir(f.dir); err != nil {
			return err
		}
	}
	return err
}

func (f *folder) check(ctx context.Context, name, replaces string) error {
	length := int64(-1)
	if replaces == "" {
		length = 0
	}
	_, version, err := f.Read(ctx, name, 0, length)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case err != nil && !missing:
		return err
	case missing == (replaces == "") && (missing || version == replaces):
		return nil
	}
	return fs.ErrExist
}

func copyTo(ctx context.Context, to io.WriterAt, offset int64, data *io.SectionReader) error {
	buf := make([]byte, min(data.Size(), 1<<20))
	for at := int64(0); at < data.Size() && ctx.Err() == nil; at += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), data.Size()-at)]
		if n, err := data.ReadAt(buf, at); n < len(buf) {
			return err
		} else if _, err := to.WriteAt(buf, offset+at); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}
