package vfs

import "sync/atomic"

// CountSyncs returns an FS like fsys that adds one to syncs for each sync of a file or a folder.
func CountSyncs(fsys FS, syncs *atomic.Int64) FS { return countingFS{fsys, syncs} }

type countingFS struct {
	FS
	syncs *atomic.Int64
}

func (c countingFS) SyncDir(dir string) error {
	c.syncs.Add(1)
	return c.FS.SyncDir(dir)
}

func (c countingFS) Open(path string, mode Mode) (File, error) {
	f, err := c.FS.Open(path, mode)
	if err != nil || mode == Read {
		return f, err
	}
	return countingFile{f, c.syncs}, nil
}

type countingFile struct {
	File
	syncs *atomic.Int64
}

func (c countingFile) Sync() error {
	c.syncs.Add(1)
	return c.File.Sync()
}
