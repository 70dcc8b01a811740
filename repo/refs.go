package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// A Branch is a name for the head of a line of commits.
type Branch struct {
	Name        string         `json:"name"`
	Head        chunks.Address `json:"head"`
	Current     bool           `json:"current"`
	Uncommitted bool           `json:"uncommitted"` // its working set differs from its head, or a merge is pending

	// Merging is the other side of a pending merge, if there is one. See [MergeOptions.NoCommit].
	Merging chunks.Address `json:"merging,omitzero"`
}

// A Tag is a name for one commit.
type Tag struct {
	Name   string         `json:"name"`
	Commit chunks.Address `json:"commit"`
}

// Branches returns all branches, by name.
func (r *Repo) Branches(ctx context.Context) ([]Branch, error) {
	return query(ctx, r, func(s *state) ([]Branch, error) {
		current, err := s.current()
		if err != nil {
			return nil, err
		}
		entries, err := s.committed.list(branchPrefix)
		branches := make([]Branch, len(entries))
		for i := 0; i < len(entries) && err == nil; i++ {
			branches[i], err = s.describe(string(entries[i].Key), entries[i].Link, current)
		}
		return branches, err
	})
}

// Branch returns one branch, whose name may be [Head].
func (r *Repo) Branch(ctx context.Context, name string) (Branch, error) {
	return query(ctx, r, func(s *state) (Branch, error) {
		current, errCurrent := s.current()
		b, err := s.branchEntries(name)
		if err = cmp.Or(errCurrent, err); err != nil {
			return Branch{}, err
		}
		return s.describe(b.name, b.head.ID, current)
	})
}

func (s *state) describe(name string, head chunks.Address, current string) (Branch, error) {
	_, edited, errWorking := s.working.get(workingPrefix + name)
	merge, pending, err := s.committed.get(mergePrefix + name)
	return Branch{Name: name, Head: head, Current: name == current, Uncommitted: edited || pending, Merging: merge.Link}, cmp.Or(errWorking, err)
}

// Tags returns all tags, by name.
func (r *Repo) Tags(ctx context.Context) ([]Tag, error) {
	return query(ctx, r, func(s *state) ([]Tag, error) {
		entries, err := s.committed.list(tagPrefix)
		tags := make([]Tag, len(entries))
		for i, e := range entries {
			tags[i] = Tag{Name: string(e.Key), Commit: e.Link}
		}
		return tags, err
	})
}

// CurrentBranch returns the name of the branch that [Head] stands for.
func (r *Repo) CurrentBranch(ctx context.Context) (string, error) {
	return query(ctx, r, (*state).current)
}

// Checkout makes a branch the current one. No working set changes.
func (r *Repo) Checkout(ctx context.Context, branch string) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branchEntries(branch)
		if err == nil {
			s.working.put(currentKey, []byte(b.name), chunks.Address{})
		}
		return err
	})
}

func checkRefName(what, name string) error {
	if err := catalog.CheckName(what, name); err != nil {
		return err
	}
	if name == Head || name[0] == '-' || strings.Contains(name, "~") || strings.ContainsFunc(name, unicode.IsSpace) {
		return fmt.Errorf("%q cannot name a %s: it must not be %s, begin with -, or hold ~ or a space", name, what, Head)
	}
	return nil
}

// newRef returns the commit for a new entry of one of the namedKinds. It refuses an expired one.
func (s *state) newRef(what, name, revision string) (chunks.Address, error) {
	if err := checkRefName(what, name); err != nil {
		return chunks.Address{}, err
	}
	kind, taken, err := s.committed.named(name)
	if err != nil {
		return chunks.Address{}, err
	}
	if !taken.IsZero() {
		return chunks.Address{}, fmt.Errorf("%s %q %w", kind.noun, name, ErrExists)
	}
	c, err := s.resolveData(revision)
	return c.ID, err
}

// CreateBranch makes a branch at a revision, with a clean working set.
func (r *Repo) CreateBranch(ctx context.Context, name, revision string) error {
	return r.write(ctx, func(s *state) error {
		id, err := s.newRef("branch", name, revision)
		if err != nil {
			return err
		}
		s.move(name, chunks.Address{}, id, branchAction)
		return nil
	})
}

// RenameBranch gives a branch another name. Its working set and any pending merge go with it, and if
// it was the current branch it stays so. To a remote, a watch or an open transaction, the old one is deleted.
func (r *Repo) RenameBranch(ctx context.Context, name, newName string) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branch(name)
		if err != nil {
			return err
		}
		if _, err := s.newRef("branch", newName, b.head.ID.String()); err != nil {
			return err
		}
		s.move(b.name, b.head.ID, chunks.Address{}, renameAction)
		s.move(newName, chunks.Address{}, b.head.ID, renameAction)
		s.setWorking(&branch{name: newName, head: b.head}, b.working)
		if !b.merging.IsZero() {
			s.committed.put(mergePrefix+newName, []byte(b.message), b.merging)
		}
		return s.passCurrent(b.name, newName)
	})
}

// passCurrent makes a branch the current one, if another was that.
func (s *state) passCurrent(from, to string) error {
	current, err := s.current()
	if current == from {
		s.working.put(currentKey, []byte(to), chunks.Address{})
	}
	return err
}

// CreateTag names a revision. Its data then never expires.
func (r *Repo) CreateTag(ctx context.Context, name, revision string) error {
	return r.write(ctx, func(s *state) error {
		id, err := s.newRef("tag", name, revision)
		if err != nil {
			return err
		}
		s.committed.put(tagPrefix+name, nil, id)
		return nil
	})
}

// DeleteBranch deletes a branch that is not the current one, and returns its
// head. It refuses to lose anything: the branch must be clean ([ErrUncommitted])
// and in the history of the current branch ([ErrUnmerged]).
func (r *Repo) DeleteBranch(ctx context.Context, name string) (chunks.Address, error) {
	return r.deleteBranch(ctx, name, false)
}

// DiscardBranch is [Repo.DeleteBranch] whatever is lost.
func (r *Repo) DiscardBranch(ctx context.Context, name string) (chunks.Address, error) {
	return r.deleteBranch(ctx, name, true)
}

func (r *Repo) deleteBranch(ctx context.Context, name string, force bool) (head chunks.Address, err error) {
	err = r.write(ctx, func(s *state) error {
		b, err := s.branchEntries(name) // A branch whose head is damaged can still be discarded.
		if err != nil {
			return err
		}
		if err := s.checkDiscardable(b); err != nil {
			return err
		}
		current, err := s.branchEntries(Head)
		if err != nil {
			return err
		}
		if b.name == current.name {
			return fmt.Errorf("branch %q is the current one: check out another first", b.name)
		}
		head = b.head.ID
		merged, err := s.leadsTo([]chunks.Address{current.head.ID}, head)
		if errors.Is(err, ErrHorizon) {
			err = fmt.Errorf("branch %q %w into %q as far as is known: %w", b.name, ErrUnmerged, current.name, err)
		}
		if !force {
			err = cmp.Or(err, s.checkDeletable(b.name, merged, current.name))
		}
		if err != nil && !force {
			return err
		}
		s.move(b.name, head, chunks.Address{}, deleteAction)
		return errors.Join(s.dropMerge(b), s.noteDropped(head, !merged))
	})
	return head, err
}

// checkDeletable fails if a branch has commits or changes that the current one lacks.
func (s *state) checkDeletable(name string, merged bool, current string) error {
	b, err := s.branch(name)
	if err != nil {
		return err
	}
	if !merged {
		return fmt.Errorf("branch %q %w into %q", b.name, ErrUnmerged, current)
	}
	return b.checkClean()
}

// DeleteTag deletes a tag, and returns its commit.
func (r *Repo) DeleteTag(ctx context.Context, name string) (commit chunks.Address, err error) {
	err = r.write(ctx, func(s *state) error {
		e, ok, err := s.committed.get(tagPrefix + name)
		if err != nil {
			return err
		}
		if !ok {
			return notFound("tag", name)
		}
		commit = e.Link
		s.committed.delete(tagPrefix + name)
		deleted, err := s.deletedTags()
		if err != nil {
			return err
		}
		deleted.note(name, commit) // so that no fetch brings it back
		return cmp.Or(deleted.store(), s.noteDropped(commit, true))
	})
	return commit, err
}

// Reset points a branch at a revision, and discards its uncommitted changes
// and any pending merge. Where others may write meanwhile, name the branch with [IfAt].
func (r *Repo) Reset(ctx context.Context, branch, revision string) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branchEntries(branch) // A branch whose head is damaged can still be reset.
		if err != nil {
			return err
		}
		if err := s.checkDiscardable(b); err != nil {
			return err
		}
		to, err := s.resolveData(revision)
		if err != nil {
			return err
		}
		return s.reset(b, to.ID)
	})
}

func (s *state) reset(b *branch, to chunks.Address) error {
	if err := s.dropMerge(b); err != nil {
		return err
	}
	return s.replaceHead(b, to, resetAction)
}
