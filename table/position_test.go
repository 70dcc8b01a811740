package table_test

import (
	"slices"
	"testing"

	"github.com/gcgen/gcgen/table"
)

func TestRowsByPosition(t *testing.T) {
	const file = "a,b\nx,1\n10,2\n9,1\n10,1\n"
	for name, options := range map[string]table.ImportOptions{"keyed": {Key: []string{"a", "b"}}, "keyless": {Keyless: true}} {
		t.Run(name, func(t *testing.T) {
			d := newDB(t)
			d.load(file, options)
			must(t, d.Update(ctx, "main", onTable(func(tab *table.Table) error {
				must(t, tab.Put([]string{"9", "1"}))
				must(t, tab.Put([]string{"9", "5"}))
				var all [][]string
				for row, err := range tab.Rows() {
					must(t, err)
					all = append(all, row)
				}
				for i, want := range all {
					row, _, err := tab.At(int64(i))
					must(t, err)
					rank, err := tab.Rank(want...)
					must(t, err)
					first := slices.IndexFunc(all, func(other []string) bool { return slices.Equal(other, want) })
					var rest [][]string
					for row, err := range tab.RowsFrom(int64(i)) {
						must(t, err)
						rest = append(rest, row)
					}
					if !slices.Equal(row, want) || rank != int64(first) || !slices.EqualFunc(rest, all[i:], slices.Equal) {
						t.Errorf("row %d is %v, and not %v; its rank is %d, and from it come %v", i, row, want, rank, rest)
					}
				}
				if _, ok, err := tab.At(int64(len(all))); ok || err != nil {
					t.Errorf("there is a row past the end: %v", err)
				}
				if _, err := tab.Rank("9", "1", "too many"); err == nil {
					t.Error("a key with too many cells has a rank")
				}
				rank, err := tab.Rank("10")
				if options.Keyless == (err == nil) || !options.Keyless && rank != 2 {
					t.Errorf("the rank of the start of a key is %d, %v", rank, err)
				}
				return nil
			})))
		})
	}
}
