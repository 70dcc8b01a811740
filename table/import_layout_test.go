package table_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// A reading is a file, and the table with a notice or else the error that it gives.
// In both file and table, a slash is a line end.
type reading struct{ file, table, says string }

func lines(text string) string { return strings.ReplaceAll(text, "/", "\n") + "\n" }

func (r reading) check(t *testing.T, options table.ImportOptions) {
	t.Helper()
	t.Run(fmt.Sprintf("%.60q", r.file), func(t *testing.T) {
		d := newDB(t)
		report, err := d.tryImport(lines(r.file), options)
		if r.table == "" {
			expectError(t, err, r.says)
			return
		}
		must(t, err)
		d.expect(lines(r.table))
		if notices := strings.Join(report.Notices, "\n"); !strings.Contains(notices, r.says) || (notices == "") != (r.says == "") {
			t.Errorf("the notices are %q", notices)
		}
	})
}

func TestTitlesAreSkippedAndHeadersAreNot(t *testing.T) {
	const rows, extra = "name,city,land,job/Ann,Oslo,Norway,cook", "line 2: the row has an extra cell"
	for _, title := range []string{
		"People", "People,,,", "People of Oslo/All districts", "People/as of today", "People, March", "Exported,2021-08-17", "Source:,town hall",
		"# People/# Oslo", "Who,,What,", "Report,People/",
	} {
		reading{title + "/" + rows, rows, "title line"}.check(t, table.ImportOptions{})
	}
	for _, r := range []reading{
		{"Report,Prices/id,item,price/1,tea,2", "id,item,price/1,tea,2", `starting with "Report,Prices"`},
		{"Harvest/land,2019,2020/Peru,5,7", "land,2019,2020/Peru,5,7", "1 title line"},
		{"Scores/name,1,2,3/Ann,9,5,7", "name,1,2,3/Ann,9,5,7", "1 title line"},
		{"name,address/Ann,High St,Oslo,Norway/Bob,Low St,Rome,Italy", "", extra},
		{"name;address/Ann;High St;Oslo;Norway/Bob;Low St;Rome;Italy", "", extra},
		{"name;address/Ann;High St,Oslo;Norway/Bob;Low St,Rome;Italy", "", extra},
		{"name,address/Ann,High St,Oslo/Bob,12,Rome/Cy,Low St,Lima", "", extra},
		{"name,address//Ann,High St,Oslo,Norway//Bob,Low St,Rome,Italy", "", "line 3: the row has an extra cell"},
		{"name,address/Ann,5,Oslo,Norway/Bob,Low St,Rome,Italy/Cy,7,Lima,Peru", "", extra},
		{"name,address/Ann,Oslo//Bob,Rome,Italy", "", "line 4: the row has an extra cell"},
		{"name/Ann,5/Bob,6", "", extra},
		{"name/Ann/Doe,John/Roe,Jane", "", "line 3: the row has an extra cell"},
		{",mean/x,1/y,2", "column_1,mean/x,1/y,2", "column 1 has no name"},
	} {
		r.check(t, table.ImportOptions{})
	}
}

func TestDelimitersInDoubt(t *testing.T) {
	for _, r := range []reading{
		{"tags/red;blue/green;grey", `tags/"green;grey"/"red;blue"`, "name the delimiter if it is ';'"},
		{"tags/red|blue/green|grey", `tags/"green|grey"/"red|blue"`, "name the delimiter if it is '|'"},
		{"tags/red\tblue/green\tgrey", "tags/\"green\tgrey\"/\"red\tblue\"", "1 column"},
		{"tags/black/red;blue/green;grey", `tags/black/"green;grey"/"red;blue"`, "1 column"},
		{`tags/"red;blue"`, `tags/"red;blue"`, ""},
		{"my tags/red;blue/green;grey", "", "name the delimiter"},
		{"a;b/1;2", "a,b/1,2", "name the delimiter if it is a comma"},
		{"a;b/x/y", `"a;b"/x/y`, "name the delimiter if it is ';'"},
		{"a;b/1;2,5", `a,b/1,"2,5"`, ""},
		{"a;b,c/1;2,3", `"a;b",c/1;2,3`, "name the delimiter if it is ';'"},
		{`c,"a;b;d"/1,2;3;4`, `c,"a;b;d"/1,2;3;4`, ""},
		{"sep=;/a;b/1;2", "a,b/1,2", "sep="},
		{"Colours//fore;back/red;blue", "fore,back/red,blue", "1 title line"},
		{"Prices/item;price/tea;2", "item,price/tea,2", "1 title line"},
		{"Colours;/fore;back/red;blue", "fore,back/red,blue", "1 title line"},
		{"Colours of the flag/fore;back/red;blue", "fore,back/red,blue", "1 title line"},
		{"Harvest/land;2019;2020/Peru;5;7", "land,2019,2020/Peru,5,7", "1 title line"},
		{"# Colours/fore;back/red;blue", "fore,back/red,blue", "1 title line"},
		{`Colours/"fore";"back"/"red";"blue"`, "fore,back/red,blue", "1 title line"},
	} {
		r.check(t, table.ImportOptions{})
	}
	reading{"a;b/1;2", `"a;b"/"1;2"`, ""}.check(t, table.ImportOptions{Delimiter: ','})
	reading{"my tags/a;b/c;d", "a,b/c,d", "1 title line"}.check(t, table.ImportOptions{Delimiter: ';'})
	reading{"tags/a;b/c;d", "a,b/c,d", "1 title line"}.check(t, table.ImportOptions{Key: []string{"a"}})
}

func TestSpaceAfterEachDelimiter(t *testing.T) {
	const notice = "took the space after each"
	for _, r := range []reading{
		{`id, name, city/1, Owl, Oslo/2, Fox, "Lima, Peru"`, `id,name,city/1,Owl,Oslo/2,Fox,"Lima, Peru"`, notice},
		{`"id"; "a"; "b"/1;; x/2;"y";/3;  z;   "w"`, "id,a,b/1,,x/2,y,/3, z,w", notice},
		{"Birds,all//id, name, city/1, Owl, Oslo", "id,name,city/1,Owl,Oslo", notice},
		{"id,name/1, Owl", "id,name/1, Owl", ""},
		{"id, name/1, Owl/2,Fox", "id,name/1, Owl/2,Fox", ""},
		{"id, name/" + strings.Repeat("1, Owl/", 200) + "2,Fox", "", "line 202: a ',' has no space after it"},
	} {
		r.check(t, table.ImportOptions{})
	}
	reading{"id, name/1, Owl", "id,name/1, Owl", ""}.check(t, table.ImportOptions{Delimiter: ','})
}

func TestMarkdownFences(t *testing.T) {
	for _, r := range []reading{
		{"```csv/id,v/1,a/```", "id,v/1,a", "fence on line 1"},
		{"/~~~~/tags/~~~/red/~~~~ //", "tags/red/~~~", "fence on line 2"},
		{"```\r/sep=;\r/id;v\r/1;\"a/```/\"\r/```\r", "id,v/1,\"a/```/\"", "fence"},
		{"```json/{\"id\":1}/```", "id/1", "fence"},
		{"Here it is://```/name,city/Ann,Oslo/```", "name,city/Ann,Oslo", "2 title lines"},
		{"```/id,v/1,a/```//2,b", "", "line 6: there is text after the Markdown fence"},
		{"code/```/x/```", "code/```/```/x", ""},
	} {
		r.check(t, table.ImportOptions{Keyless: true})
	}
}

func TestUnnamedLastColumns(t *testing.T) {
	for _, r := range []reading{
		{"id,v,/1,a,/2,b,note", "id,v,column_3/1,a,/2,b,note", "column 3 has no name"},
		{"id,v,,,/a,b,,note,/c,d,,more,", "id,v,column_3,column_4/a,b,,note/c,d,,more", "column 4 has no name"},
		{"name,/Ann,note/Bob,/Cy,", "name,column_2/Ann,note/Bob,/Cy,", "column 2 has no name"},
		{"id,v,/1,a,/2,b,c,", "", "line 3: the row has an extra cell"},
	} {
		r.check(t, table.ImportOptions{})
	}
}

func TestUnnamedColumnThatIsFilledLate(t *testing.T) {
	var rows strings.Builder
	for n := range 300 {
		fmt.Fprintf(&rows, "%d,v%d,,\n", n, n%7)
	}
	rows.WriteString("300,v,note,\n301,v,,other\n")
	for _, keyless := range []bool{false, true} {
		options := table.ImportOptions{Keyless: keyless, Indexes: []string{"v"}}
		d, named := newDB(t), newDB(t)
		named.load("id,v,column_3,column_4\n"+rows.String(), options)
		for _, added := range []int64{302, 0} {
			if report := d.load("id,v,,\n"+rows.String(), options); report.Rows != 302 || report.Added != added || len(report.Notices) != 2 {
				t.Errorf("the report is %+v", report)
			}
			d.expectSameAddress(named)
		}
	}
}

var misleading = rapid.Custom(func(t *rapid.T) string {
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom([]string{
		"", "a", "b", "id", "1", "2024", " ", ",", ", ", ";", "; ", "\t", "|", "a;b", "c;d", "1;2", "a|b|c", "x\ty", `"`, "\n", "\r", "\n\n",
		"```", "```csv", "~~~", "sep=", "sep=;", "# Report", "Sales report", "Source: x", "{", "}", "[", "]", `{"a":1}`, `"a":`, "[1]", "é", "\x1a",
	}), 1, 3).Draw(t, "parts"), "")
})

// anyTable is a header and rows that a table can hold.
var anyTable = rapid.Custom(func(t *rapid.T) [][]string {
	name := rapid.Map(misleading, strings.TrimSpace).Filter(func(name string) bool { return name != "" })
	width := rapid.SampledFrom([]int{1, 1, 2, 3}).Draw(t, "width")
	row := rapid.SliceOfN(misleading, width, width).Filter(func(row []string) bool { return strings.Join(row, "") != "" })
	return append([][]string{rapid.SliceOfNDistinct(name, width, width, strings.ToLower).Draw(t, "header")}, rapid.SliceOfN(row, 0, 5).Draw(t, "rows")...)
})

func (d db) holds(want [][]string) (same bool) {
	must(d.t, d.View(ctx, repo.Head, onTable(func(tab *table.Table) error {
		rows := slices.SortedFunc(slices.Values(want[1:]), slices.Compare)
		same = slices.Equal(tab.Schema().Columns, want[0]) && slices.EqualFunc(sorted(d.t, tab.Rows()), rows, slices.Equal)
		return nil
	})))
	return same
}

// barelyQuoted is CSV that, unlike that of encoding/csv, leaves a leading space bare.
func barelyQuoted(rows [][]string) string {
	var text []string
	for _, row := range rows {
		row = slices.Clone(row)
		for i, cell := range row {
			if strings.ContainsAny(cell, "\",\r\n") {
				row[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
			}
		}
		text = append(text, strings.Join(row, ","))
	}
	return strings.Join(text, "\r\n")
}

// inDoubt reports whether the very same bytes are a usual way to write another
// table: the header has another delimiter or is a marker, or the only column
// looks like titles above such a header.
func inDoubt(rows [][]string) bool {
	marker := regexp.MustCompile("^(sep=|```|~~~)")
	delimited := func(row []string) bool { return strings.ContainsAny(strings.Join(row, ""), ";\t|") }
	return marker.MatchString(rows[0][0]) || delimited(rows[0]) || len(rows[0]) == 1 && slices.ContainsFunc(rows, delimited)
}

func TestValidCSVIsNeverAnotherTableInSilence(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := anyTable.Draw(t, "table")
		var standard strings.Builder
		must(t, csv.NewWriter(&standard).WriteAll(rows))
		for _, text := range []string{standard.String(), barelyQuoted(rows)} {
			d := newDB(t)
			report, err := d.tryImport(text, table.ImportOptions{Keyless: true})
			// A header such as [1] is a JSON file too, and is refused until a delimiter is named.
			takenForJSON := err != nil && (strings.Contains(err.Error(), "is JSON") || json.Valid([]byte(text)) && text[0] == '[')
			if err != nil && !inDoubt(rows) && !takenForJSON {
				t.Fatalf("%q is refused: %v", text, err)
			}
			excused := len(report.Notices) > 0 && inDoubt(rows)
			if err == nil && !d.holds(rows) && !excused {
				t.Fatalf("%q is read as %q, with the notices %q", text, d.export(table.CSV), report.Notices)
			}
		}
	})
}

func TestEveryExportComesBackExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := anyTable.Draw(t, "table")
		d := newDB(t)
		d.create(table.Schema{Columns: rows[0]})
		for _, row := range rows[1:] {
			must(t, d.edit(func(tab *table.Table) error { return tab.Put(row) }))
		}
		for _, format := range []table.Format{table.CSV, table.JSONL}[:min(len(rows), 2)] {
			text, fresh := d.export(format), newDB(t)
			for _, options := range []table.ImportOptions{{Keyless: true}, {}, {Replace: true}} {
				if report, err := fresh.tryImport(text, options); err != nil || len(report.Notices) > 0 {
					t.Fatalf("%q gives the notices %q: %v", text, report.Notices, err)
				}
				fresh.expectSameAddress(d)
			}
		}
	})
}
