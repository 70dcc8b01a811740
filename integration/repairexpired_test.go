package integration

import (
	"errors"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

// withLostCommit returns a repaired store whose history was "release", an expired commit, a commit that is
// lost, and perhaps a later one. It also returns the first of those.
func withLostCommit(t *testing.T, isHead bool) (r *rig, release chunks.Address, report *repo.RepairReport) {
	r = newRig(t)
	for _, value := range []string{"release", "expired", "lost"} {
		r.commitKey("key", value)
	}
	first, errFirst := r.Resolve(ctx, "main~2")
	lost, errLost := r.Resolve(ctx, "main")
	must(t, errors.Join(errFirst, errLost, gc(r.Repo, false), second(r.Expire(ctx, "main~1"))))
	if !isHead {
		r.commitKey("key", "later")
	}
	r.close()
	// The list of branches goes with it, unless a later commit has made a new one.
	wreckRecords(t, recordsIn(t, r.tablePaths()...), func(s stored) bool {
		listsIt := !s.IsLog() && slices.Contains(s.Refs, chunks.Ref{Address: lost.ID})
		return s.Address == lost.ID || listsIt
	})
	return r, first.ID, r.repair("")
}

func TestRepairKeepsTheHistoryBehindAnExpiredCommit(t *testing.T) {
	r, release, report := withLostCommit(t, false)
	if !slices.Contains(report.Found, "found-"+release.Short()) {
		t.Fatalf("it has made the branches %v", report.Found)
	}
	must(t, errors.Join(r.Checkout(ctx, "main-restarted"), second(r.DiscardBranch(ctx, "main")), gc(r.Repo, true)))
	must(t, r.ViewAt(ctx, release.String(), func(ws *repo.WorkingSet) error { return second(contents(ws)) }))
	r.verify()
}

func TestRepairPutsNoBranchOnAnExpiredCommit(t *testing.T) {
	r, release, _ := withLostCommit(t, true)
	head, err := r.Resolve(ctx, "main")
	if err != nil || head.ID != release {
		t.Fatalf("main is at %+v, %v", head, err)
	}
	must(t, gc(r.Repo, true))
	r.verify()
}
