//go:build unix

package main

import (
	"context"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

var errNoKey = errors.New("a key is missing")

type ourMap struct {
	ctx  context.Context
	repo *repo.Repo
}

func openOurMap(ctx context.Context, dir string, cacheSize int64) (*ourMap, error) {
	r, err := repo.Open(dir, &repo.Options{Create: true, Store: store.Options{CacheSize: cacheSize}})
	return &ourMap{ctx, r}, err
}

func (o *ourMap) close() error { return o.repo.Close() }

// settle commits and collects.
func (o *ourMap) settle() error {
	_, errCommit := o.repo.Commit(o.ctx, "main", "Accounts")
	if errors.Is(errCommit, repo.ErrNoChanges) {
		errCommit = nil
	}
	_, err := o.repo.GC(o.ctx, store.GCOptions{})
	return errors.Join(errCommit, err)
}

func withMap(fn func(*repo.Map) error) func(*repo.WorkingSet) error {
	return func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		if err != nil {
			return err
		}
		return fn(m)
	}
}

func (o *ourMap) put(n int, commit bool, entry func(int) (key, value []byte)) error {
	put := withMap(func(m *repo.Map) (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = m.Put(entry(i))
		}
		return err
	})
	if !commit {
		return o.repo.Update(o.ctx, "main", put)
	}
	if _, err := o.repo.Apply(o.ctx, "main", repo.CommitOptions{Message: "A deposit"}, put); !errors.Is(err, repo.ErrNoChanges) {
		return err
	}
	return nil
}

func (o *ourMap) get(n int, key func() []byte) error {
	return o.repo.View(o.ctx, "main", withMap(func(m *repo.Map) error {
		for range n {
			if _, ok, err := m.Get(key()); !ok {
				return errors.Join(errNoKey, err)
			}
		}
		return nil
	}))
}

func (o *ourMap) scan() (n int, _ error) {
	err := o.repo.View(o.ctx, "main", withMap(func(m *repo.Map) error {
		for _, err := range m.Scan(prolly.Range{}) {
			n++
			if err != nil {
				return err
			}
		}
		return nil
	}))
	return n, err
}

type boltMap struct{ db *bolt.DB }

var boltBucket = []byte("m")

func openBolt(path string) (boltMap, error) {
	db, err := bolt.Open(path, 0o600, nil)
	return boltMap{db}, err
}

func (b boltMap) close() error { return b.db.Close() }

func (b boltMap) put(n int, _ bool, entry func(int) (key, value []byte)) error {
	return b.db.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists(boltBucket)
		for i := 0; i < n && err == nil; i++ {
			err = bucket.Put(entry(i))
		}
		return err
	})
}

func (b boltMap) get(n int, key func() []byte) error {
	return b.db.View(func(tx *bolt.Tx) error {
		bucket := tx.Bucket(boltBucket)
		for range n {
			if bucket.Get(key()) == nil {
				return errNoKey
			}
		}
		return nil
	})
}

func (b boltMap) scan() (n int, _ error) {
	err := b.db.View(func(tx *bolt.Tx) error {
		return tx.Bucket(boltBucket).ForEach(func(_, _ []byte) error { n++; return nil })
	})
	return n, err
}
