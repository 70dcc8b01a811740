package repo

import (
	"fmt"

	"github.com/gcgen/gcgen/chunks"
)

// A branch is a branch with its working set.
type branch struct {
	name    string
	head    Commit
	working chunks.Address

	merging chunks.Address // the other side of a pending merge, if there is one
	message string         // of that merge

	conditional bool // it was named through [IfAt]
}

func (b *branch) dirty() bool { return b.working != b.head.Data || !b.merging.IsZero() }

func (b *branch) checkNotMerging() error {
	if !b.merging.IsZero() {
		return fmt.Errorf("branch %q %w: a merge is pending", b.name, ErrUncommitted)
	}
	return nil
}

// checkClean fails if b has anything to commit.
func (b *branch) checkClean() error {
	if err := b.checkNotMerging(); err != nil {
		return err
	}
	if b.dirty() {
		return fmt.Errorf("branch %q %w", b.name, ErrUncommitted)
	}
	return nil
}

// branch returns the branch of that name, which may be Head, or come from IfAt.
func (s *state) branch(name string) (*branch, error) {
	b, err := s.branchEntries(name)
	if err != nil {
		return nil, err
	}
	b.head, err = s.commit(b.head.ID)
	if err != nil {
		return nil, err
	}
	working, edited, err := s.working.get(workingPrefix + b.name)
	b.working = b.head.Data
	if edited {
		b.working = working.Link
	}
	return b, err
}

// branchEntries returns what the committed root says of a branch: its name, the ID of its head,
// and its pending merge. It reads no commit.
func (s *state) branchEntries(name string) (*branch, error) {
	name, expected, conditional := cutCondition(name)
	if name == Head {
		current, err := s.current()
		if err != nil {
			return nil, err
		}
		name = current
	}
	head, ok, err := s.committed.get(branchPrefix + name)
	if err != nil {
		return nil, err
	}
	if conditional {
		if err := checkAt(name, head.Link, expected); err != nil {
			return nil, err
		}
	}
	if !ok {
		return nil, notFound("branch", name)
	}
	merge, _, err := s.committed.get(mergePrefix + name)
	b := &branch{name: name, head: Commit{ID: head.Link}, conditional: conditional}
	b.merging, b.message = merge.Link, string(merge.Value)
	return b, err
}

// setWorking sets the working set of b.
func (s *state) setWorking(b *branch, data chunks.Address) {
	b.working = data
	if data != b.head.Data {
		s.working.put(workingPrefix+b.name, nil, data)
	} else {
		s.working.delete(workingPrefix + b.name)
	}
}

// move points a branch at a commit, with a clean working set and no pending
// merge. A zero address is no branch.
func (s *state) move(name string, from, to chunks.Address, action string) {
	if to.IsZero() {
		s.committed.delete(branchPrefix + name)
	} else {
		s.committed.put(branchPrefix+name, nil, to)
	}
	s.working.delete(workingPrefix + name)
	s.committed.delete(mergePrefix + name)
	if from != to {
		s.moves = append(s.moves, ReflogEntry{Time: s.repo.options.Now(), Branch: name, Action: action, From: from, To: to})
	}
}
