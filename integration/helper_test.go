package integration

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

var ctx = context.Background()

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// long skips a test that is about size or order, and too slow for the race detector.
func long(t *testing.T) {
	if testing.Short() {
		t.Skip("long")
	}
}

// eachSeed runs a subtest for each of so many seeds, on all cores. With t.Parallel, the disks of
// all runs would stay in memory until the last had ended.
func eachSeed(t *testing.T, runs int, run func(t *testing.T, seed uint64)) {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for n := range uint64(runs) {
		group.Go(func() error {
			t.Run(fmt.Sprint("seed=", *seed+n), func(t *testing.T) { run(t, *seed+n) })
			return nil
		})
	}
	_ = group.Wait() // Each run reports to its own t.
}

// A sampler thins out a sweep, unless the flag -stride is 1. It counts the faults of each kind.
type sampler map[string]int

// takes reports whether to try the next fault of a kind. The first of each kind is always tried, and -seed
// chooses the others.
func (s sampler) takes(kind string) bool {
	n := s[kind]
	s[kind]++
	return n == 0 || (uint64(n)+*seed-1)%uint64(*stride) == 0
}

func second[T any](_ T, err error) error { return err }

// A rig is a repository with small files and its own clock, on a disk that can fail.
type rig struct {
	*repo.Repo
	t     testing.TB
	disk  *faultfs.Disk
	dir   string
	clock atomic.Int64 // hours
	dial  func(context.Context, string) (store.Remote, error)

	cacheSize int64 // 0 for the default, with which a store of this size is packed whole

	adjust func(*repo.Options) // may be nil
}

func newBareRig(t testing.TB) *rig {
	r := &rig{t: t, disk: faultfs.Mount(), dial: testDialer.Dial}
	r.dir = filepath.Join(r.disk.Root, "store")
	t.Cleanup(func() {
		r.close()
		r.disk.Unmount()
	})
	return r
}

func newRig(t testing.TB) *rig {
	r := newBareRig(t)
	must(t, r.open())
	return r
}

// smallCache is so small that no store of a test fits it.
const smallCache = 4 << 10

// newLargeRig returns a rig that packs as a large store does: what its heads read stays loose.
func newLargeRig(t testing.TB) *rig {
	r := newBareRig(t)
	r.cacheSize = smallCache
	must(t, r.open())
	return r
}

// cacheFor returns the cache of a model's stores. With odd seeds they are packed whole.
func cacheFor(seed uint64) int64 {
	if seed%2 == 0 {
		return smallCache
	}
	return 0
}

// mustPack reports whether a run of a model must come to have blocks. The first run of each shape must,
// but any other may happen not to.
func mustPack(seed uint64) bool { return seed <= 2 }

// eachShape runs a test on a store that is packed whole, and on one with only its history packed.
func eachShape(t *testing.T, test func(*testing.T, *rig)) {
	t.Run("whole", func(t *testing.T) {
		t.Parallel()
		test(t, newRig(t))
	})
	t.Run("mixed", func(t *testing.T) {
		t.Parallel()
		test(t, newLargeRig(t))
	})
}

func (r *rig) options() *repo.Options {
	options := &repo.Options{
		Create: true, NoAutoGC: true, EditMemory: 16 << 10,
		Store: store.Options{JournalSize: 16 << 10, TableSize: 24 << 10, CacheSize: r.cacheSize, Dial: r.dial},
		Now:   func() time.Time { return time.Unix(1e9, 0).Add(time.Duration(r.clock.Load()) * time.Hour) },
	}
	if r.adjust != nil {
		r.adjust(options)
	}
	return options
}

func (r *rig) open() (err error) {
	r.Repo, err = repo.Open(r.dir, r.options())
	return err
}

func (r *rig) close() {
	if r.Repo != nil {
		_ = r.Close()
		r.Repo = nil
	}
}

// restart closes the repository and puts another file system in place.
func (r *rig) restart(fs *faultfs.FS) {
	r.close()
	r.disk.FS = fs
}

func (r *rig) verify() {
	r.t.Helper()
	report, err := r.Verify(ctx, store.VerifyOptions{})
	must(r.t, err)
	if len(report.Problems) > 0 {
		r.t.Fatalf("verify: %+v", report.Problems)
	}
}

// checkNoDebris fails if the store has a file that its manifest does not name.
func checkNoDebris(t testing.TB, dir string) {
	t.Helper()
	fsys := vfs.For(dir)
	m, err := manifest.Read(fsys, dir)
	must(t, err)
	named := map[string][]string{"": {"manifest", "newgen", "oldgen", "damaged", "remote"}, "newgen": {m.Journal}, "oldgen": nil}
	for folder, tables := range map[string][]manifest.Table{"newgen": m.Newgen, "oldgen": m.Oldgen} {
		for _, table := range tables {
			named[folder] = append(named[folder], table.Name)
		}
	}
	for folder := range named {
		names, err := fsys.List(filepath.Join(dir, folder))
		must(t, err)
		for _, name := range names {
			if !slices.Contains(named[folder], name) {
				t.Fatalf("%s is debris", filepath.Join(folder, name))
			}
		}
	}
}

func put(r *repo.Repo, branch, key, value string) error {
	return r.Update(ctx, branch, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		if err != nil {
			return err
		}
		return m.Put([]byte(key), []byte(value))
	})
}

func importRows(r *repo.Repo, branch, name string, rows sample.Rows, indexes ...string) error {
	return second(table.Import(ctx, r, branch, name, rows.CSV(), table.ImportOptions{Indexes: indexes}))
}

func commit(r *repo.Repo, branch string) error { return second(r.Commit(ctx, branch, "a commit")) }

func gc(r *repo.Repo, oldgen bool) error { return second(r.GC(ctx, store.GCOptions{Oldgen: oldgen})) }

func repack(r *repo.Repo) error { return second(r.GC(ctx, store.GCOptions{Repack: true})) }

// contents reads the map of put whole.
func contents(ws *repo.WorkingSet) (map[string]string, error) {
	m, err := ws.Map("m")
	if err != nil {
		return nil, err
	}
	entries := map[string]string{}
	for e, err := range m.Scan(prolly.Range{}) {
		if err != nil {
			return nil, err
		}
		entries[string(e.Key)] = string(e.Value)
	}
	return entries, nil
}

// describe reads all that a repository holds into a text that tells it from any other.
func describe(r *repo.Repo) (string, error) {
	var b strings.Builder
	data := func(ws *repo.WorkingSet) error {
		hash := sha256.New()
		entries, errMap := contents(ws)
		tables, err := table.List(ws)
		_, _ = fmt.Fprint(hash, entries, tables)
		for i := 0; i < len(tables) && err == nil; i++ {
			var t *table.Table
			if t, err = table.Open(ws, tables[i]); err == nil {
				err = t.Export(hash, table.CSV)
			}
		}
		fmt.Fprintf(&b, " %.4x\n", hash.Sum(nil))
		return errors.Join(err, errMap)
	}
	branches, err := r.Branches(ctx)
	for i := 0; i < len(branches) && err == nil; i++ {
		b.WriteString(branches[i].Name)
		if !branches[i].Merging.IsZero() {
			b.WriteString(" merging " + branches[i].Merging.String())
		}
		if err := r.View(ctx, branches[i].Name, data); err != nil {
			return "", err
		}
		for c, err := range r.Log(ctx, branches[i].Name) {
			b.WriteString(c.ID.String())
			if err == nil {
				err = r.ViewAt(ctx, c.ID.String(), data)
			}
			if c.Horizon {
				b.WriteString(" horizon")
			}
			if c.Expired && errors.Is(err, chunks.ErrExpired) {
				b.WriteString(" expired\n")
			} else if err != nil {
				return "", err
			}
		}
	}
	return b.String(), err
}

func (r *rig) describe() string {
	r.t.Helper()
	text, err := describe(r.Repo)
	must(r.t, err)
	return text
}

func diskBytes(t testing.TB, r *repo.Repo) int64 {
	t.Helper()
	stats, err := r.Stats(ctx)
	must(t, err)
	return stats.Newgen.Bytes + stats.Oldgen.Bytes
}
