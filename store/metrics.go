package store

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gcgen/gcgen/internal/remote"
)

// Metrics are figures for a dashboard. The two sizes are those of the store. The others count what
// one Store has done since it was opened, and never fall.
type Metrics struct {
	NewgenBytes int64 `json:"newgen_bytes"`
	OldgenBytes int64 `json:"oldgen_bytes"`

	Transactions int64 `json:"transactions"` // that have succeeded
	Syncs        int64 `json:"syncs"`        // of the store's files and folders

	// These count reads of chunks. A collection reads past the cache.
	CacheHits   int64 `json:"cache_hits"`
	CacheMisses int64 `json:"cache_misses"`

	// These add up the [GCReport] of each collection that has finished.
	Collections     int64         `json:"collections"`
	GCTime          time.Duration `json:"gc_time_ns"`
	GCBytesPromoted int64         `json:"gc_bytes_promoted"`
	GCBytesFreed    int64         `json:"gc_bytes_freed"`
	GCBytesWritten  int64         `json:"gc_bytes_written"`

	// These count the calls that have found the write lock or the collection lock taken.
	LockWaits    int64         `json:"lock_waits"`
	LockWaitTime time.Duration `json:"lock_wait_time_ns"`

	// A request counts once, however often the remote retries it.
	RemoteRequests      int64 `json:"remote_requests"`
	RemoteBytesReceived int64 `json:"remote_bytes_received"`
	RemoteBytesSent     int64 `json:"remote_bytes_sent"`
}

// Metrics reads no chunk and waits for nobody. The sizes are 0 if the store is closed or cannot be read.
func (s *Store) Metrics() Metrics {
	c := &s.counters
	m := Metrics{
		Transactions: c.transactions.Load(),
		Syncs:        c.syncs.Load(),

		Collections:     c.collections.Load(),
		GCTime:          time.Duration(c.gcTime.Load()),
		GCBytesPromoted: c.promoted.Load(),
		GCBytesFreed:    c.freed.Load(),
		GCBytesWritten:  c.written.Load(),

		LockWaits:    c.lockWaits.Load(),
		LockWaitTime: time.Duration(c.lockWaitTime.Load()),

		RemoteRequests:      c.traffic.Requests.Load(),
		RemoteBytesReceived: c.traffic.Received.Load(),
		RemoteBytesSent:     c.traffic.Sent.Load(),
	}
	for i := range c.reads {
		m.CacheHits += c.reads[i].hits.Load()
		m.CacheMisses += c.reads[i].misses.Load()
	}
	if snap, err := s.Snapshot(); err == nil {
		defer snap.Close()
		growth := snap.Growth()
		m.NewgenBytes, m.OldgenBytes = growth.Newgen, growth.Oldgen
	}
	return m
}

// counters are the source of [Metrics].
type counters struct {
	transactions, syncs      atomic.Int64
	collections, gcTime      atomic.Int64
	promoted, freed, written atomic.Int64
	lockWaits, lockWaitTime  atomic.Int64
	traffic                  remote.Traffic

	// Each reader counts in one of these, so that readers on several cores seldom share memory.
	reads [32]readCounts
}

type readCounts struct {
	hits, misses atomic.Int64
	_            [48]byte // fills a line of the processor's cache
}

func (c *counters) forReader() *readCounts { return &c.reads[rand.IntN(len(c.reads))] }

func (c *counters) addCollection(report GCReport) {
	c.collections.Add(1)
	c.gcTime.Add(int64(report.Duration))
	c.promoted.Add(report.BytesPromoted)
	c.freed.Add(report.BytesFreed)
	c.written.Add(report.BytesWritten)
}
