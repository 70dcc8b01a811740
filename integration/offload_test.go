package integration

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func TestNoStoreComesToDependOnASnapshotFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "snapshot")
	save := func(r *rig) { must(t, second(r.WriteSnapshotFile(ctx, file, "main", store.TransferOptions{}))) }
	save(withHistory(t))
	r := cloneOf(t, file, true)
	r.commitKey("k", "new")
	must(t, r.Configure(ctx, func(c *repo.Config) { c.Remote = file }))
	if second(r.Offload(ctx, 1, store.TransferOptions{})) == nil {
		t.Error("it offloaded to a snapshot file")
	}
	want := r.describe()
	save(r)
	r.close()
	if must(t, r.open()); r.describe() != want {
		t.Error("the store has changed with the file")
	}
}

func TestRemoteIsNotNeededForACommitLikeAnUnpushedOne(t *testing.T) {
	eachRemote(t, func(t *testing.T, s site) {
		r := newRig(t)
		fill := func(value, last string) {
			must(t, r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
				m, err := ws.Map("m")
				for i := 0; i < 200 && err == nil; i++ {
					err = m.Put(fmt.Append(nil, i), fmt.Appendf(nil, "%s%060d", value, i))
				}
				return err
			}))
			r.commitKey("z", last)
		}
		fill("a", "1")
		must(t, r.push(s.url))
		fill("a", "2")
		fill("b", "3")
		must(t, second(r.Offload(ctx, 1, store.TransferOptions{})))
		fill("a", "2")
		s.reach(false)
		must(t, gc(r.Repo, false))
		must(t, r.View(ctx, "main", func(ws *repo.WorkingSet) error { return second(contents(ws)) }))
	})
}

func TestRemoteOnlyCommitsComeHomeWithABranch(t *testing.T) {
	eachRemote(t, func(t *testing.T, s site) {
		r := newRig(t)
		must(t, r.CreateBranch(ctx, "side", "main"))
		for _, value := range []string{"1", "2"} {
			must(t, errors.Join(put(r.Repo, "side", "k", value), commit(r.Repo, "side")))
		}
		must(t, r.push(s.url))
		head, err := r.DiscardBranch(ctx, "side")
		must(t, errors.Join(err, second(r.Offload(ctx, 1, store.TransferOptions{})), r.CreateBranch(ctx, "side", head.String())))

		s.reach(false)
		r.close()
		must(t, errors.Join(r.open(), second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})), gc(r.Repo, true)))
		if err := r.ViewAt(ctx, "side~1", func(*repo.WorkingSet) error { return nil }); !errors.Is(err, chunks.ErrExpired) {
			t.Errorf("reading an expired commit gives %v", err)
		}
		r.verify()
	})
}
