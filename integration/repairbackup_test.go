package integration

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// copyStore copies the files of a closed store.
func copyStore(t testing.TB, from, to string) {
	fsys := vfs.For(from)
	for _, folder := range []string{"", "newgen", "oldgen", "remote"} {
		names, _ := fsys.List(filepath.Join(from, folder)) // A store need not have the last.
		must(t, vfs.MkdirAll(fsys, filepath.Join(to, folder)))
		for _, name := range names {
			data, err := vfs.ReadFile(fsys, filepath.Join(from, folder, name))
			if err == nil { // It is not a folder.
				must(t, vfs.WriteFile(fsys, filepath.Join(to, folder, name), data))
			}
		}
	}
}

func removeFolder(t testing.TB, dir string) {
	fsys := vfs.For(dir)
	must(t, errors.Join(vfs.RemoveAll(fsys, dir), fsys.SyncDir(filepath.Dir(dir))))
}

// Nothing refers to the records that expire a commit or end the log, so a repair cannot miss them. A backup has them.
func TestRepairFromABackupKeepsExpiriesAndHorizons(t *testing.T) {
	r := newRig(t)
	for n := range 30 {
		r.commitKey("key", fmt.Sprint(n))
	}
	must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 2, KeepLog: 20}, store.GCOptions{})))
	want := r.describe()
	r.close()
	backup := filepath.Join(r.disk.Root, "backup")
	copyStore(t, r.dir, backup)
	sound := r.disk.Kill()

	harms := []func([]byte) []byte{func([]byte) []byte { return nil }}
	for tenth := range 10 {
		harms = append(harms, func(data []byte) []byte { return wreck(data, len(data)*tenth/10) })
	}
	for _, path := range r.tablePaths() {
		for _, harm := range harms {
			r.restart(sound.Kill())
			editFile(t, path, harm)
			r.expectHealed(r.repair(backup), want)
		}
	}
}
