package integration

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

func openForBenchmark(b *testing.B, dir string, options repo.Options) *repo.Repo {
	r, err := repo.Open(dir, &options)
	must(b, err)
	b.Cleanup(func() { must(b, r.Close()) })
	return r
}

func commitCounter(r *repo.Repo, n int) error {
	return second(r.Apply(ctx, "main", repo.CommitOptions{}, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		if err != nil {
			return err
		}
		return m.Put(fmt.Append(nil, n%1000), fmt.Append(nil, n))
	}))
}

func BenchmarkOneKeyCommit(b *testing.B) {
	for _, noSync := range []bool{false, true} {
		b.Run(fmt.Sprint("NoSync=", noSync), func(b *testing.B) {
			r := openForBenchmark(b, b.TempDir(), repo.Options{Create: true, NoSync: noSync})
			for n := 0; b.Loop(); n++ {
				must(b, commitCounter(r, n))
			}
		})
	}
}

// It reports how long after a commit has returned a watcher hears of it.
func BenchmarkWatch(b *testing.B) {
	for _, who := range []string{"same-repo", "other-repo"} {
		b.Run(who, func(b *testing.B) {
			dir := b.TempDir()
			writer := openForBenchmark(b, dir, repo.Options{Create: true})
			watched := writer
			if who == "other-repo" {
				watched = openForBenchmark(b, dir, repo.Options{ReadOnly: true})
			}
			next, stop := iter.Pull2(watched.Watch(ctx, "main"))
			defer stop()
			_, err, _ := next()
			must(b, err)
			var delays []time.Duration
			for n := 0; b.Loop(); n++ {
				committed := make(chan time.Time, 1)
				time.AfterFunc(rand.N(40*time.Millisecond), func() {
					if err := commitCounter(writer, n); err != nil {
						b.Error(err)
					}
					committed <- time.Now()
				})
				_, err, _ := next()
				must(b, err)
				heard := time.Now()
				delays = append(delays, max(heard.Sub(<-committed), 0))
			}
			slices.Sort(delays)
			b.ReportMetric(float64(delays[len(delays)/2].Microseconds()), "median-µs")
			b.ReportMetric(float64(delays[len(delays)-1].Microseconds()), "worst-µs")
		})
	}
}

// It proves one in ten of a million keys, each by itself, and then 1,000 of them together.
func BenchmarkProofSize(b *testing.B) {
	const count = 1_000_000
	hashed := func(i int) []byte {
		sum := sha256.Sum256(binary.BigEndian.AppendUint64(nil, uint64(i)))
		return sum[:20]
	}
	getHashed := func(ws *repo.WorkingSet, i int) error {
		m, err := ws.Map("m")
		if err == nil {
			_, _, err = m.Get(hashed(i))
		}
		return err
	}
	fill := func(value func(i int) string) func(*repo.Repo) error {
		return func(r *repo.Repo) error {
			return r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
				m, err := ws.Map("m")
				for i := 0; i < count && err == nil; i++ {
					err = m.Put(hashed(i), []byte(value(i)))
				}
				return err
			})
		}
	}
	for _, c := range []struct {
		name string
		load func(*repo.Repo) error
		get  func(*repo.WorkingSet, int) error
	}{
		{"table", func(r *repo.Repo) error { return importRows(r, "main", "t", sample.Rows{Count: count}) }, func(ws *repo.WorkingSet, i int) error {
			t, err := table.Open(ws, "t")
			if err == nil {
				_, _, err = t.Get(sample.Key(i))
			}
			return err
		}},
		{"accounts", fill(func(int) string { return fmt.Sprintf(`{"balance":%d,"nonce":%d}`, rand.Int64N(1e12), rand.IntN(1000)) }), getHashed},
		{"noise", fill(func(i int) string { return noise(i, 100) }), getHashed},
	} {
		b.Run(c.name, func(b *testing.B) {
			r := openForBenchmark(b, "", repo.Options{InMemory: true, NoAutoGC: true})
			must(b, errors.Join(c.load(r), commit(r, "main")))
			sizeOf := func(from, step int) int {
				proof, err := r.Prove(ctx, "main", func(ws *repo.WorkingSet) (err error) {
					for i := from; i < count && err == nil; i += step {
						err = c.get(ws, i)
					}
					return err
				})
				must(b, err)
				return len(proof)
			}
			var sizes []int
			for b.Loop() {
				for i := 0; i < count; i += 10 {
					sizes = append(sizes, sizeOf(i, count))
				}
			}
			slices.Sort(sizes)
			within, _ := slices.BinarySearch(sizes, 16<<10+1)
			b.ReportMetric(float64(sizes[len(sizes)/2]), "median-B")
			b.ReportMetric(float64(sizes[len(sizes)-1]), "largest-B")
			b.ReportMetric(100*float64(len(sizes)-within)/float64(len(sizes)), "%-over-16KiB")
			b.ReportMetric(float64(sizeOf(0, count/1000))/1000, "B/key-of-1000")
		})
	}
}
