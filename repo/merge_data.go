package repo

import (
	"cmp"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo/internal/stage"
)

// A merger works out the data of one merge.
type merger struct {
	*state
	options MergeOptions
	report  *MergeReport

	stage    *stage.Stage // holds the virtual bases
	disputes disputes
	bases    baseBuilding
}

// newMerger returns a merger, whose stage the caller must close.
func (s *state) newMerger(options MergeOptions, report *MergeReport) *merger {
	return &merger{state: s, options: options, report: report, stage: stage.New(s.tx, s.repo.scratch, s.repo.options.EditMemory/4)}
}

// keepBaseOfOwnMerge is for a merge that a program has worked out itself. If the other side is another
// copy, that may be merging too, and the next merge then needs this one's base.
func (s *state) keepBaseOfOwnMerge(ours, theirs chunks.Address) (err error) {
	s.withAnotherCopy, err = s.isTracked(theirs)
	if !s.withAnotherCopy {
		return err
	}
	m := s.newMerger(MergeOptions{}, &MergeReport{})
	defer m.stage.Close()
	bases, err := s.mergeBases([]chunks.Address{ours}, theirs)
	if err == nil {
		_, err = m.baseFor(bases)
	}
	if lacksBase(err) {
		return nil // The program has done without.
	}
	if err != nil {
		return err
	}
	return m.keepBases(bases, ours, theirs)
}

// merged returns the catalog that has the changes of both sides since their bases.
func (s *state) merged(bases []Commit, ours, theirs Commit, options MergeOptions, report *MergeReport) (chunks.Address, error) {
	m := s.newMerger(options, report)
	defer m.stage.Close()
	base, err := m.baseFor(bases)
	if err != nil {
		return ours.Data, err
	}
	data, err := s.edit(ours.Data, func(merged *WorkingSet) error {
		if err := m.threeWay(base, ours.Data, theirs.Data, &threeWay{ours: merged, settle: m.settle}); err != nil {
			return err
		}
		if report.ConflictCount > 0 && options.Prefer == Neither {
			return fmt.Errorf("the sides of the merge are in %w, so nothing was changed", ErrConflict)
		}
		return m.check(bases, ours.Data, theirs.Data, merged)
	})
	if err != nil {
		return data, err
	}
	return data, m.keepBases(bases, ours.ID, theirs.ID)
}

func (m *merger) settle(c Conflict) Side {
	all := m.options.NoCommit && m.options.Prefer != Neither
	m.report.ConflictCount++
	if all || len(m.report.Conflicts) < maxListedConflicts {
		m.report.Conflicts = append(m.report.Conflicts, c)
	}
	return m.options.Prefer
}

func (m *merger) check(bases []Commit, ours, theirs chunks.Address, merged *WorkingSet) error {
	if m.options.Check == nil {
		return nil
	}
	base, err := m.baseToShow(bases)
	if err != nil {
		return err
	}
	return m.withViews(base, ours, theirs, func(base, ours, theirs *WorkingSet) error {
		return m.options.Check(base, ours, theirs, merged)
	})
}

func (m *merger) withViews(base, ours, theirs chunks.Address, fn func(base, ours, theirs *WorkingSet) error) error {
	// Views are safe for concurrent use, and the transaction under the stage is not.
	reader := &lockedChunks{store: m.stage}
	views := [...]*WorkingSet{m.openView(reader, base), m.openView(reader, ours), m.openView(reader, theirs)}
	for _, ws := range views {
		defer ws.close()
	}
	return fn(views[0], views[1], views[2])
}

// threeWay completes merge, which has what is merged into, and runs it.
func (m *merger) threeWay(base, ours, theirs chunks.Address, merge *threeWay) error {
	merge.resolve = m.options.Resolve
	if merge.virtual {
		merge.resolve = m.resolveVirtual
	}
	merge.disputes = &m.disputes
	merge.rebasing = m.rebasing

	var plan renamePlan
	err := m.onSides(base, ours, theirs, merge, func() (err error) {
		plan, err = merge.planRenames()
		return err
	})
	if err != nil {
		return err
	}
	// Once a renamed map has one name in all versions, the rest of the merge can go by names.
	base, errBase := m.relabelled(base, plan.base)
	ours, errOurs := m.relabelled(ours, plan.ours)
	theirs, errTheirs := m.relabelled(theirs, plan.theirs)
	if err := cmp.Or(errBase, errOurs, errTheirs, merge.ours.relabel(plan.ours)); err != nil {
		return err
	}
	return m.onSides(base, ours, theirs, merge, func() error { return merge.run(plan.settled) })
}

// onSides runs a step of a merge with views of its three versions.
func (m *merger) onSides(base, ours, theirs chunks.Address, merge *threeWay, step func() error) error {
	return m.withViews(base, ours, theirs, func(base, ours, theirs *WorkingSet) error {
		merge.base = base
		merge.before = ours
		merge.theirs = theirs
		return step()
	})
}

// relabelled returns a version in which some maps have new names. It lasts as long as the merge.
func (m *merger) relabelled(data chunks.Address, newNames map[string]string) (chunks.Address, error) {
	if len(newNames) == 0 {
		return data, nil
	}
	ws := m.openEdit(m.stage, data)
	defer ws.close()
	if err := ws.relabel(newNames); err != nil {
		return data, err
	}
	flushed, err := ws.catalog.Flush()
	return flushed.Address(), err
}
