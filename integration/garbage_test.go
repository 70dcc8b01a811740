package integration

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// A workload is a way to write rows, with the most garbage that it may make, as
// a share of the live bytes that it adds.
type workload struct {
	name        string
	setup, load func(r *repo.Repo, rows int) error
	budget      float64
	least       float64 // for those that must make garbage, or the measure is blind
}

func workloads() []workload {
	var all []workload
	for _, indexes := range [][]string{nil, {"city", "amount"}} {
		for _, order := range []sample.Order{sample.Sorted, sample.Reversed, sample.Shuffled} {
			all = append(all, workload{name: fmt.Sprintf("%v/indexes=%d", order, len(indexes)), budget: 0.001, load: func(r *repo.Repo, n int) error {
				return importRows(r, "main", "t", sample.Rows{Count: n, Order: order}, indexes...)
			}})
		}
		all = append(all, workload{name: fmt.Sprintf("reimport-1%%/indexes=%d", len(indexes)), budget: 0.02, setup: func(r *repo.Repo, n int) error {
			return importRows(r, "main", "t", sample.Rows{Count: n}, indexes...)
		}, load: func(r *repo.Repo, n int) error {
			return second(table.Import(ctx, r, "main", "t", sample.Rows{Count: n, Order: sample.Shuffled, Version: 1, ChangeEvery: 100}.CSV(), table.ImportOptions{}))
		}})
	}
	return append(all,
		workload{name: "single-row-writes", budget: 5, least: 2, load: func(r *repo.Repo, n int) error {
			return inBatches(r, sample.Rows{Count: n / 40}, 1)
		}},
		workload{name: "baseline-24-batches", budget: 5, least: 2, load: func(r *repo.Repo, n int) error {
			return inBatches(r, sample.Rows{Count: n, Order: sample.Shuffled}, (n+23)/24)
		}},
	)
}

func inBatches(r *repo.Repo, rows sample.Rows, size int) error {
	for batch := range slices.Chunk(rows.Numbers(), size) {
		if _, err := table.Import(ctx, r, "main", "t", rows.CSVOf(batch), table.ImportOptions{}); err != nil {
			return err
		}
	}
	return nil
}

// measure returns the bytes that a workload adds to the store, and how many of them are live.
func (w workload) measure(t testing.TB, rows int, memory int64) (written, live int64) {
	r, err := repo.Open(t.TempDir(), &repo.Options{Create: true, NoAutoGC: true, EditMemory: memory})
	must(t, err)
	defer r.Close()
	if w.setup != nil {
		must(t, errors.Join(w.setup(r, rows), commit(r, "main")))
	}
	must(t, second(r.GC(ctx, store.GCOptions{})))
	before, errBefore := r.Stats(ctx)
	must(t, errors.Join(errBefore, w.load(r, rows)))
	after, err := r.Stats(ctx)
	must(t, err)
	written = after.Newgen.Bytes - before.Newgen.Bytes
	return written, written - after.Newgen.GarbageBytes
}

func TestGarbageBudgets(t *testing.T) {
	long(t)
	for _, w := range workloads() {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			written, live := w.measure(t, 8000, 512<<10)
			if share := float64(written-live) / float64(live); share > w.budget || share < w.least || live <= 0 {
				t.Errorf("wrote %d bytes for %d live ones: garbage is %.4f of those, and the budget %v", written, live, share, w.budget)
			}
		})
	}
}

func BenchmarkGarbage(b *testing.B) {
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			var written, live int64
			for b.Loop() {
				written, live = w.measure(b, *rows, 0)
			}
			b.ReportMetric(float64(written), "written-B")
			b.ReportMetric(float64(live), "live-B")
			b.ReportMetric(float64(written-live), "garbage-B")
			b.ReportMetric(float64(written)/float64(live), "amplification")
		})
	}
}
