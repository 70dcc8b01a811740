package repo

import (
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
)

// A merger works out the data of one merge.
type merger struct {
	*state
	options MergeOptions
	report  *MergeReport

	virtual  map[string]chunks.Address // the virtual bases so far, by their commits
	disputes catalog.Disputes
	lost     []Commit // bases whose data has expired
}

// run returns the catalog that has the changes of both sides since their bases.
func (m *merger) run(bases []Commit, ours, theirs chunks.Address) (chunks.Address, error) {
	base, err := m.base(bases)
	if err != nil {
		return chunks.Address{}, err
	} else if len(m.lost) > 0 {
		return chunks.Address{}, lostBaseError{m.lost}
	}
	data, err := m.mergeData(base, ours, theirs, catalog.Merge{Settle: m.settle})
	if err == nil && m.report.ConflictCount > 0 && m.options.Prefer == Neither {
		err = fmt.Errorf("the sides of the merge are in %w, so nothing was changed", ErrConflict)
	}
	return data, err
}

func (m *merger) settle(c catalog.Conflict) catalog.Side {
	all := m.options.NoCommit && m.options.Prefer != Neither
	if m.report.ConflictCount++; all || len(m.report.Conflicts) < maxListedConflicts {
		m.report.Conflicts = append(m.report.Conflicts, Conflict(c))
	}
	return catalog.Side(m.options.Prefer)
}

// base returns the catalog to merge against. Several bases are merged into a
// virtual one, oldest first, each against its own bases with those before it.
func (m *merger) base(bases []Commit) (data chunks.Address, _ error) {
	var key string
	for _, c := range bases {
		key += string(c.ID[:])
	}
	if known, ok := m.virtual[key]; ok {
		return known, nil
	}
	var merged []chunks.Address
	for _, c := range slices.Backward(bases) {
		if err := m.checkBase(c); err != nil {
			return data, err
		}
		if len(merged) == 0 {
			data = c.data
		} else if next, err := m.addBase(data, merged, c); err != nil {
			return data, err
		} else {
			data = next
		}
		merged = append(merged, c.ID)
	}
	if m.virtual == nil {
		m.virtual = map[string]chunks.Address{}
	}
	m.virtual[key] = data
	return data, nil
}

// addBase merges c into the virtual base of some commits.
func (m *merger) addBase(virtual chunks.Address, of []chunks.Address, c Commit) (chunks.Address, error) {
	bases, err := m.mergeBases(of, c.ID)
	if err != nil {
		return virtual, err
	}
	base, err := m.base(bases)
	if err != nil || len(m.lost) > 0 {
		return virtual, err // What is left to do is to find all that is lost.
	}
	return m.mergeData(base, virtual, c.data, catalog.Merge{Marker: m.disputes.NewMarker()})
}

func (m *merger) mergeData(base, ours, theirs chunks.Address, merge catalog.Merge) (chunks.Address, error) {
	merge.Base, merge.Ours, merge.Theirs = m.open("", base, false), m.open("", ours, true), m.open("", theirs, false)
	defer merge.Ours.Close()
	if merge.Disputes = &m.disputes; m.options.Resolve != nil {
		merge.Resolve = func(c catalog.Conflict) ([]byte, bool, error) {
			value, err := m.options.Resolve(Conflict(c))
			if errors.Is(err, ErrConflict) {
				return nil, false, nil
			}
			return value, err == nil, err
		}
	}
	if err := merge.Run(); err != nil {
		return chunks.Address{}, err
	}
	data, err := merge.Ours.Flush()
	return data.Address(), err
}

// checkBase notes a base whose data is gone. A pull may have fetched that of an expired one.
func (m *merger) checkBase(base Commit) error {
	if !base.Expired || base.data.IsZero() {
		return nil
	}
	has, err := m.source.Has(m.ctx, base.data)
	if !has || !m.pulling {
		m.lost = append(m.lost, base)
	}
	return err
}

// A lostBaseError means that a merge needs the data of commits that have expired.
type lostBaseError struct{ bases []Commit }

func (e lostBaseError) Error() string { return "the merge base is gone: " + e.Unwrap().Error() }
func (e lostBaseError) Unwrap() error { return e.bases[0].checkData() }
