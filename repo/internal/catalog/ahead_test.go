package catalog

import (
	"context"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fixture"
	"github.com/gcgen/gcgen/prolly"
)

const stride = 500 // between the keys that are edited, which puts them in different leaves

// edited returns a map of many leaves with so many edits, which reads ahead from a reader.
func edited(t *testing.T, mem memory, edits int, ahead chunks.Reader) *Map {
	c := mem.open(t, chunks.Address{})
	c.Ahead = func() chunks.Reader { return ahead }
	m := lookup(t, c, "m")
	fixture.Must(t, m.SetRoot(mem.tree(t, 2*minAhead*stride, "a value of some length")))
	for n := range edits {
		put(t, m, string(key(n*stride)), "edited")
	}
	return m
}

// onTwoCores runs a test that can wait for the read-ahead, which needs a second core.
func onTwoCores(t *testing.T, test func(*testing.T)) {
	before := runtime.GOMAXPROCS(2)
	defer runtime.GOMAXPROCS(before)
	synctest.Test(t, test)
}

// readAllAhead lets the read-ahead run to its end.
func readAllAhead(m *Map) {
	stop := m.readAhead(new(atomic.Int64))
	synctest.Wait()
	stop()
}

func TestReadAheadReadsTheLeavesOfAllEditsButTheFirst(t *testing.T) {
	onTwoCores(t, func(t *testing.T) {
		mem := memory{}
		ahead := &counter{memory: mem}
		m := edited(t, mem, minAhead, ahead)
		readAllAhead(m)

		want := &counter{memory: mem}
		for n := 1; n < minAhead; n++ {
			_, _, err := prolly.Open(want, m.Root).Get(t.Context(), key(n*stride))
			fixture.Must(t, err)
		}
		if !slices.Equal(ahead.reads, want.reads) {
			t.Errorf("read %v, want %v", ahead.reads, want.reads)
		}
	})
}

func TestNoReadAheadForTooFewOrTooManyEdits(t *testing.T) {
	onTwoCores(t, func(t *testing.T) {
		for _, edits := range []int{minAhead - 1, maxAhead + 1} {
			ahead := &counter{memory: memory{}}
			readAllAhead(edited(t, ahead.memory, edits, ahead))
			if len(ahead.reads) > 0 {
				t.Errorf("%d reads for %d edits", len(ahead.reads), edits)
			}
		}
	})
}

// A slowReader ends a read only once that is cancelled, and the channel is closed too.
type slowReader chan struct{}

func (r slowReader) Get(ctx context.Context, _ chunks.Address) (chunks.Chunk, error) {
	<-ctx.Done()
	<-r
	return chunks.Chunk{}, ctx.Err()
}

func TestStopCancelsTheReadAheadAndWaitsForIt(t *testing.T) {
	onTwoCores(t, func(t *testing.T) {
		ahead := make(slowReader)
		stop := edited(t, memory{}, minAhead, ahead).readAhead(new(atomic.Int64))
		synctest.Wait()
		var stopped atomic.Bool
		go func() {
			stop()
			stopped.Store(true)
		}()
		synctest.Wait()
		if stopped.Load() {
			t.Error("stop has returned during a read")
		}
		close(ahead)
		synctest.Wait()
		if !stopped.Load() {
			t.Error("stop has not cancelled the read")
		}
	})
}

func TestFailedReadAheadGivesUpAndHarmsNoFlush(t *testing.T) {
	onTwoCores(t, func(t *testing.T) {
		empty := &counter{memory: memory{}}
		m := edited(t, memory{}, minAhead, empty)
		readAllAhead(m)
		if len(empty.reads) != 1 {
			t.Errorf("%d reads, want only the one that failed", len(empty.reads))
		}
		without := edited(t, memory{}, minAhead, nil).catalog
		without.Ahead = nil
		if flush(t, m.catalog) != flush(t, without) {
			t.Error("the result differs from that without a read-ahead")
		}
	})
}

func TestFlushStartsTheReadAhead(t *testing.T) {
	onTwoCores(t, func(t *testing.T) {
		c := edited(t, memory{}, minAhead, nil).catalog
		starts := 0
		c.Ahead = func() chunks.Reader {
			starts++
			return memory{}
		}
		flush(t, c)
		if starts != 1 {
			t.Errorf("it started %d times, want 1", starts)
		}
	})
}
