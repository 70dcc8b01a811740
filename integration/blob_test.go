package integration

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/blob"
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const blobSize = 300_000

// A committer commits what fn does to a branch.
type committer func(r *repo.Repo, branch string, fn func(*repo.WorkingSet) error) error

func viaApply(r *repo.Repo, branch string, fn func(*repo.WorkingSet) error) error {
	return second(r.Apply(ctx, branch, repo.CommitOptions{Message: "a blob"}, fn))
}

func viaBegin(r *repo.Repo, branch string, fn func(*repo.WorkingSet) error) error {
	tx, err := r.Begin(ctx, branch)
	if err != nil {
		return err
	}
	if err = fn(tx.WorkingSet()); err == nil {
		_, err = tx.Commit(ctx, repo.CommitOptions{Message: "a blob"})
	}
	return errors.Join(err, tx.Close())
}

var committers = []struct {
	name   string
	commit committer
}{{"Apply", viaApply}, {"Begin", viaBegin}}

func linkBlob(ws *repo.WorkingSet, name string, from io.Reader) error {
	m, err := ws.Map("files")
	if err != nil {
		return err
	}
	a, err := blob.Write(ctx, ws.Chunks(), from)
	if err != nil {
		return err
	}
	return m.PutEntry(prolly.Entry{Key: []byte(name), Link: a})
}

func copyBlob(to io.Writer, ws *repo.WorkingSet, name string) error {
	m, err := ws.Map("files")
	if err != nil {
		return err
	}
	e, _, err := m.GetEntry([]byte(name))
	if err != nil {
		return err
	}
	reader, err := blob.Open(ctx, ws.Chunks(), e.Link)
	if err != nil {
		return err
	}
	return second(io.Copy(to, reader))
}

func seededBlob(name string, seed int) func(*repo.WorkingSet) error {
	return func(ws *repo.WorkingSet) error { return linkBlob(ws, name, strings.NewReader(noise(seed, blobSize))) }
}

func (r *rig) commitBlob(branch, name string, seed int) {
	r.t.Helper()
	must(r.t, viaApply(r.Repo, branch, seededBlob(name, seed)))
}

func (r *rig) readBlob(revision, name string) (string, error) {
	var b bytes.Buffer
	err := r.ViewAt(ctx, revision, func(ws *repo.WorkingSet) error { return copyBlob(&b, ws, name) })
	return b.String(), err
}

// expectBlob opens the repository again, so that no cache can answer.
func (r *rig) expectBlob(revision, name string, seed int) {
	r.t.Helper()
	r.close()
	must(r.t, r.open())
	if got, err := r.readBlob(revision, name); err != nil || got != noise(seed, blobSize) {
		r.t.Fatalf("%s at %s is not blob %d, and has %d bytes: %v", name, revision, seed, len(got), err)
	}
}

func (r *rig) expectRoomOfBlobs(n int64) {
	r.t.Helper()
	if got := diskBytes(r.t, r.Repo); got < n*blobSize || got > n*blobSize+blobSize/5 {
		r.t.Fatalf("the store has %d bytes, for %d blobs of %d", got, n, blobSize)
	}
}

func TestBlobLivesAsLongAsItsLink(t *testing.T) {
	for _, c := range committers {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			must(t, c.commit(r.Repo, "main", seededBlob("a", 1)))
			must(t, c.commit(r.Repo, "main", func(ws *repo.WorkingSet) error {
				return errors.Join(seededBlob("a", 2)(ws), seededBlob("a", 3)(ws))
			}))
			for _, oldgen := range []bool{false, true} {
				must(t, gc(r.Repo, oldgen))
				r.expectBlob("main~1", "a", 1)
				r.expectBlob("main", "a", 3)
				r.expectRoomOfBlobs(2)
			}
			usage, err := r.Usage(ctx)
			must(t, err)
			if files := usage.Tables[0]; files.Total/blobSize != 1 || files.History/blobSize != 2 || usage.Branches[0].Total/blobSize != 2 {
				t.Errorf("the usage is %+v", usage)
			}

			must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
			r.expectBlob("main", "a", 3)
			r.expectRoomOfBlobs(1)
			if _, err := r.readBlob("main~1", "a"); !errors.Is(err, chunks.ErrExpired) {
				t.Errorf("an expired blob gives %v", err)
			}

			must(t, c.commit(r.Repo, "main", func(ws *repo.WorkingSet) error {
				m, err := ws.Map("files")
				must(t, err)
				return m.Put([]byte("a"), []byte("no link"))
			}))
			must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
			r.expectRoomOfBlobs(0)
			r.verify()
		})
	}
}

func TestBlobInAnOpenTransactionOutlastsCollections(t *testing.T) {
	r := newRig(t)
	must(t, viaBegin(r.Repo, "main", func(ws *repo.WorkingSet) error {
		return errors.Join(seededBlob("a", 1)(ws), gc(r.Repo, false), gc(r.Repo, true))
	}))
	r.expectBlob("main", "a", 1)
	r.verify()
}

// The values are all empty: only the links differ.
func TestBlobsMergeWithTheirEntries(t *testing.T) {
	r := newRig(t)
	r.commitBlob("main", "theirs", 1)
	r.commitBlob("main", "both", 1)
	must(t, r.CreateBranch(ctx, "side", "main"))
	r.commitBlob("main", "ours", 2)
	r.commitBlob("main", "both", 3)
	r.commitBlob("side", "theirs", 4)
	r.commitBlob("side", "both", 5)

	report, err := r.Merge(ctx, "main", "side", repo.MergeOptions{})
	if c := report.Conflicts; !errors.Is(err, repo.ErrConflict) || len(c) != 1 || string(c[0].Key) != "both" || c[0].OursLink == c[0].TheirsLink {
		t.Fatalf("the merge gives %+v, %v", report, err)
	}
	must(t, second(r.Merge(ctx, "main", "side", repo.MergeOptions{Prefer: repo.Theirs})))
	must(t, second(r.DeleteBranch(ctx, "side")))
	must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
	for name, seed := range map[string]int{"ours": 2, "theirs": 4, "both": 5} {
		r.expectBlob("main", name, seed)
	}
	r.verify()
}

func TestBlobsTravel(t *testing.T) {
	r, url, file := newRig(t), filepath.Join(t.TempDir(), "remote"), filepath.Join(t.TempDir(), "snapshot")
	r.commitBlob("main", "a", 1)
	r.commitBlob("main", "a", 2)
	must(t, errors.Join(gc(r.Repo, false), r.push(url), second(r.WriteSnapshotFile(ctx, file, "main", store.TransferOptions{}))))
	r.offload(1)

	for blobs, other := range []*rig{cloneOf(t, url, true), r, cloneOf(t, url, false)} {
		other.expectRoomOfBlobs(int64(blobs))
		other.expectBlob("main~1", "a", 1)
		other.expectBlob("main", "a", 2)
		other.verify()
	}
	restored := cloneOf(t, file, false)
	restored.expectRoomOfBlobs(1)
	restored.expectBlob("main", "a", 2)
	restored.verify()
}

// What a lazy clone reads, it fetches, and that the bucket counts.
func TestKeysReadNoLargeValueAndNoBlob(t *testing.T) {
	const size = 4 << 20
	r, b := newRig(t), newBucket(t)
	must(t, viaApply(r.Repo, "main", func(ws *repo.WorkingSet) error {
		m, err := ws.Map("files")
		must(t, err)
		return errors.Join(m.Put([]byte("value"), []byte(noise(1, size))), linkBlob(ws, "blob", strings.NewReader(noise(2, size))))
	}))
	must(t, r.push(b.url))
	must(t, cloneOf(t, b.url, true).View(ctx, "main", func(ws *repo.WorkingSet) error {
		b.inject(nil)
		m, err := ws.Map("files")
		must(t, err)
		var keys []string
		for key, err := range m.Keys(prolly.Range{}) {
			must(t, err)
			keys = append(keys, string(key))
		}
		if _, fetched := b.inject(nil); fetched > size/8 || !slices.Equal(keys, []string{"blob", "value"}) {
			t.Errorf("the keys %q took %d bytes", keys, fetched)
		}
		_, _, err = m.Get([]byte("value"))
		if _, fetched := b.inject(nil); fetched < size*7/8 {
			t.Errorf("the value took only %d bytes", fetched)
		}
		return err
	}))
}

// A blob of 1 GiB is written and read, and then written again with a byte inserted.
// Run one case at a time: the peak is that of the process.
func BenchmarkBlob(b *testing.B) {
	const size = 1 << 30
	contents := func(at int64, inserted string) io.Reader {
		random := rand.NewChaCha8([32]byte{})
		return io.MultiReader(io.LimitReader(random, at), strings.NewReader(inserted), io.LimitReader(random, size-at))
	}
	for _, c := range committers {
		b.Run(c.name, func(b *testing.B) {
			debug.FreeOSMemory()
			reset := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
			for b.Loop() {
				r, err := repo.Open(b.TempDir(), &repo.Options{Create: true})
				must(b, err)
				written, read := sha256.New(), sha256.New()
				must(b, c.commit(r, "main", func(ws *repo.WorkingSet) error {
					return linkBlob(ws, "a", io.TeeReader(contents(0, ""), written))
				}))
				must(b, r.View(ctx, "main", func(ws *repo.WorkingSet) error { return copyBlob(read, ws, "a") }))
				if !bytes.Equal(written.Sum(nil), read.Sum(nil)) {
					b.Fatal("the blob has changed")
				}
				// Bytes on disk would move with the collection that runs in the background.
				stored := func() int64 {
					usage, err := r.Usage(ctx)
					must(b, err)
					return usage.Branches[0].Total
				}
				before := stored()
				must(b, c.commit(r, "main", func(ws *repo.WorkingSet) error { return linkBlob(ws, "a", contents(size/3, "x")) }))
				b.ReportMetric(float64(stored()-before), "added-B")
				must(b, r.Close())
			}
			status, _ := os.ReadFile("/proc/self/status")
			_, peak, _ := strings.Cut(string(status), "VmHWM:")
			var kib float64
			if _, err := fmt.Sscan(peak, &kib); errors.Join(reset, err) == nil { // Only Linux tells.
				b.ReportMetric(kib/1024, "RSS-MiB")
			}
		})
	}
}
