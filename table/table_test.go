package table_test

import (
	"errors"
	"fmt"
	"iter"
	"maps"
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

// diverge commits base, and then ours on main and theirs on the branch side.
func diverge(t tester, base, ours, theirs string) db {
	d := newDB(t)
	for i, text := range []string{base, theirs, ours} {
		d.load(text, table.ImportOptions{Replace: true, Indexes: []string{"a"}})
		if _, err := d.Commit(ctx, repo.Head, "a commit"); !errors.Is(err, repo.ErrNoChanges) {
			must(t, err)
		}
		if i == 0 {
			must(t, errors.Join(d.CreateBranch(ctx, "side", "main"), d.Checkout(ctx, "side")))
		} else {
			must(t, d.Checkout(ctx, "main"))
		}
	}
	return d
}

func TestMergeAgainstAModel(t *testing.T) {
	type rows = map[int][2]int
	text := func(r rows) string {
		text := "id,a,b\n"
		for _, id := range slices.Sorted(maps.Keys(r)) {
			text += fmt.Sprintf("%d,%d,%d\n", id, r[id][0], r[id][1])
		}
		return text
	}
	rapid.Check(t, func(t *rapid.T) {
		version := rapid.MapOf(rapid.IntRange(0, 3), rapid.Map(rapid.IntRange(0, 8), func(n int) [2]int { return [2]int{1 + n/3, 1 + n%3} }))
		base, ours, theirs := version.Draw(t, "base"), version.Draw(t, "ours"), version.Draw(t, "theirs")
		prefer := rapid.SampledFrom([]repo.Side{repo.Neither, repo.Ours, repo.Theirs}).Draw(t, "prefer")
		want, conflicts := rows{}, 0
		pick := func(base, ours, theirs [2]int) [2]int {
			if ours == base {
				return theirs
			} else if theirs == base || theirs == ours {
				return ours
			}
			conflicts++
			return map[bool][2]int{false: ours, true: theirs}[prefer == repo.Theirs]
		}
		for id := range 4 {
			var row [2]int
			if ours[id] == row || theirs[id] == row {
				row = pick(base[id], ours[id], theirs[id])
			} else {
				for i := range row {
					row[i] = pick([2]int{base[id][i]}, [2]int{ours[id][i]}, [2]int{theirs[id][i]})[0]
				}
			}
			if row != [2]int{} {
				want[id] = row
			}
		}

		d := diverge(t, text(base), text(ours), text(theirs))
		report, err := d.Merge(ctx, "main", "side", repo.MergeOptions{Prefer: prefer})
		stopped := conflicts > 0 && prefer == repo.Neither
		if report.ConflictCount != conflicts || errors.Is(err, repo.ErrConflict) != stopped || err != nil && !stopped {
			t.Fatalf("%d conflicts, not %d: %v", report.ConflictCount, conflicts, err)
		} else if stopped {
			want = ours
		}
		d.expect(text(want))
		d.expectSameAddress(d.reimported(table.Schema{Key: []string{"id"}, Indexes: []string{"a"}}))
	})
}

func TestMergeOfDifferentColumnsIsOneConflict(t *testing.T) {
	d := diverge(t, "id,a\n1,x\n", "id,a\n1,y\n", "id,a,b\n1,x,z\n")
	report, err := d.Merge(ctx, "main", "side", repo.MergeOptions{Prefer: repo.Theirs})
	if must(t, err); report.ConflictCount != 1 || !strings.Contains(report.Conflicts[0].Reason, "columns") {
		t.Fatalf("%+v", report)
	}
	d.expect("id,a,b\n1,x,z\n")
}
