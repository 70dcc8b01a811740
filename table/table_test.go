package table_test

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

func (d db) create(schema table.Schema) {
	d.t.Helper()
	must(d.t, d.Update(ctx, repo.Head, func(ws *repo.WorkingSet) error {
		_, err := table.Create(ws, "t", schema)
		return err
	}))
}

// reimported returns a new repository into which d's export has been imported.
func (d db) reimported(schema table.Schema) db {
	fresh := newDB(d.t)
	fresh.load(d.export(table.CSV), table.ImportOptions{Key: schema.Key, Keyless: schema.Key == nil, Indexes: schema.Indexes})
	return fresh
}

func sorted(t tester, rows iter.Seq2[[]string, error]) (all [][]string) {
	for row, err := range rows {
		must(t, err)
		all = append(all, row)
	}
	slices.SortFunc(all, slices.Compare)
	return all
}

var awkward = rapid.SampledFrom([]string{
	"", "1", "2", "-1", "01", " ", "a", "b", ",", ";", "\t", "|", `"`, `""`, "\n", "\r", "\r\n", "é", "\ufeff", "sep=", "\x1a", strings.Repeat("long", 70),
})

var cell = rapid.Custom(func(t *rapid.T) string { return strings.Join(rapid.SliceOfN(awkward, 1, 2).Draw(t, "parts"), "") })

// The rows and indexes follow a model, and have the address of a fresh import.
func TestEditsAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		schema := table.Schema{Columns: []string{"a", "b", "c"}[:rapid.IntRange(1, 3).Draw(t, "columns")]}
		last := len(schema.Columns) - 1
		if n := rapid.IntRange(0, last+1).Draw(t, "key"); n > 0 {
			schema.Key = schema.Columns[:n]
		}
		schema.Indexes = schema.Columns[last:]
		keyOf := func(row []string) []string {
			if schema.Key == nil {
				return row
			}
			return row[:len(schema.Key)]
		}
		d := newDB(t)
		d.create(schema)
		var model [][]string
		for range rapid.IntRange(1, 4).Draw(t, "transactions") {
			must(t, d.edit(func(tab *table.Table) error {
				for _, row := range rapid.SliceOfN(rapid.SliceOfN(cell, last+1, last+1), 1, 12).Draw(t, "rows") {
					at := slices.IndexFunc(model, func(other []string) bool { return slices.Equal(keyOf(other), keyOf(row)) })
					remove := strings.Join(row, "") == "" || rapid.IntRange(0, 3).Draw(t, "delete") == 0
					if at >= 0 && (remove || schema.Key != nil) {
						model = slices.Delete(model, at, at+1)
					}
					if !remove {
						must(t, tab.Put(row))
						model = append(model, row)
					} else if ok, err := tab.Delete(keyOf(row)...); err != nil || ok != (at >= 0) {
						t.Fatalf("deleting %q gave %v, %v", row, ok, err)
					}
					slices.SortFunc(model, slices.Compare)
					want := slices.DeleteFunc(slices.Clone(model), func(other []string) bool { return other[last] != row[last] })
					if got := sorted(t, tab.Lookup(schema.Indexes[0], row[last])); !slices.EqualFunc(got, want, slices.Equal) {
						t.Fatalf("the index gives %q, not %q", got, want)
					}
				}
				count, err := tab.Count()
				if got := sorted(t, tab.Rows()); !slices.EqualFunc(got, model, slices.Equal) || count != int64(len(model)) {
					t.Fatalf("the table has %d rows, %q, not %q", count, got, model)
				}
				return err
			}))
		}
		d.expectSameAddress(d.reimported(schema))
	})
}

func TestAwkwardColumnNamesSurviveAnExport(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfNDistinct(rapid.Map(cell, func(s string) string { return strings.TrimSpace(s + "x") }), 1, 3, rapid.ID).Draw(t, "names")
		schema := table.Schema{Columns: names, Key: names[:1]}
		d := newDB(t)
		d.create(schema)
		must(t, d.edit(func(tab *table.Table) error {
			return tab.Put(append([]string{"k"}, rapid.SliceOfN(cell, len(names)-1, len(names)-1).Draw(t, "row")...))
		}))
		d.expectSameAddress(d.reimported(schema))
	})
}

func TestBadEdits(t *testing.T) {
	d := newDB(t)
	d.load("id,v\n1,x\n", table.ImportOptions{})
	for want, edit := range map[string]func(*table.Table) error{
		"the row has 1 cells":     func(t *table.Table) error { return t.Put([]string{"1"}) },
		"is not text":             func(t *table.Table) error { return t.Put([]string{"1", "a\x00"}) },
		"is not empty":            func(t *table.Table) error { return t.Put([]string{"", ""}) },
		`column "w" not found`:    func(t *table.Table) error { return t.Set(map[string]string{"id": "1", "w": ""}) },
		"needs a value":           func(t *table.Table) error { return t.Set(map[string]string{"v": ""}) },
		"given twice":             func(t *table.Table) error { return t.Set(map[string]string{"id": "1", "v": "", "V": ""}) },
		"not by 2":                func(t *table.Table) error { _, err := t.Delete("1", "x"); return err },
		"has no index":            func(t *table.Table) error { return t.WriteRows(&strings.Builder{}, table.CSV, t.Lookup("v", "x")) },
		`format "xml" is unknown`: func(t *table.Table) error { return t.Export(&strings.Builder{}, "xml") },
	} {
		expectError(t, d.edit(edit), want)
	}
	err := d.View(ctx, repo.Head, onTable(func(t *table.Table) error { return t.Put([]string{"2", "y"}) }))
	if !errors.Is(err, store.ErrReadOnly) {
		t.Errorf("a write to a view gave %v", err)
	}
	d.expect("id,v\n1,x\n")
}

func TestDiff(t *testing.T) {
	d := newDB(t)
	d.load("id,v\n1,same\n2,old\n3,gone\n", table.ImportOptions{})
	d.commit()
	d.load("id,v\n1,same\n2,new\n10,added\n", table.ImportOptions{Replace: true})
	var got string
	must(t, d.ViewAt(ctx, repo.Head, onTable(func(from *table.Table) error {
		return d.View(ctx, repo.Head, onTable(func(to *table.Table) error {
			for c, err := range table.Diff(from, to) {
				got += fmt.Sprint(c, err)
			}
			return nil
		}))
	})))
	if want := "{[2] [2 old] [2 new]} <nil>{[3] [3 gone] []} <nil>{[10] [] [10 added]} <nil>"; got != want {
		t.Fatalf("the diff is %s", got)
	}
}

func TestDiffMatchesCellsByName(t *testing.T) {
	d := diverge(t, "id\n0\n", "id,a,b\n1,x,y\n2,v,w\n", "id,b,a\n1,x,y\n2,w,v\n", table.ImportOptions{})
	var got string
	must(t, d.ViewAt(ctx, "main", onTable(func(from *table.Table) error {
		return d.ViewAt(ctx, "side", onTable(func(to *table.Table) error {
			for c, err := range table.Diff(from, to) {
				got += fmt.Sprint(c, err)
			}
			return nil
		}))
	})))
	if want := "{[1] [1 x y] [1 x y]} <nil>"; got != want {
		t.Fatalf("the diff is %s", got)
	}
}
