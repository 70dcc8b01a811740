package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/blob"
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// Each test here is a sequence of ordinary calls after which a store could count on a chunk of
// its remote that nothing holds for it.

// csvOf returns a table that shares no row with that of any other letter, in the order of an export.
func csvOf(letter string) string {
	var b strings.Builder
	b.WriteString("id,text\n")
	for n := range 300 {
		fmt.Fprintf(&b, "%s%04d,%x\n", letter, n, noise(int(letter[0])<<12+n, 24))
	}
	return b.String()
}

func (r *rig) replaceTable(branch, name, letter string) {
	r.t.Helper()
	must(r.t, second(table.Import(ctx, r.Repo, branch, name, strings.NewReader(csvOf(letter)), table.ImportOptions{Replace: true})))
}

// load commits the table of a letter, and returns the commit.
func (r *rig) load(branch, name, letter string) string {
	r.t.Helper()
	r.replaceTable(branch, name, letter)
	id, err := r.Commit(ctx, branch, letter)
	must(r.t, err)
	return id.String()
}

func exportOf(r *repo.Repo, revision, name string) (string, error) {
	var text strings.Builder
	err := r.ViewAt(ctx, revision, func(ws *repo.WorkingSet) error {
		t, err := table.Open(ws, name)
		if err != nil {
			return err
		}
		return t.Export(&text, table.CSV)
	})
	return text.String(), err
}

// expectLoad reads a table past every cache.
func (r *rig) expectLoad(revision, name, letter string) {
	r.t.Helper()
	r.close()
	cached, _ := r.disk.List(filepath.Join(r.dir, "remote"))
	for _, file := range cached {
		if strings.HasSuffix(file, ".block") {
			must(r.t, r.disk.Remove(filepath.Join(r.dir, "remote", file)))
		}
	}
	must(r.t, r.open())
	if got, err := exportOf(r.Repo, revision, name); err != nil || got != csvOf(letter) {
		r.t.Fatalf("table %s of %s reads as %d bytes, and is not %s: %v", name, revision, len(got), letter, err)
	}
}

func newRemoteFolder(t *testing.T) string { return filepath.Join(t.TempDir(), "R") }

// collectElsewhere has a store that pins nothing collect the remote, with no grace.
func collectElsewhere(t *testing.T, url string, keepLast int) {
	t.Helper()
	must(t, second(cloneOf(t, url, true).collectRemote(keepLast)))
}

func TestRevivedHeadOutlastsItsBranchOnTheRemote(t *testing.T) {
	revivals := map[string]func(r *rig, old string) error{
		"pick":   func(r *rig, old string) error { return second(r.CherryPick(ctx, "main", old, repo.MergeOptions{})) },
		"merge":  func(r *rig, old string) error { return second(r.Merge(ctx, "main", old, repo.MergeOptions{})) },
		"reset":  func(r *rig, old string) error { return r.Reset(ctx, "main", old) },
		"branch": func(r *rig, old string) error { return r.CreateBranch(ctx, "again", old) },
		"tag":    func(r *rig, old string) error { return r.CreateTag(ctx, "again", old) },
	}
	for name, revive := range revivals {
		t.Run(name, func(t *testing.T) {
			r, url := newRig(t), newRemoteFolder(t)
			r.load("main", "t", "A")
			must(t, r.CreateBranch(ctx, "feat", "main"))
			old := r.load("feat", "u", "B")
			must(t, errors.Join(r.push(url), second(r.DiscardBranch(ctx, "feat"))))
			must(t, r.RemoveRemote(ctx, "origin")) // Its tracking ref would keep the branch pinned.
			r.setRemote(url)
			r.offload(1)
			must(t, errors.Join(revive(r, old), r.pushDelete("feat")))
			collectElsewhere(t, url, 0)
			if name == "branch" || name == "tag" {
				r.expectLoad("again", "u", "B")
			} else {
				r.expectLoad("main", "u", "B")
			}
			r.verify()
		})
	}
}

func TestLazyCloneThatHasOffloadedKeepsWhatItPulls(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	r.load("main", "t", "A")
	must(t, r.push(url))
	l := cloneOf(t, url, true)
	l.offload(1)
	r.load("main", "t", "B")
	must(t, errors.Join(r.push(""), l.pull(), l.CreateTag(ctx, "mine", "main")))
	l.commitKey("k", "v")
	r.load("main", "t", "C")
	must(t, errors.Join(r.push(""), second(l.collectRemote(1))))
	l.expectLoad("mine", "t", "B")
	l.expectLoad("main", "t", "B")
	l.verify()
}

// A push takes an expiry record back if it sends that commit's data. A pin that named it would then dangle.
func TestPinNamesNoExpiryRecord(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	old := r.load("main", "t", "A")
	r.load("main", "t", "B")
	r.load("main", "t", "C")
	must(t, r.push(url))
	l := cloneOf(t, url, true)
	collectElsewhere(t, url, 1)
	must(t, l.pull())
	l.offload(1)
	must(t, errors.Join(r.CreateBranch(ctx, "again", old), r.push("")))
	r.verifyRemote()
	must(t, l.pull())
	l.expectLoad("again", "t", "A")
	l.verify()
}

func TestNewPinCoversWhatIsGarbageHere(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	a := r.load("main", "t", "A")
	r.load("main", "t", "B")
	must(t, r.push(url))
	r.offload(1)
	pins, err := r.Pins(ctx)
	must(t, err)
	must(t, r.Unpin(ctx, pins[0].Name))
	if report, err := r.Verify(ctx, store.VerifyOptions{}); err != nil || !report.Unpinned {
		t.Errorf("without its pin, the store verifies as %+v, %v", report, err)
	}
	r.replaceTable("main", "t", "A")
	must(t, errors.Join(r.Reset(ctx, "main", "main"), r.pull(), gc(r.Repo, false)))
	collectElsewhere(t, url, 1)
	r.expectLoad(a, "t", "A")
	r.verify()
}

func TestOffloadBetweenAWriteAndItsCommit(t *testing.T) {
	content := noise(1, 200_000)
	write := func(ws *repo.WorkingSet) error {
		link, errBlob := blob.Write(ctx, ws.Chunks(), strings.NewReader(content))
		files, err := ws.Map("files")
		if err := errors.Join(errBlob, err); err != nil {
			return err
		}
		return files.PutEntry(prolly.Entry{Key: []byte("f"), Link: link})
	}
	r, url := newRig(t), newRemoteFolder(t)
	must(t, second(r.Apply(ctx, "main", repo.CommitOptions{}, write)))
	must(t, second(r.Apply(ctx, "main", repo.CommitOptions{}, func(ws *repo.WorkingSet) error { return ws.Drop("files") })))
	must(t, r.push(url))

	tx, err := r.Begin(ctx, "main")
	must(t, err)
	defer tx.Close()
	must(t, errors.Join(write(tx.WorkingSet()), prune(r.Repo, 1, 0)))
	r.offload(1)
	must(t, errors.Join(second(tx.Commit(ctx, repo.CommitOptions{})), second(r.collectRemote(1))))
	r.reopen()
	var got strings.Builder
	must(t, r.ViewAt(ctx, "main", func(ws *repo.WorkingSet) error { return copyBlob(&got, ws, "f") }))
	if got.String() != content {
		t.Error("the blob has changed")
	}
}

func TestPushToAnUnmountedDiskWarnsAndBarsOffload(t *testing.T) {
	mount := filepath.Join(t.TempDir(), "mnt")
	r := newRig(t)
	r.load("main", "t", "A")
	first, err := r.Push(ctx, filepath.Join(mount, "R"), repo.PushOptions{})
	if err != nil || !first.Created || first.Replaced {
		t.Fatalf("the first push gave %+v, %v", first, err)
	}
	b := r.load("main", "t", "B")
	r.load("main", "t", "C")

	must(t, os.Rename(mount, mount+".real"))
	for range 2 {
		if report, err := r.Push(ctx, "", repo.PushOptions{}); err != nil || !report.Replaced {
			t.Fatalf("a push to the empty place gave %+v, %v", report, err)
		}
		if _, err := r.Offload(ctx, 1, store.TransferOptions{}); !errors.Is(err, store.ErrWrongRemote) {
			t.Fatalf("an offload there gave %v", err)
		}
	}
	must(t, errors.Join(os.Rename(mount, mount+".stray"), os.Rename(mount+".real", mount)))
	if report, err := r.Pull(ctx, "", repo.PullOptions{}); err != nil || report.Replaced {
		t.Errorf("a pull from the real remote gave %+v, %v", report, err)
	}
	r.expectLoad(b, "t", "B")

	must(t, errors.Join(os.RemoveAll(mount), os.Rename(mount+".stray", mount)))
	must(t, second(r.Push(ctx, "", repo.PushOptions{Create: true})))
	r.offload(1)
	r.expectLoad(b, "t", "B")
}

func TestOffloadedStoreRefusesAnotherRemoteInItsPlace(t *testing.T) {
	for _, stranger := range []string{"empty", "unrelated", "older"} {
		t.Run(stranger, func(t *testing.T) {
			r, url, other := newRig(t), newRemoteFolder(t), newRemoteFolder(t)
			r.load("main", "t", "A")
			must(t, r.push(url))
			switch stranger {
			case "unrelated":
				unrelated := newRig(t)
				unrelated.load("main", "t", "Z")
				must(t, unrelated.push(other))
			case "older":
				must(t, os.CopyFS(other, os.DirFS(url)))
			default:
				must(t, os.Mkdir(other, 0o777))
			}
			b := r.load("main", "t", "B")
			r.load("main", "t", "C")
			must(t, r.push(""))
			r.offload(1)

			must(t, errors.Join(os.Rename(url, url+".real"), os.Rename(other, url)))
			for call, err := range map[string]error{
				"offload": second(r.Offload(ctx, 1, store.TransferOptions{})), "push": r.push(""), "gc": second(r.collectRemote(1)),
			} {
				if !errors.Is(err, store.ErrWrongRemote) {
					t.Errorf("%s gave %v", call, err)
				}
			}
			if err := r.pull(); err == nil {
				t.Error("the pull has passed")
			}
			if report, err := r.Verify(ctx, store.VerifyOptions{}); err != nil || len(report.Problems) == 0 && report.Unchecked == "" {
				t.Errorf("verify gave %+v, %v", report, err)
			}
			must(t, errors.Join(os.RemoveAll(url), os.Rename(url+".real", url)))
			r.expectLoad(b, "t", "B")
			r.verify()
		})
	}
}

func TestStoreStaysWithItsRemoteIfTheCopyIsFaulty(t *testing.T) {
	faults := map[string]func(path string) error{
		"missing": os.Remove,
		"flipped": func(path string) error {
			data, err := os.ReadFile(path)
			data[len(data)/3] ^= 1
			return errors.Join(err, os.WriteFile(path, data, 0o666))
		},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			r, url, copied := newRig(t), newRemoteFolder(t), newRemoteFolder(t)
			a := r.load("main", "t", "A")
			must(t, r.push(url))
			file := largestTable(t, url)
			r.load("main", "t", "B")
			must(t, r.push(""))
			r.offload(1)
			must(t, errors.Join(os.CopyFS(copied, os.DirFS(url)), fault(filepath.Join(copied, file))))
			r.setRemote(copied)
			if err := r.pull(); !errors.Is(err, chunks.ErrDamaged) || !strings.Contains(err.Error(), file) {
				t.Errorf("the pull gave %v, which does not name %s", err, file)
			}
			must(t, os.RemoveAll(copied))
			r.expectLoad(a, "t", "A")
		})
	}
}

func largestTable(t *testing.T, dir string) (name string) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.table"))
	must(t, err)
	var most int64
	for _, path := range paths {
		info, err := os.Stat(path)
		must(t, err)
		if info.Size() > most {
			name, most = info.Name(), info.Size()
		}
	}
	return name
}

func TestFailedPullLeavesALazyCloneItsWork(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	r.load("main", "t", "A")
	must(t, r.push(url))
	l := cloneOf(t, url, true)
	l.commitKey("k", "mine")
	r.load("main", "t", "B")
	must(t, errors.Join(r.push(""), second(r.GCRemote(ctx, repo.Retention{KeepLast: 1}, store.RemoteGCOptions{}))))

	report, err := l.Pull(ctx, "", repo.PullOptions{})
	if err == nil || !strings.Contains(err.Error(), "pushed as a branch") || len(report.Refs) > 0 {
		t.Fatalf("the pull gave %+v, %v", report, err)
	}
	l.expectLoad("main", "t", "A")
	must(t, l.CreateBranch(ctx, "mine", "main"))
	must(t, second(l.Push(ctx, "", repo.PushOptions{Branches: []string{"mine"}})))
	cloneOf(t, url, false).expectLoad("mine", "t", "A")
}

func TestVerifyNamesTheTagThatALazyCloneHasLost(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	r.load("main", "t", "A")
	must(t, r.push(url))
	l := cloneOf(t, url, true)
	must(t, l.CreateTag(ctx, "mine", "main"))
	r.load("main", "t", "B")
	must(t, errors.Join(r.push(""), l.pull(), second(r.collectRemote(1))))
	for _, when := range []string{"before a pull", "after a pull"} {
		report, err := l.Verify(ctx, store.VerifyOptions{})
		if err != nil || len(report.Problems) == 0 || fmt.Sprint(report.Tags, report.Branches) != "[mine] []" {
			t.Errorf("%s, verify gave %+v, %v", when, report, err)
		}
		must(t, l.pull())
	}
	must(t, second(l.DeleteTag(ctx, "mine")))
	l.verify()
}

func TestCommitOfOneRowInAnOffloadedStoreNeedsNoRemote(t *testing.T) {
	o := newObjectStore(t)
	r, l := o.join()
	must(t, r.open())
	r.load("main", "t", "A")
	r.load("main", "t", "B")
	must(t, r.push(objectsURL))
	r.offload(1)
	r.reopen()
	l.hook = func(asked request) error {
		t.Errorf("the store has asked for %v", asked)
		return errCut
	}
	must(t, second(table.Import(ctx, r.Repo, "main", "t", strings.NewReader("id,text\nB0100,new\n"), table.ImportOptions{})))
	must(t, errors.Join(commit(r.Repo, "main"), gc(r.Repo, false), gc(r.Repo, true)))
}
