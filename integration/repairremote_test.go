package integration

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/repo"
)

func remoteTables(url string) []string {
	paths, _ := filepath.Glob(filepath.Join(url, "*.table"))
	return paths
}

func (r *rig) repairRemote(from string) *repo.RepairReport {
	r.t.Helper()
	report, err := r.RepairOn(ctx, "", repo.RepairOptions{From: from})
	must(r.t, err)
	return report
}

func TestStoreHealsItsRemote(t *testing.T) {
	harms := map[string]func([]byte) []byte{
		"flipped": func(data []byte) []byte { data[len(data)/3]++; return data },
		"wrecked": func(data []byte) []byte { return wreck(data, len(data)/3) },
		"index":   func(data []byte) []byte { return wreck(data, len(data)-100) },
		"missing": func([]byte) []byte { return nil },
	}
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			r, url := withHistory(t), newRemoteFolder(t)
			must(t, r.push(url))
			lazy := cloneOf(t, url, true)
			// A second round harms the files of the first repair, and may make the old ones again.
			for range 2 {
				for _, path := range remoteTables(url) {
					editFile(t, path, harm)
				}
				report := r.repairRemote("")
				if len(report.Files) == 0 || len(report.Lost.Problems) > 0 {
					t.Fatalf("the repair gave %+v, and left %+v", report, report.Lost)
				}
				cloneOf(t, url, false).expectSame(r)
			}
			lazy.reopen()
			if lazy.describe() != r.describe() {
				t.Error("a lazy clone from before reads something else")
			}
			must(t, second(r.collectRemote(0)))
			r.verifyRemote()
		})
	}
}

func TestRemoteOfAnOffloadedStoreIsHealedFromAThirdCopy(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	a := r.load("main", "t", "A")
	r.load("main", "t", "B")
	must(t, r.push(url))
	third := cloneOf(t, url, false)
	r.offload(1)
	wreckRecords(t, recordsIn(t, remoteTables(url)...), holding("A0100"))

	report := r.repairRemote("")
	if len(report.Lost.Commits) != 1 || report.Lost.Commits[0].String() != a {
		t.Fatalf("without the third copy, the repair left %+v", report.Lost)
	}
	if report := r.repairRemote(third.dir); len(report.Lost.Problems) > 0 {
		t.Fatalf("with it, the repair left %+v", report.Lost)
	}
	collectElsewhere(t, url, 1)
	r.expectLoad(a, "t", "A")
	r.verify()
}

func TestOffloadedStoreTakesBackWhatItsRemoteHasLost(t *testing.T) {
	r, url := newRig(t), newRemoteFolder(t)
	a := r.load("main", "t", "A")
	r.load("main", "t", "B")
	must(t, r.push(url))
	third := cloneOf(t, url, false)
	r.offload(1)
	pins, err := r.Pins(ctx)
	must(t, err)
	must(t, r.Unpin(ctx, pins[0].Name))
	collectElsewhere(t, url, 1)

	if report := r.repair(third.dir); len(report.Lost.Problems) > 0 || report.ChunksRestored == 0 {
		t.Fatalf("the repair gave %+v, and left %+v", report, report.Lost)
	}
	must(t, errors.Join(r.pull(), gc(r.Repo, true)))
	r.expectLoad(a, "t", "A")
	r.verify()
}

func TestRepairOfALazyOrOffloadedStore(t *testing.T) {
	for _, lazy := range []bool{false, true} {
		r, url := withHistory(t), newRemoteFolder(t)
		must(t, r.push(url))
		if lazy {
			r = cloneOf(t, url, true)
		} else {
			r.offload(1)
		}
		must(t, gc(r.Repo, false))
		want, size := r.describe(), diskBytes(t, r.Repo)
		r.close()
		wreckRecords(t, recordsIn(t, r.tablePaths()...), func(s stored) bool { return len(s.Refs) > 0 && s.Refs[0].Expirable })
		names, err := r.disk.List(filepath.Join(r.dir, "remote"))
		must(t, err)
		index := names[slices.IndexFunc(names, func(name string) bool { return filepath.Ext(name) == ".index" })]
		editFile(t, filepath.Join(r.dir, "remote", index), func(data []byte) []byte { return wreck(data, len(data)-100) })
		r.expectHealed(r.repair(""), want)
		if after := diskBytes(t, r.Repo); after > size*3/2 {
			t.Errorf("the store has grown from %d to %d bytes", size, after)
		}
	}
}
