package repo

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
)

// ErrHorizon means that the log ends before the answer is certain. See [Retention.KeepLog].
var ErrHorizon = errors.New("the log is cut short")

// cutShort returns the error for an answer that may lie beyond the horizon c.
func (c *Commit) cutShort() error { return fmt.Errorf("%w at commit %s", ErrHorizon, c.ID.Short()) }

// mergeBases returns the best common ancestors of two groups of commits: those
// that no other common ancestor leads to. The newest comes first. If a horizon may hide
// any, or hide that one is not among the best, the error is [ErrHorizon].
func (s *state) mergeBases(ours []chunks.Address, theirs ...chunks.Address) ([]Commit, error) {
	var bases []Commit
	for v, err := range s.walk([][]chunks.Address{ours, theirs}) {
		if err != nil {
			return nil, err
		}
		if err := checkForBases(v); err != nil {
			return nil, fmt.Errorf("the merge base cannot be found: %w", err)
		}
		if v.joins() {
			bases = append(bases, v.Commit)
		}
		if len(bases) > 0 && !mayJoin(v) {
			break
		}
	}
	return bases, nil
}

// checkForBases fails if a horizon makes it uncertain whether v, or any commit beyond, is a best
// common ancestor.
func checkForBases(v *visit) error {
	for _, horizon := range v.horizons {
		isCommon := horizon.heads.Count() == 2
		mayBeCommon := !isCommon && horizon.heads.Without(v.heads).Count() > 0
		mayBeBelowABase := isCommon && v.joins()
		if mayBeCommon || mayBeBelowABase {
			return horizon.cutShort()
		}
	}
	return nil
}

// mayJoin reports whether a walk from two groups could find a best common ancestor after v.
func mayJoin(v *visit) bool {
	onlyFrom := func(group int) bool {
		only := func(v *visit) bool { return !v.heads.Has(1 - group) }
		return only(v) || slices.ContainsFunc(v.rest, only) || slices.ContainsFunc(v.horizons, only)
	}
	return slices.ContainsFunc(v.rest, (*visit).joins) || onlyFrom(0) && onlyFrom(1)
}

// leadsTo reports whether a commit is in the history of some heads. If it may lie beyond a
// horizon, the error is [ErrHorizon].
func (s *state) leadsTo(heads []chunks.Address, id chunks.Address) (bool, error) {
	wanted, err := s.commitInWalk(id)
	if err != nil {
		return false, err
	}
	var doubt error
	for v, err := range s.history(heads) {
		if err != nil || v.ID == id {
			return err == nil, err
		}
		if v.order < wanted.order {
			break
		}
		if v.Horizon && v.order > wanted.order {
			doubt = v.cutShort()
		}
	}
	return false, doubt
}

// compareHeads reports whether a branch could fast-forward from b to a, or from a to b.
func (s *state) compareHeads(a, b chunks.Address) (ahead, behind bool, _ error) {
	ahead, errAhead := s.fastForwards(b, a)
	behind, errBehind := s.fastForwards(a, b)
	if ahead || behind {
		return ahead, behind, nil
	}
	return false, false, cmp.Or(errAhead, errBehind)
}

// fastForwards reports whether a branch loses nothing by moving from one commit to another.
func (s *state) fastForwards(from, to chunks.Address) (bool, error) {
	c, err := s.commit(from)
	if err != nil || c.blank() {
		return err == nil, err
	}
	return s.leadsTo([]chunks.Address{to}, from)
}

// unlessCutShort returns err, but nil if it is [ErrHorizon].
func unlessCutShort(err error) error {
	if errors.Is(err, ErrHorizon) {
		return nil
	}
	return err
}
