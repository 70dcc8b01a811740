package repo_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const secret = "Xq7-the-SECRET-9Zk"

// hasSecret also finds it in base64, which is how JSON has bytes.
func hasSecret(data []byte) bool {
	for skip := range 3 {
		encoded := base64.StdEncoding.EncodeToString([]byte(secret[skip:][:15]))
		if bytes.Contains(data, []byte(encoded)) {
			return true
		}
	}
	return bytes.Contains(data, []byte(secret))
}

// tracesIn says in what kinds of place a file or folder has the secret.
func tracesIn(t *testing.T, root string) []string {
	t.Helper()
	found := map[string]bool{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		must(t, err)
		kind := filepath.Ext(path)
		isCached := kind == ".block" || kind == ".part" // Those cannot be decoded alone.
		if isCached || hasSecret(data) {
			found["file"+kind] = true
		}
		for _, file := range tableFilesIn(kind, data) {
			searchTable(t, file, found)
		}
		return nil
	}))
	return slices.Sorted(maps.Keys(found))
}

func tableFilesIn(kind string, data []byte) (files [][]byte) {
	if kind == ".table" {
		return [][]byte{data}
	}
	const magic = "gcgen.t3"
	rest, isSnapshot := bytes.CutPrefix(data, []byte("gcgen snapshot\n"))
	for isSnapshot && bytes.Contains(rest, []byte(magic)) {
		end := bytes.Index(rest, []byte(magic)) + len(magic) + wire.ChecksumSize
		files = append(files, rest[:end])
		rest = rest[end:]
	}
	return files
}

func searchTable(t *testing.T, file []byte, found map[string]bool) {
	table, err := tablefile.Open("a table file", bytes.NewReader(file), int64(len(file)))
	must(t, err)
	searched := map[*record.Dict]bool{nil: true}
	for i := range table.Len() {
		r, err := table.Read(i, &record.Buffer{})
		must(t, err)
		payload, err := r.Payload(nil)
		must(t, err)
		if hasSecret(payload) {
			found["record"] = true
		}
		if !searched[r.Dict] && hasSecret(r.Dict.Bytes()) {
			found["dictionary"] = true
		}
		searched[r.Dict] = true
	}
}

func expectTrace(t *testing.T, root, kind string) {
	t.Helper()
	if found := tracesIn(t, root); !slices.Contains(found, kind) {
		t.Fatalf("the secret is in %q, and in no %s", found, kind)
	}
}

func expectNoTrace(t *testing.T, root string) {
	t.Helper()
	if found := tracesIn(t, root); len(found) > 0 {
		t.Fatalf("the secret is still in %q", found)
	}
}

func onDisk(t *testing.T) (*fixture, string) {
	dir := filepath.Join(t.TempDir(), "store")
	return openFixture(t, dir, unpackedHeads), dir
}

// unpackedHeads has so small a cache that heads stay loose, and so have dictionaries.
var unpackedHeads = repo.Options{NoAutoGC: true, Store: store.Options{CacheSize: 256 << 10}}

func cloneOf(t *testing.T, url string, lazy bool) (*fixture, string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "clone")
	r, err := repo.Clone(ctx, url, dir, repo.CloneOptions{Lazy: lazy, Open: unpackedHeads})
	must(t, err)
	must(t, r.Close())
	f := openFixture(t, dir, unpackedHeads)
	f.hours.Store(1000)
	return f, dir
}

const secretRows = 9000

// plainRow is text of a few hundred words, which a long dictionary suits.
func plainRow(i int) string {
	row := fmt.Appendf(nil, "row%05d=name", i)
	random := rand.New(rand.NewPCG(uint64(i), 0))
	for range 8 {
		word := rand.NewPCG(random.Uint64N(500), 1).Uint64()
		row = strconv.AppendUint(append(row, ' '), word, 36)
	}
	return string(row)
}

// commitSecret commits enough rows for a dictionary, and promotes them. In the first half every third has the
// secret, so that the second half outlives them and goes on using the dictionary.
func (f *fixture) commitSecret() {
	var rows []string
	for i := range secretRows {
		row := plainRow(i)
		if i%3 == 0 && i < secretRows/2 {
			row = strings.Replace(row, "name", secret, 1)
		}
		rows = append(rows, row)
	}
	f.commit("main", append([]string{"with=1"}, rows...)...)
	f.gc(false)
}

func (f *fixture) deleteSecret() {
	keys := []string{"with"}
	for i := 0; i < secretRows/2; i += 3 {
		keys = append(keys, fmt.Sprintf("row%05d", i))
	}
	f.commit("main", keys...)
}

func (f *fixture) expectPlainRows() {
	f.t.Helper()
	var rows []string
	for i := range secretRows {
		if i%3 != 0 || i >= secretRows/2 {
			rows = append(rows, plainRow(i))
		}
	}
	f.expect("main", strings.Join(rows, " "))
}

func (f *fixture) scrub() {
	f.t.Helper()
	must(f.t, second(f.GC(ctx, store.GCOptions{Scrub: true})))
}

func (f *fixture) scrubRemote() {
	f.t.Helper()
	must(f.t, second(f.GCRemote(ctx, repo.Retention{}, store.RemoteGCOptions{Scrub: true})))
}

func (f *fixture) pushToNew() string {
	f.t.Helper()
	url := filepath.Join(f.t.TempDir(), "remote")
	must(f.t, second(f.Push(ctx, url, repo.PushOptions{})))
	return url
}

func TestScrubLeavesNoTrace(t *testing.T) {
	f, dir := onDisk(t)
	f.commitSecret()
	must(t, f.CreateTag(ctx, "old", "main"))
	f.deleteSecret()
	f.scrub()
	expectTrace(t, dir, "record") // A live commit has it.

	must(t, second(f.DeleteTag(ctx, "old")))
	must(t, second(f.Expire(ctx, "main~1")))
	f.gc(true)
	expectTrace(t, dir, "dictionary")
	must(t, os.Mkdir(filepath.Join(dir, "damaged"), 0o700))
	must(t, os.WriteFile(filepath.Join(dir, "damaged", "old.journal"), []byte(secret), 0o600))
	must(t, second(f.GC(ctx, store.GCOptions{Scrub: true, DryRun: true})))
	expectTrace(t, dir, "file.journal")

	f.scrub()
	expectNoTrace(t, dir)
	f.expectPlainRows()
}

func TestScrubOfAStoreAndARemoteThatArePackedWhole(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "store")
	f := openFixture(t, dir, repo.Options{NoAutoGC: true})
	f.commitSecret()
	url := f.pushToNew()
	f.deleteSecret()
	must(t, second(f.Push(ctx, url, repo.PushOptions{})))
	must(t, second(f.Expire(ctx, "main~1")))
	must(t, second(f.ExpireOn(ctx, url, "main~1")))
	expectTrace(t, dir, "record")
	expectTrace(t, url, "record")

	f.scrubRemote()
	f.scrub()
	expectNoTrace(t, dir)
	expectNoTrace(t, url)
	f.expectPlainRows()
}

func TestScrubOfWhatWasNeverCommitted(t *testing.T) {
	f, dir := onDisk(t)
	var rows, keys []string
	for i := range 2 * secretRows {
		rows = append(rows, plainRow(i))
		if i < secretRows {
			rows[i] += secret
			keys = append(keys, fmt.Sprintf("row%05d", i))
		}
	}
	f.put("main", rows...)
	f.put("main", keys...)
	f.gc(true)
	expectTrace(t, dir, "dictionary")
	f.scrub()
	expectNoTrace(t, dir)
}

func TestATransferCarriesNothingThatItLeavesBehind(t *testing.T) {
	f, dir := onDisk(t)
	f.commitSecret()
	f.deleteSecret()
	file := filepath.Join(t.TempDir(), "snapshot")
	must(t, second(f.WriteSnapshotFile(ctx, file, "main~1", store.TransferOptions{})))
	expectTrace(t, file, "record")
	must(t, second(f.WriteSnapshotFile(ctx, file, "main", store.TransferOptions{})))
	expectNoTrace(t, file)

	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	expectTrace(t, dir, "dictionary")
	url := f.pushToNew()
	expectNoTrace(t, url)
	for _, from := range []string{dir, url, file} {
		clone, cloneDir := cloneOf(t, from, false)
		expectNoTrace(t, cloneDir)
		clone.expectPlainRows()
	}
}

func TestScrubOfARemote(t *testing.T) {
	f, dir := onDisk(t)
	f.commitSecret()
	f.deleteSecret()
	url := f.pushToNew()
	lazy, lazyDir := cloneOf(t, url, true)
	lazy.expectPlainRows()
	f.scrubRemote()
	expectTrace(t, url, "record") // A live commit has it.

	must(t, second(f.Expire(ctx, "main~1")))
	f.scrub()
	must(t, second(f.ExpireOn(ctx, "", "main~1")))
	must(t, second(f.GCRemote(ctx, repo.Retention{}, store.RemoteGCOptions{Grace: store.NoGrace, MaxUnused: -1})))
	expectTrace(t, url, "dictionary")
	clone, cloneDir := cloneOf(t, url, false)
	if found := tracesIn(t, cloneDir); !slices.Equal(found, []string{"file.index"}) {
		t.Fatalf("a clone has the secret in %q, and not only in its cache of the remote's index", found)
	}
	clone.scrub()
	expectNoTrace(t, cloneDir)

	f.scrubRemote()
	expectNoTrace(t, url)
	expectNoTrace(t, dir) // The store has read the remote's old files since its own scrub.

	expectTrace(t, lazyDir, "file.index")
	must(t, second(lazy.Pull(ctx, "", repo.PullOptions{})))
	lazy.scrub()
	expectNoTrace(t, lazyDir)
	lazy.expectPlainRows()
}

func TestScrubOfAnOffloadedStore(t *testing.T) {
	f, dir := onDisk(t)
	f.commitSecret()
	f.deleteSecret()
	url := f.pushToNew()
	must(t, second(f.Offload(ctx, 1, store.TransferOptions{})))
	must(t, second(f.Expire(ctx, "main~1")))
	expectIs(t, second(f.ExpireOn(ctx, "", "main~1")), repo.ErrProtected)

	must(t, second(f.Offload(ctx, 1, store.TransferOptions{}))) // The pin shrinks.
	must(t, second(f.ExpireOn(ctx, "", "main~1")))
	f.scrubRemote()
	expectNoTrace(t, url)
	must(t, second(f.Pull(ctx, "", repo.PullOptions{})))
	f.scrub()
	expectNoTrace(t, dir)
	f.expectPlainRows()
}

// greaterWins settles a conflict so that the result has nothing of the base.
var greaterWins = repo.MergeOptions{Resolve: func(c repo.Conflict) ([]byte, error) {
	return []byte(max(string(c.Ours), string(c.Theirs))), nil
}}

// withSecretBelowBases has branches that have twice merged each other. Only an expired commit had the secret.
func withSecretBelowBases(t *testing.T, rule repo.MergeOptions) (*fixture, string) {
	f, dir := onDisk(t)
	f.commit("main", "first=1", "k=0"+secret)
	must(t, f.CreateBranch(ctx, "side", "main"))
	f.crissCross("k=1a", "k=1b", rule)
	f.crissCross("k=2a", "k=2b", rule)
	must(t, second(f.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	expectTrace(t, dir, "record")
	return f, dir
}

// A kept virtual base has a sample of its conflicts, with values of the commits below it.
func TestScrubOfAVirtualBasesAnswers(t *testing.T) {
	f, dir := withSecretBelowBases(t, greaterWins)
	url := f.pushToNew()
	expectNoTrace(t, url)
	f.scrub()
	expectNoTrace(t, dir)

	clone, _ := cloneOf(t, url, false)
	for _, each := range []*fixture{f, clone} {
		each.crissCross("k=3a", "other=1", greaterWins)
		each.merge("main", "side", greaterWins)
		each.expect("main", "first=1 k=3a other=1")
	}
}

// The next merge needs the value that a dispute began with, so a scrub can only say that it may be there.
func TestScrubTellsOfVirtualBasesThatMergesNeed(t *testing.T) {
	rule := repo.MergeOptions{Prefer: repo.Ours}
	f, dir := withSecretBelowBases(t, rule)
	url := f.pushToNew()
	expectLeft := func(want int) {
		t.Helper()
		here, errHere := f.GC(ctx, store.GCOptions{Scrub: true})
		there, errThere := f.GCRemote(ctx, repo.Retention{}, store.RemoteGCOptions{Scrub: true})
		must(t, errors.Join(errHere, errThere))
		if here.VirtualBases != want || there.VirtualBases != want {
			t.Fatalf("%d virtual bases are left here and %d there, not %d", here.VirtualBases, there.VirtualBases, want)
		}
	}
	expectLeft(1)
	f.merge("main", "side", rule)
	must(t, second(f.Push(ctx, "", repo.PushOptions{})))
	expectLeft(0)
	expectNoTrace(t, dir)
	expectNoTrace(t, url)
}
