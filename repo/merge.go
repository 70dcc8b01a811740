package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
)

// ErrConflict means that both sides of a merge changed something, each in its own way.
var ErrConflict = errors.New("conflict")

// A Side is the side of a merge that wins its conflicts.
type Side int

// The sides. With Neither, a conflict stops the merge.
const (
	Neither Side = iota
	Ours         // the branch that is merged into
	Theirs       // the revision that is merged
)

// A Conflict is one key of a map, one row or cell of a table, or else a whole
// map or table.
type Conflict struct {
	Name   string // of the map or table
	Reason string

	Key    []byte   // in a map
	Row    []string // in a table: the row's key
	Column string   // and the cell's column, unless one side deleted the row

	// The value of the key or cell, or nil where there is none.
	Base, Ours, Theirs []byte
}

// MergeOptions say how to merge.
type MergeOptions struct {
	// Message is that of the merge commit. The default names both sides.
	Message string

	// Resolve, if set, is asked about each conflict over a key of a map. It
	// returns the value to keep, nil to delete the key, or [ErrConflict] to leave
	// it unresolved. It runs inside the transaction.
	Resolve func(Conflict) ([]byte, error)

	// Prefer settles all other conflicts.
	Prefer Side
}

// maxListedConflicts bounds the memory of a merge of very different tables.
const maxListedConflicts = 1000

// A MergeReport says how a merge went.
type MergeReport struct {
	Head        chunks.Address // of the branch, afterwards
	UpToDate    bool           // the branch had the revision already
	FastForward bool           // the branch has moved to the revision, with no new commit

	ConflictCount int        // settled by Prefer, or unsettled
	Conflicts     []Conflict // the first thousand
}

// Merge brings a revision into a branch that has no uncommitted changes. Maps
// are merged key by key, and tables cell by cell. If conflicts remain, it changes
// nothing, and returns them in the report with [ErrConflict].
func (r *Repo) Merge(ctx context.Context, branch, revision string, options MergeOptions) (report MergeReport, err error) {
	err = r.write(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		theirs, err := s.resolve(revision)
		if err != nil {
			return err
		}
		options.Message = cmp.Or(options.Message, fmt.Sprintf("Merge %s into %s", revision, b.name))
		return s.merge(b, theirs, options, &report)
	})
	return report, err
}

func (s *state) merge(b *branch, theirs Commit, options MergeOptions, report *MergeReport) error {
	if options.Prefer < Neither || options.Prefer > Theirs {
		return fmt.Errorf("there is no side %d to prefer", options.Prefer)
	}
	report.Head = b.head.ID
	base, err := s.mergeBase(b.head.ID, theirs.ID)
	if report.UpToDate = base.ID == theirs.ID; err != nil || report.UpToDate {
		return err
	} else if err := theirs.checkData(); err != nil {
		return err
	} else if b.dirty() {
		return fmt.Errorf("branch %q %w", b.name, ErrUncommitted)
	}
	if report.FastForward = base.ID == b.head.ID || b.head.blank(); report.FastForward {
		report.Head = theirs.ID
		s.move(b.name, b.head.ID, theirs.ID, "fast-forward")
		return nil
	} else if err := s.checkBase(base); err != nil {
		return err
	}

	data, err := s.mergeData(base.data, b.head.data, theirs.data, options, report)
	if err != nil {
		return err
	}
	merged, err := s.writeCommit(data, options.Message, b.head, theirs)
	if err == nil {
		report.Head = merged.ID
		s.move(b.name, b.head.ID, merged.ID, "merge")
	}
	return err
}

// A lostBaseError means that a merge needs the data of a commit that has expired.
type lostBaseError struct{ base Commit }

func (e lostBaseError) Error() string { return "the merge base is gone: " + e.Unwrap().Error() }
func (e lostBaseError) Unwrap() error { return e.base.checkData() }

// checkBase lets an expired base pass in a pull, which may have fetched its data.
func (s *state) checkBase(base Commit) error {
	if !base.Expired || base.data.IsZero() {
		return nil
	} else if has, err := s.source.Has(s.ctx, base.data); has && s.pulling || err != nil {
		return err
	}
	return lostBaseError{base}
}

// blank reports whether c is the first commit of a repository, which any history
// may replace.
func (c *Commit) blank() bool { return len(c.Parents) == 0 && c.data.IsZero() }

func (s *state) mergeData(base, ours, theirs chunks.Address, options MergeOptions, report *MergeReport) (chunks.Address, error) {
	m := &catalog.Merge{Base: s.open("", base, false), Ours: s.open("", ours, true), Theirs: s.open("", theirs, false)}
	defer m.Ours.Close()
	m.Settle = func(c catalog.Conflict) catalog.Side {
		if report.ConflictCount++; len(report.Conflicts) < maxListedConflicts {
			report.Conflicts = append(report.Conflicts, Conflict(c))
		}
		return catalog.Side(options.Prefer)
	}
	if options.Resolve != nil {
		m.Resolve = func(c catalog.Conflict) ([]byte, bool, error) {
			value, err := options.Resolve(Conflict(c))
			if errors.Is(err, ErrConflict) {
				return nil, false, nil
			}
			return value, err == nil, err
		}
	}
	if err := m.Run(); err != nil {
		return chunks.Address{}, err
	} else if report.ConflictCount > 0 && options.Prefer == Neither {
		return chunks.Address{}, fmt.Errorf("the sides of the merge are in %w, so nothing was changed", ErrConflict)
	}
	data, err := m.Ours.Flush()
	return data.Address(), err
}
