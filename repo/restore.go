package repo

import (
	"cmp"
	"context"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
)

// This file has the calls that put data into a working set without rewriting it.

// Restore makes one map or table in a branch's working set what it is in a revision, and so discards
// its uncommitted changes. If the revision has none of that name, the error is [chunks.ErrNotFound].
func (r *Repo) Restore(ctx context.Context, branch, name, revision string) error {
	return r.write(ctx, func(s *state) error {
		b, errBranch := s.branch(branch)
		c, errCommit := s.resolveData(revision)
		if err := cmp.Or(errBranch, errCommit); err != nil {
			return err
		}
		source := s.openView(s.source, c.Data)
		defer source.close()
		m, err := source.lookUp("map or table", name)
		if err != nil {
			return err
		}
		if m == nil {
			return fmt.Errorf("%w in commit %s", notFound("map or table", name), c.ID.Short())
		}
		f, err := source.family(name)
		if err != nil {
			return err
		}
		data, err := s.edit(b.working, func(ws *WorkingSet) error { return ws.install(name, f) })
		s.setWorking(b, data)
		return err
	})
}

// Carry makes a new branch at a revision, and moves the uncommitted changes of a branch to it. If that
// branch is the current one, the new one becomes current. If the revision is not its head, the changes are
// merged into the revision's data. A conflict changes nothing, and is reported as by [Repo.Merge],
// with the revision as ours. A pending merge cannot be carried.
func (r *Repo) Carry(ctx context.Context, branch, newBranch, revision string) (report MergeReport, err error) {
	err = r.write(ctx, func(s *state) error {
		from, errBranch := s.branch(branch)
		id, errNew := s.newRef("branch", newBranch, revision)
		if err := cmp.Or(errBranch, errNew); err != nil {
			return err
		}
		head, err := s.commit(id)
		if err := cmp.Or(err, from.checkNotMerging()); err != nil {
			return err
		}
		data, err := s.merged([]Commit{from.head}, head, Commit{Data: from.working}, MergeOptions{}, &report)
		if err != nil {
			return err
		}
		report.Head = id
		report.Pending = data != head.Data
		return s.handOver(from, newBranch, head, data)
	})
	return report, err
}

// handOver makes a branch with a head and a working set, and leaves from with no uncommitted changes.
func (s *state) handOver(from *branch, name string, head Commit, working chunks.Address) error {
	s.move(name, chunks.Address{}, head.ID, branchAction)
	s.setWorking(&branch{name: name, head: head}, working)
	s.setWorking(from, from.head.Data)
	return s.passCurrent(from.name, name)
}
