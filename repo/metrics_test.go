package repo_test

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/gcgen/gcgen/repo"
)

func TestMetricsCountWhatHappens(t *testing.T) {
	f := openFixture(t, t.TempDir(), repo.Options{NoAutoGC: true})
	start := f.Metrics()
	f.put("main", "a=garbage")
	f.commit("main", "a="+"kept")
	m := f.Metrics()
	if m.Transactions != start.Transactions+3 || m.Syncs != start.Syncs+3 || m.LockWaits != 0 || m.RemoteRequests != 0 {
		t.Errorf("three writes lead from %+v to %+v", start, m)
	}

	report, stats := f.gc(true), f.stats()
	m = f.Metrics()
	sameBytes := m.GCBytesFreed == report.BytesFreed && m.GCBytesPromoted == report.BytesPromoted && m.GCBytesWritten == report.BytesWritten
	if m.Collections != 1 || !sameBytes || m.GCBytesFreed == 0 || m.GCTime != report.Duration {
		t.Errorf("%+v does not fit %+v", m, report)
	}
	if m.NewgenBytes != stats.Newgen.Bytes || m.OldgenBytes != stats.Oldgen.Bytes {
		t.Errorf("%+v does not fit %+v", m, stats)
	}

	for range 3 {
		f.expect("main", "a=kept")
	}
	warm := f.Metrics()
	f.expect("main", "a=kept")
	if m = f.Metrics(); warm.CacheMisses == 0 || m.CacheMisses != warm.CacheMisses || m.CacheHits <= warm.CacheHits {
		t.Errorf("a repeated read leads from %+v to %+v", warm, m)
	}

	must(t, f.Update(ctx, "main", func(*repo.WorkingSet) error {
		impatient, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		defer cancel()
		if err := f.CreateTag(impatient, "v", "main"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a second writer got %v", err)
		}
		return nil
	}))
	if m = f.Metrics(); m.LockWaits != 1 || m.LockWaitTime <= 0 {
		t.Errorf("one wait has left %+v", m)
	}

	remote := filepath.Join(t.TempDir(), "remote")
	pushed, err := f.Push(ctx, remote, repo.PushOptions{})
	must(t, err)
	if m = f.Metrics(); m.RemoteRequests < 3 || m.RemoteBytesSent <= pushed.Bytes {
		t.Errorf("a push of %d bytes has left %+v", pushed.Bytes, m)
	}
	clone, err := repo.Clone(ctx, remote, "", repo.CloneOptions{Open: repo.Options{InMemory: true}})
	must(t, errors.Join(err, clone.Close()))
	if m = clone.Metrics(); m.RemoteBytesReceived == 0 || m.RemoteBytesSent != 0 || m.NewgenBytes != 0 {
		t.Errorf("a closed clone has %+v", m)
	}
}
