package integration

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// frozenOptions stop the clock, on which the addresses of commits depend.
// The remote is a folder in dir, under a URL that is the same on any machine.
func frozenOptions(dir string, create bool) *repo.Options {
	dial := func(context.Context, string) (store.Remote, error) {
		return remote.OpenPath(filepath.Join(dir, "remote"))
	}
	return &repo.Options{
		Create: create, NoAutoGC: true, Store: store.Options{JournalSize: 64 << 10, Dial: dial},
		Now: func() time.Time { return time.Unix(1e9, 0) },
	}
}

// frozenRows returns rows that are enough to train a dictionary on.
func frozenRows(first, count, version int) string {
	words := strings.Fields("harbour lantern meadow orchard quarry thicket vineyard watermill")
	var b strings.Builder
	b.WriteString("id,place,note\n")
	for id := first; id < first+count; id++ {
		fmt.Fprintf(&b, "%d,%s,%d", id, words[(id+800)%len(words)], version)
		for _, n := range []byte(noise(id, 8)) {
			fmt.Fprintf(&b, " and then on past the old %s by the river", words[int(n)%len(words)])
		}
		b.WriteString("\n")
	}
	return b.String()
}

// buildFrozen makes a store with all that a format can hold, and a snapshot
// file of it, in dir. It returns the store's description.
func buildFrozen(t *testing.T, dir string, format int) string {
	options := frozenOptions(dir, true)
	options.Store.CacheSize = 1 << 20 // A store that fits its cache is packed whole, and has no dictionary.
	r, err := repo.Open(filepath.Join(dir, "store"), options)
	must(t, err)
	defer r.Close()
	load := func(name, csv string, options table.ImportOptions) error {
		return second(table.Import(ctx, r, "main", name, strings.NewReader(csv), options))
	}
	must(t, errors.Join(
		r.Configure(ctx, func(c *repo.Config) { c.Grace = time.Hour }),
		load("walks", frozenRows(-100, 3000, 0), table.ImportOptions{Indexes: []string{"place"}}),
		load("keyless", "a,b\n1,x\n1,x\n2,y\n", table.ImportOptions{Keyless: true}),
		load("pairs", "a,b,c\n007,-3,x\né,10,\"y,\n\"\n", table.ImportOptions{Key: []string{"a", "b"}}),
		put(r, "main", "large", noise(1, 20<<10)),
		commit(r, "main"), gc(r, false),

		// A tag, a merge, and a deleted branch in its grace.
		load("walks", frozenRows(500, 20, 1), table.ImportOptions{}), commit(r, "main"),
		r.CreateTag(ctx, "v1", "main"), r.CreateBranch(ctx, "side", "main"), r.CreateBranch(ctx, "gone", "main"),
		put(r, "side", "side", "1"), commit(r, "side"),
		put(r, "gone", "gone", "1"), commit(r, "gone"), second(r.DiscardBranch(ctx, "gone")),
		put(r, "main", "main", "1"), commit(r, "main"), second(r.Merge(ctx, "main", "side", repo.MergeOptions{})),

		// Expired commits, dead entries, and a working set in a newgen table.
		put(r, "side", "uncommitted", strings.Repeat("kept in newgen ", 100)),
		second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{MaxUnused: 50})),

		// A sealed journal, and an open one.
		put(r, "main", "a", noise(2, 40<<10)), put(r, "main", "b", strings.Repeat("sealed ", 200)),
		put(r, "main", "a", noise(3, 40<<10)), commit(r, "main"),
		put(r, "main", "c", strings.Repeat("in the journal ", 100)),
		second(r.WriteSnapshotFile(ctx, filepath.Join(dir, "snapshot"), "main", store.TransferOptions{})),
	))
	if format >= 2 {
		addFormat2(t, r, dir)
	}
	text, err := describe(r)
	must(t, err)
	return text
}

const frozenURL, frozenAuthor, frozenBlobSize = "frozen://remote", "owl", 100 << 10

// addFormat2 adds deltas on dead bases, authors, a blob and a pending merge. It also makes a remote with
// dead entries, a deleted branch, a pin and retired files, and the offloaded store of that pin.
func addFormat2(t *testing.T, r *repo.Repo, dir string) {
	edit := func(version int) error {
		_, err := table.Import(ctx, r, "main", "walks", strings.NewReader(frozenRows(700, 1, version)), table.ImportOptions{})
		return errors.Join(err, second(r.CommitWith(ctx, "main", repo.CommitOptions{Message: "An edit", Author: frozenAuthor})))
	}
	must(t, errors.Join(
		r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
			return linkBlob(ws, "blob", strings.NewReader(noise(4, frozenBlobSize)))
		}),
		edit(1), edit(2), r.CreateBranch(ctx, "draft", "main"), put(r, "draft", "draft", noise(5, 9000)), commit(r, "draft"), edit(3),
		second(r.Push(ctx, frozenURL, repo.PushOptions{})), second(r.Push(ctx, "", repo.PushOptions{Delete: []string{"draft"}})),
		second(r.GCRemote(ctx, repo.Retention{}, store.RemoteGCOptions{})),
	))
	archive, err := repo.Clone(ctx, frozenURL, filepath.Join(dir, "archive"), repo.CloneOptions{Open: *frozenOptions(dir, true)})
	must(t, err)
	must(t, errors.Join(second(archive.Offload(ctx, 1, store.TransferOptions{})), archive.Close()))
	must(t, errors.Join(
		edit(4), second(r.Push(ctx, "", repo.PushOptions{})), second(r.GCRemote(ctx, repo.Retention{KeepLast: 1}, store.RemoteGCOptions{})),
		second(r.Prune(ctx, repo.Retention{KeepLast: 100}, store.GCOptions{})), second(r.Prune(ctx, repo.Retention{KeepLast: 2}, store.GCOptions{MaxUnused: 100})), edit(5),
		put(r, "main", "d", noise(6, 40<<10)), put(r, "main", "d", strings.Repeat("sealed ", 200)), commit(r, "main"), edit(6),
		second(r.Merge(ctx, "draft", "main", repo.MergeOptions{NoCommit: true})),
		second(r.WriteSnapshotFile(ctx, filepath.Join(dir, "snapshot"), "main", store.TransferOptions{})),
	))

	// The pin names the machine that has set it.
	path := filepath.Join(dir, "remote", remote.ManifestName)
	data, errRead := os.ReadFile(path)
	m, err := manifest.Decode(data)
	must(t, errors.Join(errRead, err))
	m.Pins[0].Store = "archive"
	must(t, os.WriteFile(path, m.Encode(), 0o644))
}

// freeze writes the frozen store of the present format, unless there is one.
func freeze(t *testing.T, dir string) {
	must(t, os.Mkdir(dir, 0o755))
	must(t, os.WriteFile(filepath.Join(dir, "contents"), []byte(buildFrozen(t, dir, store.Format)), 0o644))
	long := filepath.Join(dir, "long")
	must(t, os.Mkdir(long, 0o755))
	must(t, os.WriteFile(filepath.Join(long, "contents"), []byte(buildLongFrozen(t, long)), 0o644))
}
