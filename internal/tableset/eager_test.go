package tableset

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/internal/vfs"
)

func TestAnySyncOfALargeFileThatFailsIsReported(t *testing.T) {
	for _, failing := range []int32{1, 2} {
		fsys := faultfs.New()
		var syncs atomic.Int32
		fsys.SetHook(func(op faultfs.Op) error {
			if op.Name == "sync" && syncs.Add(1) == failing {
				return syscall.EIO
			}
			return nil
		})
		b := Folder{FS: fsys, Store: "/"}.NewBuilder(4 * eagerSize)
		for n := range 12 {
			r := record.Of(chunks.Address{byte(n + 1)}, chunks.Chunk{Payload: make([]byte, eagerSize/8)})
			if err := b.Copy(&r); err != nil {
				t.Fatal(err)
			}
		}
		_, err := b.Finish()
		if _, ok := errors.AsType[*vfs.SyncError](err); !ok {
			t.Errorf("sync %d fails, and Finish gives %v", failing, err)
		}
		b.Discard()
	}
}
