package overflow

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/internal/vfs"
)

type tightDisk struct {
	vfs.OS
	free int64
}

func (d *tightDisk) Free(string) (int64, error) { return d.free, nil }

func TestSpaceIsCheckedAheadOfBadger(t *testing.T) {
	disk := &tightDisk{free: 1 << 20}
	space := scratch.Space{FS: disk, Dir: t.TempDir()}
	if _, err := Open(space); !errors.Is(err, vfs.ErrNoSpace) {
		t.Fatalf("Open gave %v", err)
	}
	disk.free = 1 << 30
	db, err := Open(space)
	if err != nil {
		t.Fatal(err)
	}
	disk.free = 1 << 20
	if err := db.Write([]Run{{[]byte{1}, slices.Values([]Edit{{Key: []byte("k")}})}}, 100); !errors.Is(err, vfs.ErrNoSpace) {
		t.Errorf("Write gave %v", err)
	}
	db.Close()
	if left, _ := os.ReadDir(space.Dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}
