package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
)

// A RebaseReport says how a rebase went. Its conflicts are those of all commits together.
type RebaseReport struct {
	MergeReport

	Replayed int // commits that were made again
	Skipped  int // commits whose changes the revision had already

	// CutShort says that the changes of some of the revision's commits have expired. If one of those had
	// the changes of a commit, and a later one undid them, the rebase has brought them back.
	CutShort bool

	Stopped chunks.Address // the commit whose conflicts have stopped the rebase, if any
}

// Rebase moves a branch to a revision, and there repeats the commits that only the branch had. Each is
// a [Repo.CherryPick] that also keeps its time. All that is one transaction: after a conflict or any
// other error, the branch is as it was. It must have no uncommitted changes.
//
// As in git, [Ours] is the revision with what has been repeated so far, and [Theirs] the commit that is being
// repeated. Merge commits are left out. So is a commit that would now change nothing, and one that has
// exactly the changes of a commit that only the revision has.
//
// Of the options, only Resolve, Prefer and Check may be set.
func (r *Repo) Rebase(ctx context.Context, branch, revision string, options MergeOptions) (RebaseReport, error) {
	describesCommit := options.Message != "" || options.Author != "" || !options.Time.IsZero()
	if describesCommit || options.NoCommit || options.Symmetric {
		return RebaseReport{}, errors.New("a rebase takes only the options Resolve, Prefer and Check")
	}
	if err := options.check(); err != nil {
		return RebaseReport{}, err
	}
	var report RebaseReport
	err := r.write(ctx, func(s *state) error {
		b, errBranch := s.branch(branch)
		onto, errCommit := s.resolve(revision)
		if err := cmp.Or(errBranch, errCommit); err != nil {
			return err
		}
		report.Head = b.head.ID
		if err := b.checkClean(); err != nil {
			return err
		}
		return s.rebase(b, onto, options, &report)
	})
	if err != nil {
		report.Replayed, report.Skipped = 0, 0
	}
	return report, err
}

func (s *state) rebase(b *branch, onto Commit, options MergeOptions, report *RebaseReport) error {
	own, upstream, err := s.sidesOfRebase(b.head.ID, onto.ID)
	if err != nil {
		return err
	}
	report.UpToDate = len(upstream) == 0 && !slices.ContainsFunc(own, isMerge)
	if report.UpToDate {
		return nil
	}
	if err := onto.checkData(); err != nil {
		return err
	}
	report.FastForward = len(own) == 0 || b.head.blank()
	if report.FastForward {
		report.Head = onto.ID
		s.move(b.name, b.head.ID, onto.ID, fastForwardAction)
		return nil
	}

	applied, err := s.indexPatches(upstream)
	if err != nil {
		return err
	}
	report.CutShort = applied.cutShort
	s.rebasing = true
	tip := onto
	for _, c := range inOrderOfReplay(own) {
		if isMerge(c) || c.blank() {
			continue
		}
		tip, err = s.replay(c, tip, applied, options, report)
		if errors.Is(err, ErrConflict) {
			report.Stopped = c.ID
		}
		if err != nil {
			return fmt.Errorf("commit %s cannot be repeated: %w", c.ID.Short(), err)
		}
	}
	report.Head = tip.ID
	return s.replaceHead(b, tip.ID, rebaseAction)
}

func isMerge(c Commit) bool { return len(c.Parents) > 1 }

// sidesOfRebase returns the commits that only head leads to, and those that only onto does, newest first.
func (s *state) sidesOfRebase(head, onto chunks.Address) (own, upstream []Commit, _ error) {
	for v, err := range s.apart(head, onto) {
		if err != nil {
			return nil, nil, err
		}
		isOwn := v.heads.Has(firstSide)
		doubt := v.checkSides()
		if isOwn && v.Horizon {
			doubt = v.cutShort() // More of the branch's commits may lie beyond it.
		}
		if doubt != nil {
			return nil, nil, fmt.Errorf("the commits to repeat are not known: %w", doubt)
		}
		if isOwn {
			own = append(own, v.Commit)
		} else {
			upstream = append(upstream, v.Commit)
		}
	}
	return own, upstream, nil
}

// inOrderOfReplay takes a head and some of its history, and puts parents before children. Of the two
// sides of a merge, all of the first parent's comes first. The order decides who wins a conflict, and is git's.
func inOrderOfReplay(commits []Commit) []Commit {
	byID := map[chunks.Address]Commit{}
	children := map[chunks.Address]int{}
	for _, c := range commits {
		byID[c.ID] = c
		for _, parent := range c.Parents {
			children[parent]++
		}
	}
	var order []Commit
	ready := []Commit{commits[0]}
	for len(ready) > 0 {
		c := ready[len(ready)-1]
		ready = ready[:len(ready)-1]
		order = append(order, c)
		for _, id := range c.Parents {
			children[id]--
			if parent, ok := byID[id]; ok && children[id] == 0 {
				ready = append(ready, parent)
			}
		}
	}
	slices.Reverse(order)
	return order
}

// replay repeats c on tip, and returns the new tip.
func (s *state) replay(c, tip Commit, applied *patchIndex, options MergeOptions, report *RebaseReport) (Commit, error) {
	if err := c.checkData(); err != nil {
		return tip, err
	}
	parent, err := s.baseOfPick(c)
	if err != nil {
		return tip, err
	}
	wasEmpty := c.Data == parent.Data
	known, err := applied.has(parent, c)
	if err != nil {
		return tip, err
	}
	if known && !wasEmpty {
		report.Skipped++
		return tip, nil
	}
	if parent.ID == tip.ID {
		return c, nil // It is in its place already.
	}

	data, err := s.merged([]Commit{parent}, tip, c, options, &report.MergeReport)
	if err != nil {
		return tip, err
	}
	if data == tip.Data && !wasEmpty {
		report.Skipped++
		return tip, nil
	}
	report.Replayed++
	return s.putCommit(Commit{Message: c.Message, Author: c.Author, Time: c.Time, Data: data}, tip)
}
