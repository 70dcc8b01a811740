package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/gcgen/gcgen/blob"
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

// A snapshot is a commit with one map. A key is a path with slashes, its value is the
// fs.FileMode in octal, and its link is a blob: a file's contents or a symlink's target.
const filesMap = "files"

// snapshot commits all that is in folder, other than the store's own folder.
// Equal contents have equal chunks, so only what has changed takes space.
func snapshot(ctx context.Context, r *repo.Repo, storeDir, branch, folder string) (chunks.Address, error) {
	own, err := os.Stat(storeDir)
	if err != nil {
		return chunks.Address{}, err
	}
	return r.Apply(ctx, branch, repo.CommitOptions{Message: "Snapshot of " + folder}, func(ws *repo.WorkingSet) error {
		m, err := ws.Map(filesMap)
		if err != nil {
			return err
		}
		// Start from nothing, so that deleted files go.
		if err := m.SetTree(prolly.Map{}); err != nil {
			return err
		}
		// The separator makes it an error if folder is a file, and follows it if it is a symlink.
		return filepath.Walk(filepath.Clean(folder)+string(filepath.Separator), func(path string, info fs.FileInfo, err error) error {
			if err != nil {
				return err
			}
			name, err := filepath.Rel(folder, path)
			switch isStore := os.SameFile(info, own); {
			case isStore && name == ".":
				return fmt.Errorf("%s is the store itself", folder)
			case isStore:
				return filepath.SkipDir
			case err != nil || name == ".":
				return err
			}
			link, err := writeBlob(ws, path, info.Mode())
			if err != nil {
				return err
			}
			mode := info.Mode() & (fs.ModeType | fs.ModePerm)
			return m.PutEntry(prolly.Entry{Key: []byte(filepath.ToSlash(name)), Value: fmt.Appendf(nil, "%o", mode), Link: link})
		})
	})
}

func writeBlob(ws *repo.WorkingSet, path string, mode fs.FileMode) (none chunks.Address, _ error) {
	switch mode.Type() {
	case fs.ModeDir:
		return none, nil
	case fs.ModeSymlink:
		target, err := os.Readlink(path)
		if err != nil {
			return none, err
		}
		return blob.Write(ws.Context(), ws.Chunks(), strings.NewReader(target))
	case 0:
		f, err := os.Open(path)
		if err != nil {
			return none, err
		}
		defer f.Close()
		return blob.Write(ws.Context(), ws.Chunks(), f)
	default:
		return none, fmt.Errorf("%s is not a file, a folder or a symlink", path)
	}
}

// restore writes a snapshot into a folder that is new or empty. A snapshot may come from
// anyone's remote, so all writes pass an os.Root, which no ".." or symlink leads out of.
func restore(ctx context.Context, r *repo.Repo, revision, folder string) error {
	return r.ViewAt(ctx, revision, func(ws *repo.WorkingSet) error {
		m, err := ws.Map(filesMap)
		if err != nil {
			return err
		}
		if present, _ := os.ReadDir(folder); len(present) > 0 {
			return fmt.Errorf("%s is not empty: restore into a new folder", folder)
		}
		if err := os.MkdirAll(folder, 0o777); err != nil {
			return err
		}
		root, err := os.OpenRoot(folder)
		if err != nil {
			return err
		}
		defer func() { _ = root.Close() }()

		// In key order a folder comes before its contents. Permissions follow in
		// reverse order, since a folder's may forbid writing to it.
		for _, reverse := range []bool{false, true} {
			for e, err := range m.Scan(prolly.Range{Reverse: reverse}) {
				if err != nil {
					return err
				}
				bits, err := strconv.ParseUint(string(e.Value), 8, 32)
				name, mode := filepath.FromSlash(string(e.Key)), fs.FileMode(bits)
				if err == nil && !reverse {
					err = create(ws, root, name, mode, e.Link)
				} else if err == nil && mode.Type() != fs.ModeSymlink {
					err = root.Chmod(name, mode.Perm())
				}
				if err != nil {
					return fmt.Errorf("%s is incomplete: restoring %q: %w", folder, name, err)
				}
			}
		}
		return nil
	})
}

// create makes one file, folder or symlink, and fails if the name is taken.
func create(ws *repo.WorkingSet, root *os.Root, name string, mode fs.FileMode, link chunks.Address) error {
	if mode.IsDir() {
		return root.Mkdir(name, 0o700)
	}
	contents, err := blob.Open(ws.Context(), ws.Chunks(), link)
	if err != nil {
		return err
	}
	if mode.Type() == fs.ModeSymlink {
		target, err := io.ReadAll(io.LimitReader(contents, 1<<16)) // more than any system accepts
		if err != nil {
			return err
		}
		return root.Symlink(string(target), name)
	}
	f, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, contents)
	return errors.Join(err, f.Close())
}
