package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/internal/testing/census"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// What format 3 adds needs a long log. So it is frozen in stores of its own, in the folder "long".

// frozenLog is how many commits that log has at first. They are enough for some landmarks.
const frozenLog = 1200

func readFrozenKey(ws *repo.WorkingSet) error {
	m, err := ws.Map("m")
	if err != nil {
		return err
	}
	value, _, err := m.Get([]byte("key 7"))
	if err == nil && string(value) != "1157" {
		err = fmt.Errorf("the key has the value %q", value)
	}
	return err
}

// buildLongFrozen makes a store with blocks, a horizon, shortcuts, tracking refs, a kept merge base and a commit
// of three parents. Its remote has marks of all three kinds. A lazy clone and a proof go with them. It returns
// the descriptions of the store and the clone.
func buildLongFrozen(t *testing.T, dir string) string {
	options := frozenOptions(dir, true)
	options.NoSync = true
	opened, err := repo.Open(filepath.Join(dir, "store"), options)
	must(t, err)
	r := &rig{Repo: opened, t: t}
	defer r.close()
	write := func(branch, key string) error {
		return errors.Join(put(r.Repo, branch, key, "1"), commit(r.Repo, branch))
	}
	merge := func(branch, revision string) error {
		return second(r.Merge(ctx, branch, revision, repo.MergeOptions{}))
	}
	push := func(options repo.PushOptions) error { return second(r.Push(ctx, frozenURL, options)) }
	for n := range frozenLog {
		r.commitKey(fmt.Sprint("key ", n%50), fmt.Sprint(n))
	}

	must(t, errors.Join(r.CreateBranch(ctx, "x", "main"), r.CreateBranch(ctx, "y", "main"), write("x", "x"), write("y", "y")))
	x, errX := r.Resolve(ctx, "x")
	y, errY := r.Resolve(ctx, "y")
	must(t, errors.Join(errX, errY,
		second(r.CommitWith(ctx, "main", repo.CommitOptions{}.WithParents(x.ID, y.ID))),
		merge("x", "y"), merge("y", x.ID.String()), write("x", "x again"), write("y", "y again"),
		r.CreateBranch(ctx, "gone", "main"), r.CreateTag(ctx, "gone-tag", "main"), write("main", "forced away"), push(repo.PushOptions{}),
		r.Reset(ctx, "main", "main~1"), push(repo.PushOptions{Force: true}),
		push(repo.PushOptions{Delete: []string{"gone"}, DeleteTags: []string{"gone-tag"}}),
		r.AddRemote(ctx, "second", frozenURL+"-2"),
		merge("x", "y"),
		second(r.Prune(ctx, repo.Retention{KeepLast: 30, KeepLog: frozenLog - 100}, store.GCOptions{})),
		second(r.GCRemote(ctx, repo.Retention{KeepLast: 30, KeepLog: 100}, store.RemoteGCOptions{Grace: store.NoGrace})),
	))
	proof, err := r.Prove(ctx, "main", readFrozenKey)
	must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "proof"), proof, 0o644)))

	lazy, err := repo.Clone(ctx, frozenURL, filepath.Join(dir, "lazy"), repo.CloneOptions{Open: *frozenOptions(dir, true), Lazy: true})
	must(t, err)
	defer lazy.Close()
	return r.describe() + (&rig{Repo: lazy, t: t}).describe()
}

func TestFrozenFormat3HasWhatItAdds(t *testing.T) {
	t.Parallel()
	dir, _ := thaw(t, 3)
	dir = filepath.Join(dir, "long")
	want, err := os.ReadFile(filepath.Join(dir, "contents"))
	must(t, err)
	if buildLongFrozen(t, t.TempDir()) != string(want) {
		t.Error("the same steps now give other commits")
	}
	r, lazy := openFrozen(t, dir, "store", 0), openFrozen(t, dir, "lazy", 0)
	if r.describe()+lazy.describe() != string(want) {
		t.Error("the stores have changed")
	}
	if c := census.Of(t, r.dir); c.Packed < frozenLog || !strings.Contains(string(want), "horizon") {
		t.Errorf("it lacks blocks or a horizon: %+v", c)
	}
	r.verify()
	r.verifyRemote()
	lazy.verify()

	head, errHead := r.Resolve(ctx, "origin/main")
	proof, errProof := os.ReadFile(filepath.Join(dir, "proof"))
	must(t, errors.Join(errHead, errProof, repo.CheckProof(ctx, head.ID, proof, readFrozenKey)))
	remotes, err := r.Remotes(ctx)
	if err != nil || len(remotes) != 2 || len(head.Parents) != 3 {
		t.Errorf("the remotes are %v, and the head has %d parents: %v", remotes, len(head.Parents), err)
	}
	far, err := r.Resolve(ctx, "main~1000")
	if err != nil || !strings.Contains(string(want), far.ID.String()+" expired") {
		t.Errorf("a thousand commits back there is %+v, %v", far, err)
	}

	// The remote remembers what was removed, so a push brings none of it back.
	report, err := r.Push(ctx, "", repo.PushOptions{})
	must(t, err)
	for _, ref := range report.Refs {
		if strings.HasPrefix(ref.Name, "gone") && ref.Skipped == "" {
			t.Errorf("%s is back", ref.Name)
		}
	}
	must(t, errors.Join(lazy.pull(), second(lazy.Merge(ctx, "y", "x", repo.MergeOptions{})), repack(r.Repo)))
	r.verify()
}
