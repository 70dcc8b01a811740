package integration

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// mergeByHand adds all entries of the other copy, and names its head as a parent.
func (r *rig) mergeByHand() {
	theirs, err := r.BeginAt(ctx, "origin/main")
	must(r.t, err)
	defer theirs.Close()
	entries, err := contents(theirs.WorkingSet())
	must(r.t, err)
	options := repo.CommitOptions{}.WithParents(theirs.Base().ID)
	must(r.t, second(r.Apply(ctx, "main", options, func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		for key, value := range entries {
			err = errors.Join(err, m.Put([]byte(key), []byte(value)))
		}
		return err
	})))
}

func TestCopiesThatMergeByThemselvesCanKeepOneCommit(t *testing.T) {
	a := newRig(t)
	a.commitKey("k", "0")
	b := cloneOf(t, a.dir, false)
	must(t, a.AddRemote(ctx, "origin", b.dir))
	copies := []*rig{a, b}
	for round := range 6 {
		for i, r := range copies {
			r.clock.Add(int64(1 + i))
			r.commitKey(fmt.Sprint(i, round), "x")
		}
		for _, r := range copies {
			must(t, second(r.Fetch(ctx, "origin", repo.FetchOptions{})))
		}
		for _, r := range copies {
			if round%3 < 2 {
				r.mergeByHand()
			} else {
				must(t, second(r.Merge(ctx, "main", "origin/main", repo.MergeOptions{})))
			}
			must(t, second(r.Prune(ctx, repo.Retention{KeepLast: 1}, store.GCOptions{})))
		}
	}
}

func TestTrackingRefsOfABranchWithACondition(t *testing.T) {
	r := newRig(t)
	r.commitKey("a", "1")
	must(t, r.push(filepath.Join(r.disk.Root, "remote")))
	head, _ := r.Resolve(ctx, "main")
	plain, _ := r.TrackingRefs(ctx, "main")
	got, err := r.TrackingRefs(ctx, repo.IfAt("main", head.ID))
	if len(got) != len(plain) {
		t.Errorf("%d refs and %v, not %d", len(got), err, len(plain))
	}
}

func TestAPullDatesTheCommitsOfItsCheck(t *testing.T) {
	r := newRig(t)
	url := filepath.Join(r.disk.Root, "remote")
	r.commitKey("a", "1")
	must(t, r.CreateBranch(ctx, "side", "main"))
	must(t, r.push(url))
	c := cloneOf(t, url, false)
	must(t, errors.Join(put(r.Repo, "side", "b", "1"), commit(r.Repo, "side"), r.push(url)))
	when := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	must(t, second(c.Pull(ctx, "", repo.PullOptions{Merge: repo.MergeOptions{Time: when, Check: func(_, _, _, ws *repo.WorkingSet) error {
		m, _ := ws.Map("m")
		return m.Put([]byte("checked"), []byte("1"))
	}}})))
	head, _ := c.Resolve(ctx, "side")
	if !head.Time.Equal(when) {
		t.Errorf("%q has the time %v", head.Message, head.Time)
	}
}
