package journal

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/vfs"
)

// The mark has only a length, which the transaction that replaces a rewound one may share.
func TestMarkDoesNotVouchForWhatWasReadUnsynced(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "journal")
	must(Create(vfs.OS{}, path, 1))
	open := func() *Journal {
		j, err := Open(vfs.OS{}, path, path)
		must(err)
		t.Cleanup(j.Close)
		must(j.Refresh())
		return j
	}
	appendRoot := func(j *Journal, root byte) *View {
		v, err := j.Append(1, manifest.Roots{Sequence: 1, Working: chunks.Address{root}}, &record.List{})
		must(err)
		return v
	}

	appendRoot(open(), 1)
	reader := open()
	for range watchAfter {
		reader.Unchanged(reader.View(), 1)
	}
	must(os.Truncate(path, markSize)) // as after a failed sync
	next := open()
	must(next.Sync(appendRoot(next, 2)))

	if reader.Unchanged(reader.View(), 1) {
		t.Error("the reader takes its view for the latest")
	}
	if err := reader.Refresh(); !errors.Is(err, ErrRewound) {
		t.Errorf("a refresh gives %v", err)
	}
}
