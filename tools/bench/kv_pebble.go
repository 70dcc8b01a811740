//go:build unix

package main

import (
	"context"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// A pebbleMap has Pebble's defaults, but a cache as large as gcgen's.
type pebbleMap struct{ db *pebble.DB }

func openPebble(dir string) (pebbleMap, error) {
	db, err := pebble.Open(dir, &pebble.Options{CacheSize: 32 << 20})
	return pebbleMap{db}, err
}

func (p pebbleMap) close() error { return p.db.Close() }

// settle compacts all keys, as gcgen collects after its load.
func (p pebbleMap) settle(ctx context.Context, rows int) error {
	return p.db.Compact(ctx, accountKey(0), accountKey(rows), true)
}

func (p pebbleMap) put(n int, _ bool, entry func(int) (key, value []byte)) error {
	batch := p.db.NewBatch()
	defer func() { _ = batch.Close() }()
	for i := range n {
		key, value := entry(i)
		if err := batch.Set(key, value, nil); err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}

func (p pebbleMap) get(n int, key func() []byte) error {
	snapshot := p.db.NewSnapshot()
	defer func() { _ = snapshot.Close() }()
	for range n {
		value, lease, err := snapshot.Get(key())
		if err != nil {
			return err
		}
		kept := slices.Clone(value) // The values of gcgen stay valid for good.
		if err := lease.Close(); err != nil || len(kept) == 0 {
			return errors.Join(errNoKey, err)
		}
	}
	return nil
}

func (p pebbleMap) scan() (n int, _ error) {
	entries, err := p.db.NewIter(nil)
	if err != nil {
		return 0, err
	}
	for entries.First(); entries.Valid(); entries.Next() {
		if len(entries.Value()) > 0 {
			n++
		}
	}
	return n, entries.Close()
}
