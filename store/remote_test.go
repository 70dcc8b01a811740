package store_test

import (
	"errors"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

func (f *fixture) push(url string) {
	f.t.Helper()
	peer, err := f.Connect(ctx, url)
	must(f.t, err)
	defer peer.Close()
	_, err = peer.Push(ctx, store.TransferOptions{}, func(*store.Tx) error { return nil })
	must(f.t, err)
}

func (f *fixture) offload(url string) error {
	peer, err := f.Connect(ctx, url)
	if err == nil {
		defer peer.Close()
		_, err = peer.Offload(ctx, nil, store.TransferOptions{})
	}
	return err
}

func TestExpiryOutlivesAnOffload(t *testing.T) {
	data := leaf(1, 100)
	holder := weakParent(data)
	for expireAt := range 3 {
		f, url := newFixture(t), t.TempDir()
		f.write(committed, data, holder, weakParent(holder))
		for i, step := range []func(){
			func() { f.push(url) },
			func() { must(t, f.offload(url)) },
			func() { f.gc(store.GCOptions{}) },
			func() { f.gc(store.GCOptions{Oldgen: true}) },
			func() { must(t, f.offload(url)) },
		} {
			if i == expireAt {
				f.expire(holder)
			}
			step()
			f.verify()
			snap, err := f.Snapshot()
			must(t, err)
			if expired, err := snap.Expired(ctx, holder.Address()); expired != (i >= expireAt) {
				t.Fatalf("expired before step %d, it is after step %d: %v, %v", expireAt, i, expired, err)
			}
			must(t, snap.Close())
		}
	}
}

func TestOffloadRefusesToHideTheOnlyCopy(t *testing.T) {
	f, other, url := newFixture(t), newFixture(t), t.TempDir()
	data := leaf(1, 100)
	holder := weakParent(data)
	all := []chunks.Chunk{data, holder, parent(holder), weakParent(parent(holder))}
	f.write(committed, all...)
	other.write(committed, all...)
	other.expire(holder)
	other.push(url)
	if err := f.offload(url); !errors.Is(err, chunks.ErrExpired) {
		t.Errorf("the offload gave %v", err)
	}
	f.gc(store.GCOptions{Oldgen: true})
	f.expect(true, all...)
}
