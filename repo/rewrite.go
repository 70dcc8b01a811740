package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
)

// This file has the calls that keep a branch's data and change its log.

// replaceHead moves a branch to a commit that need not lead to its head.
func (s *state) replaceHead(b *branch, to chunks.Address, action string) error {
	s.move(b.name, b.head.ID, to, action)
	if to == b.head.ID {
		return nil
	}
	return s.noteDropped(b.head.ID, true)
}

// amend commits the working set of b in place of its head.
func (s *state) amend(b *branch, options CommitOptions) (Commit, error) {
	if err := b.checkNotMerging(); err != nil {
		return Commit{}, err
	}
	if b.head.blank() {
		return Commit{}, fmt.Errorf("branch %q has no commit to amend", b.name)
	}
	parents, err := s.parentsOf(b.head)
	if err != nil {
		return Commit{}, err
	}
	parents, err = s.withFurtherParents(parents, options)
	if err != nil {
		return Commit{}, err
	}
	undoesAll := b.dirty() && len(parents) == 1 && b.working == parents[0].Data
	if undoesAll && !options.AllowEmpty {
		return Commit{}, errors.New("the amended commit would change nothing: reset the branch to its parent, or allow an empty commit")
	}

	c := Commit{Message: cmp.Or(options.Message, b.head.Message), Author: cmp.Or(options.Author, b.head.Author), Time: options.Time, Data: b.working}
	if c.Time.IsZero() {
		c.Time = b.head.Time
	}
	c, err = s.putCommit(c, parents...)
	if err != nil {
		return Commit{}, err
	}
	if c.ID == b.head.ID {
		return Commit{}, fmt.Errorf("%w on branch %q", ErrNoChanges, b.name)
	}
	return c, s.replaceHead(b, c.ID, amendAction)
}

func (s *state) parentsOf(c Commit) ([]Commit, error) {
	var parents []Commit
	for _, id := range c.Parents {
		parent, err := s.commit(id)
		if err != nil {
			return nil, err
		}
		parents = append(parents, parent)
	}
	return parents, nil
}

// ResetSoft points a branch at a revision, and keeps its working set. All that differs from the
// revision is then uncommitted. It refuses a pending merge. Where others may write meanwhile,
// name the branch with [IfAt].
func (r *Repo) ResetSoft(ctx context.Context, branch, revision string) error {
	return r.write(ctx, func(s *state) error {
		b, errBranch := s.branch(branch)
		to, errCommit := s.resolveData(revision)
		if err := cmp.Or(errBranch, errCommit); err != nil {
			return err
		}
		if err := b.checkNotMerging(); err != nil {
			return err
		}
		if err := s.replaceHead(b, to.ID, resetAction); err != nil {
			return err
		}
		b.head = to
		s.setWorking(b, b.working)
		return nil
	})
}

// Squash replaces all commits of a branch since a revision by one, and returns its address. The
// data stays as it is. A collection of oldgen frees the versions in between, unless something else
// leads to them. The branch must have no uncommitted changes, and the revision must be in its history and
// have its data. If it is the head itself, the error is [ErrNoChanges].
func (r *Repo) Squash(ctx context.Context, branch, revision string, options CommitOptions) (chunks.Address, error) {
	if options.Amend {
		return chunks.Address{}, errors.New("a squash cannot amend")
	}
	var c Commit
	err := r.write(ctx, func(s *state) error {
		b, errBranch := s.branch(branch)
		since, errCommit := s.resolve(revision)
		if err := cmp.Or(errBranch, errCommit); err != nil {
			return err
		}
		if err := s.checkSquash(b, since); err != nil {
			return err
		}
		parents, err := s.withFurtherParents([]Commit{since}, options)
		if err != nil {
			return err
		}
		c, err = s.writeCommit(b.head.Data, options, parents...)
		if err != nil {
			return err
		}
		return s.replaceHead(b, c.ID, squashAction)
	})
	if err != nil {
		return chunks.Address{}, err
	}
	return c.ID, nil
}

func (s *state) checkSquash(b *branch, since Commit) error {
	if err := b.checkClean(); err != nil {
		return err
	}
	if since.ID == b.head.ID {
		return fmt.Errorf("%w on branch %q since %s", ErrNoChanges, b.name, since.ID.Short())
	}
	if since.lacksData() {
		return since.checkData()
	}
	inHistory, err := s.leadsTo([]chunks.Address{b.head.ID}, since.ID)
	if !inHistory && err == nil {
		return fmt.Errorf("commit %s is not in the history of branch %q", since.ID.Short(), b.name)
	}
	return err
}
