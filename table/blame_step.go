package table

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/repo"
)

// A step leads from a table in a parent commit to that table in its child. Both have the same
// columns and the same key, once renames have been followed.
type step struct {
	olderName    string
	older, newer *version
	storedAlike  bool
}

// newStep finds t in the data of a parent. It returns nil if no row there can equal one of t.
func newStep(parent *repo.WorkingSet, t *Table) (*step, error) {
	older, err := formerly(parent, t)
	if older == nil {
		return nil, err
	}
	comparison, err := Compare(older, t)
	if err != nil {
		return nil, err
	}
	a, errOlder := newVersion(comparison.from)
	b, errNewer := newVersion(t)
	if err := cmp.Or(errOlder, errNewer); err != nil {
		return nil, err
	}
	b.from = b.columns.places(a.shape.columns)
	sameColumns := len(a.columns) == len(b.columns) && !slices.Contains(b.from, -1)
	if !sameColumns || !sameNames(a.schema().Key, b.schema().Key) {
		return nil, nil
	}
	return &step{olderName: older.name, older: a, newer: b, storedAlike: a.storedAs(b.shape)}, nil
}

// formerly returns what t was in an older version, or nil.
func formerly(older *repo.WorkingSet, t *Table) (*Table, error) {
	renamed, err := t.ws.Renames(older)
	if err != nil {
		return nil, err
	}
	for old, name := range renamed {
		if name == t.name {
			return Open(older, old)
		}
	}
	return findAmongKinds(older, t.name)
}

// allChanges yields the rows that differ.
func (s *step) allChanges(ctx context.Context) iter.Seq2[joined, error] {
	return s.onlyChanges(differing(ctx, s.older.shape, s.newer.shape, s.older.rows, s.newer.rows))
}

// changesOf yields those of some rows that differ.
func (s *step) changesOf(ctx context.Context, keys iter.Seq[string]) iter.Seq2[joined, error] {
	return s.onlyChanges(func(yield func(joined, error) bool) {
		if s.storedAlike && s.older.rows.Address() == s.newer.rows.Address() {
			return
		}
		for key := range keys {
			was, errWas := valueAt(ctx, s.older.rows, []byte(key))
			is, errIs := valueAt(ctx, s.newer.rows, []byte(key))
			if !yield(joined{[]byte(key), [][]byte{was, is}}, cmp.Or(errWas, errIs)) {
				return
			}
		}
	})
}

// onlyChanges passes over the rows that have the same cells in both versions.
func (s *step) onlyChanges(rows iter.Seq2[joined, error]) iter.Seq2[joined, error] {
	return func(yield func(joined, error) bool) {
		for row, err := range rows {
			unchanged := false
			if err == nil {
				unchanged, err = s.sameCells(row)
			}
			if unchanged {
				continue
			}
			if !yield(row, err) || err != nil {
				return
			}
		}
	}
}

func (s *step) sameCells(row joined) (bool, error) {
	if s.storedAlike {
		return same(row.values[0], row.values[1]), nil
	}
	was, errWas := s.older.cells(row.key, row.values[0])
	is, errIs := s.newer.cells(row.key, row.values[1])
	if err := cmp.Or(errWas, errIs); err != nil {
		return false, err
	}
	return sameRow(was, s.newer.lift(is)), nil
}
