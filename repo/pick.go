package repo

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/gcgen/gcgen/chunks"
)

// CherryPick makes on a branch the changes that a commit made to its first parent,
// and commits them with that commit's message and author, unless options give others.
// Conflicts are as for [Repo.Merge], with the branch as ours. If the branch has those
// changes already, the error is [ErrNoChanges]. With [MergeOptions.NoCommit] they are
// left as plain changes in the working set.
func (r *Repo) CherryPick(ctx context.Context, branch, revision string, options MergeOptions) (MergeReport, error) {
	return r.pick(ctx, branch, revision, &options, func(parent, c Commit) (from, to Commit) {
		options.Message = cmp.Or(options.Message, c.Message)
		options.Author = cmp.Or(options.Author, c.Author)
		return parent, c
	})
}

// Revert is [Repo.CherryPick] for the opposite changes: it undoes a commit by a new one.
func (r *Repo) Revert(ctx context.Context, branch, revision string, options MergeOptions) (MergeReport, error) {
	return r.pick(ctx, branch, revision, &options, func(parent, c Commit) (from, to Commit) {
		subject, _, _ := strings.Cut(strings.TrimSpace(c.Message), "\n")
		options.Message = cmp.Or(options.Message, fmt.Sprintf("Revert %s: %.200s", c.ID.Short(), subject))
		return c, parent
	})
}

// pick makes the changes between a commit and its parent, in the direction that aim gives.
func (r *Repo) pick(ctx context.Context, branch, revision string, options *MergeOptions, aim func(parent, c Commit) (from, to Commit)) (report MergeReport, err error) {
	err = r.write(ctx, func(s *state) error {
		b, errBranch := s.branch(branch)
		c, errCommit := s.resolveData(revision)
		if err := cmp.Or(errBranch, errCommit); err != nil {
			return err
		}
		report.Head = b.head.ID
		parent, err := s.baseOfPick(c)
		if err != nil {
			return err
		}
		from, to := aim(parent, c)
		if options.Symmetric {
			return errNotSymmetric
		}
		if err := cmp.Or(options.check(), b.checkClean()); err != nil {
			return err
		}
		data, err := s.merged([]Commit{from}, b.head, to, *options, &report)
		if err != nil {
			return err
		}
		return s.commitPicked(b, data, *options, &report)
	})
	return report, err
}

// baseOfPick returns the first parent of c, which must have its data. If there is
// none, it returns the zero Commit, which is empty.
func (s *state) baseOfPick(c Commit) (Commit, error) {
	if len(c.Parents) == 0 {
		return Commit{}, nil
	}
	parent, err := s.commit(c.Parents[0])
	if err == nil && parent.lacksData() {
		err = parent.checkData()
	}
	return parent, err
}

// commitPicked commits data on b with no other parent, or leaves it in the working set if the options say so.
func (s *state) commitPicked(b *branch, data chunks.Address, options MergeOptions, report *MergeReport) error {
	s.setWorking(b, data)
	report.Pending = options.NoCommit && b.dirty()
	if report.Pending {
		return nil
	}
	c, err := s.commitBranch(b, options.commit())
	if err == nil {
		report.Head = c.ID
	}
	return err
}
