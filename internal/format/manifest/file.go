package manifest

import (
	"errors"
	"io"
	"path/filepath"

	"github.com/gcgen/gcgen/internal/vfs"
)

const (
	// FileName is the name of the manifest in a store's folder.
	FileName = "manifest"

	// DraftSuffix ends the name of a manifest that is not yet published.
	DraftSuffix = ".manifest"
)

// Read returns the manifest in dir.
func Read(fsys vfs.FS, dir string) (*Manifest, error) {
	data, err := vfs.ReadFile(fsys, filepath.Join(dir, FileName))
	if err != nil {
		return nil, err
	}
	return Decode(data)
}

// ReadGeneration returns the generation of the manifest in dir, from its first
// line alone.
func ReadGeneration(fsys vfs.FS, dir string) (uint64, error) {
	f, err := fsys.Open(filepath.Join(dir, FileName), vfs.Read)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	var header [maxHeaderSize]byte
	n, err := f.ReadAt(header[:], 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	_, generation, err := decodeHeader(header[:n])
	return generation, err
}

// Publish makes m the manifest in dir, atomically and durably. The files that m
// names must be durable already. After an error, either manifest may be in place.
func Publish(fsys vfs.FS, dir string, m *Manifest) error {
	draft := filepath.Join(dir, vfs.UniqueName()+DraftSuffix)
	if err := vfs.WriteFile(fsys, draft, m.Encode()); err != nil {
		return err
	}
	if err := fsys.Rename(draft, filepath.Join(dir, FileName)); err != nil {
		_ = fsys.Remove(draft)
		return err
	}
	return fsys.SyncDir(dir)
}
