package integration

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/newgen"
	"github.com/gcgen/gcgen/oldgen"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// lastFrozen is the newest format that has frozen data.
const lastFrozen = 3

func frozenFolder(format int) string { return filepath.Join("testdata", fmt.Sprint("format", format)) }

// thaw returns a copy of a frozen folder, and the description of its store.
func thaw(t *testing.T, format int) (dir, want string) {
	dir = t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(frozenFolder(format))))
	text, err := os.ReadFile(filepath.Join(dir, "contents"))
	must(t, err)
	return dir, string(text)
}

// The description has the address of each commit, and so pins those of all below it.
func TestFrozenContentsKeepTheirAddresses(t *testing.T) {
	t.Parallel()
	if *freezing {
		freeze(t, frozenFolder(store.Format))
	}
	for format := 1; format <= lastFrozen; format++ {
		_, want := thaw(t, format)
		if got := buildFrozen(t, t.TempDir(), format); got != want {
			t.Errorf("the steps of format %d now give\n%s\nnot\n%s", format, got, want)
		}
	}
}

func TestFrozenStoresOpenAndCollect(t *testing.T) {
	for format := 1; format <= lastFrozen; format++ {
		dir, want := thaw(t, format)
		opened, err := repo.Open(filepath.Join(dir, "store"), frozenOptions(dir, false))
		must(t, err)
		r := &rig{Repo: opened, t: t}
		defer r.close()
		for i, step := range []func() error{
			func() error { return nil },
			func() error { return gc(r.Repo, false) },
			func() error { return gc(r.Repo, true) },
		} {
			must(t, step())
			r.verify()
			if r.describe() != want {
				t.Fatalf("after step %d, format %d holds\n%s\nnot\n%s", i, format, r.describe(), want)
			}
		}
		checkFrozenHead(t, r.Repo)
		must(t, errors.Join(r.CreateBranch(ctx, "new", "v1"), put(r.Repo, "new", "k", "v"), commit(r.Repo, "new")))
		r.verify()
	}
}

func TestFrozenSnapshotFilesClone(t *testing.T) {
	for format := 1; format <= lastFrozen; format++ {
		dir, _ := thaw(t, format)
		clone, err := repo.Clone(ctx, filepath.Join(dir, "snapshot"), filepath.Join(dir, "clone"), repo.CloneOptions{})
		must(t, err)
		r := &rig{Repo: clone, t: t}
		defer r.close()
		must(t, gc(clone, true))
		r.verify()
		checkFrozenHead(t, clone)
	}
}

// checkFrozenHead reads the large value and the index.
func checkFrozenHead(t *testing.T, r *repo.Repo) {
	t.Helper()
	must(t, r.ViewAt(ctx, "main", func(ws *repo.WorkingSet) error {
		entries, err := contents(ws)
		must(t, err)
		if entries["large"] != noise(1, 20<<10) || entries["side"] != "1" {
			t.Errorf("the map is wrong; its keys are %v", slices.Sorted(maps.Keys(entries)))
		}
		walks, err := table.Open(ws, "walks")
		must(t, err)
		found := 0
		for row, err := range walks.Lookup("place", "meadow") {
			must(t, err)
			if row[1] == "meadow" {
				found++
			}
		}
		if found != 375 {
			t.Errorf("the index has %d of the 375 rows", found)
		}
		return nil
	}))
}

func TestFrozenStoresHaveEveryKindOfRecord(t *testing.T) {
	for format := 1; format <= lastFrozen; format++ {
		checkKindsOfRecord(t, format)
	}
}

func checkKindsOfRecord(t *testing.T, format int) {
	dir, description := thaw(t, format)
	dir = filepath.Join(dir, "store")
	fsys := vfs.For(dir)
	m, err := manifest.Read(fsys, dir)
	must(t, err)
	young, faults := newgen.Open(newgen.Folder(fsys, dir), m, newgen.Gen{})
	defer young.Close()
	old, oldFaults := oldgen.Open(oldgen.Folder(fsys, dir), m, oldgen.Gen{})
	defer old.Close()
	if len(faults)+len(oldFaults) > 0 {
		t.Fatal(faults, oldFaults)
	}

	seen := map[string]bool{"expired commit": strings.Contains(description, "expired")}
	census := func(place string, source record.Source) {
		for i := range source.Len() {
			r, err := source.Read(i, new(record.Buffer))
			must(t, err)
			seen[place], seen[[]string{"leaf", "inner", "expiry"}[r.Kind]] = true, true
			if r.Dict != nil {
				seen["dictionary"] = true
			} else {
				seen[[]string{"raw", "snappy", "zstd"}[r.Codec]] = true
			}
		}
	}
	must(t, young.Journal.Refresh())
	census("journal", young.Journal.View())
	for _, file := range young.Tables {
		census(map[bool]string{false: "newgen", true: "sealed journal"}[file.Provisional()], file)
	}
	for _, file := range old.Tables {
		census(map[bool]string{false: "oldgen", true: "dead entries"}[len(file.Listed.Dead) > 0], file)
	}
	seen["oldgen"] = seen["oldgen"] || seen["dead entries"]
	for _, want := range []string{
		"journal", "sealed journal", "newgen", "oldgen", "dead entries", "expired commit",
		"leaf", "inner", "expiry", "raw", "snappy", "zstd", "dictionary",
	} {
		if !seen[want] {
			t.Errorf("format %d lacks: %s", format, want)
		}
	}
}

func TestOnlyAWriteUpgrades(t *testing.T) {
	for name, write := range map[string]func(*repo.Repo) error{
		"put": func(r *repo.Repo) error { return put(r, "main", "k", "v") },
		"gc":  func(r *repo.Repo) error { return gc(r, false) },
	} {
		dir, _ := thaw(t, 1)
		dir = filepath.Join(dir, "store")
		opened, err := repo.Open(dir, frozenOptions(dir, false))
		must(t, err)
		r := &rig{Repo: opened, t: t}
		defer r.close()
		before, err := manifest.Read(vfs.OS{}, dir)
		must(t, err)
		r.describe()
		r.verify()
		if put(r.Repo, "no such branch", "k", "v") == nil {
			t.Fatal("there is such a branch")
		}
		if m, err := manifest.Read(vfs.OS{}, dir); err != nil || m.Format != 1 || m.Generation != before.Generation {
			t.Fatalf("reading left %+v, %v", m, err)
		}
		must(t, write(r.Repo))
		if m, err := manifest.Read(vfs.OS{}, dir); err != nil || m.Format != store.Format || m.Journal == before.Journal {
			t.Fatalf("%s left %+v, %v", name, m, err)
		}
		r.verify()
	}
}
