package table

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

func init() { repo.RegisterLikeness(kind, likeness) }

// sampleSize is how many rows tell whether two tables are one.
const sampleSize = 64

// likeness says how much two tables have in common, from 0 to 1. docs/merging.md has the rules.
func likeness(ctx context.Context, from, to *repo.Map) (float64, error) {
	a, errFrom := versionOfMap(from)
	b, errTo := versionOfMap(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return 0, err
	}
	rowsBefore, errFrom := from.Count()
	rowsAfter, errTo := to.Count()
	if err := cmp.Or(errFrom, errTo); err != nil {
		return 0, err
	}
	if rowsBefore == 0 && a.storedAs(b.shape) {
		return 0.5, nil // Only the header can tell.
	}
	fewer := min(rowsBefore, rowsAfter)
	if fewer > 0 && a.rows.Address() == b.rows.Address() {
		return 1, nil
	}
	if fewer == 0 || !slices.ContainsFunc(a.shape.columns, b.columns.has) {
		return 0, nil
	}
	if rowsBefore > rowsAfter {
		a, b = b, a
	}
	share, err := shareKept(ctx, a, fewer, b)

	// A small table can be in a large one by chance. Only the header can show that it has grown into that.
	mostlyOneHeader := 2*len(keepIf(pick(a.shape.columns, a.rest), b.columns.has)) > max(len(a.rest), len(b.rest))
	if !mostlyOneHeader {
		share *= float64(fewer) / float64(max(rowsBefore, rowsAfter))
	}
	return share, err
}

// shareKept returns how much of a, which has so many rows, is in b.
func shareKept(ctx context.Context, a *version, rows int64, b *version) (float64, error) {
	// Mostly a few rows differ. Those are found without reading the others, as a sample would.
	differences, err := countDifferences(ctx, a.rows, b.rows)
	if err != nil {
		return 0, err
	}
	if differences < sampleSize && 2*differences <= rows {
		return 1 - float64(differences)/float64(rows), nil
	}
	return shareOfCellsKept(ctx, a, rows, b)
}

func versionOfMap(m *repo.Map) (*version, error) {
	sh, err := decodeShape(m.Meta())
	if err != nil {
		return nil, err
	}
	rows, err := m.Tree()
	return versionOf(sh, rows), err
}

// countDifferences counts no further than sampleSize.
func countDifferences(ctx context.Context, a, b prolly.Map) (count int64, _ error) {
	for _, err := range prolly.Diff(ctx, a, b) {
		if err != nil || count == sampleSize {
			return count, err
		}
		count++
	}
	return count, nil
}

// shareOfCellsKept takes rows of a at even steps, and returns the share of their cells that b has under the
// same keys, in any column. Keys are not counted, since many tables number their rows alike.
func shareOfCellsKept(ctx context.Context, a *version, rows int64, b *version) (float64, error) {
	var all, kept int
	samples := min(rows, sampleSize)
	for i := range samples {
		e, _, err := a.rows.At(ctx, i*rows/samples)
		if err != nil {
			return 0, err
		}
		value, err := valueAt(ctx, b.rows, e.Key)
		if err != nil {
			return 0, err
		}
		cells, others := cellsThatCount(e.Value), cellsThatCount(value)
		if len(cells) == 0 {
			all++ // The key is all there is to this row.
			if value != nil && len(others) == 0 {
				kept++
			}
		}
		for cell := range cells {
			all++
			if others[cell] {
				kept++
			}
		}
	}
	return float64(kept) / float64(all), nil
}

// cellsThatCount returns the set of cells in a stored value that say something about its table.
func cellsThatCount(value []byte) map[string]bool {
	cells := map[string]bool{}
	for cell := range bytes.SplitSeq(value, []byte{0}) {
		if counts(cell) {
			cells[string(cell)] = true
		}
	}
	return cells
}
