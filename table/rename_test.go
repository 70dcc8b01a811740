package table_test

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// The rows of three tables that have nothing in common but their headers and keys.
const (
	fruit  = "id,v/1,fig/2,lime/3,plum"
	metals = "id,v/1,tin/2,iron/3,zinc"
	birds  = "id,v/1,owl/2,emu/3,tit"
)

// commitTables makes a branch hold just some tables, given as "name:rows" between spaces.
func (d db) commitTables(branch, tables string) {
	must(d.t, d.Update(ctx, branch, func(ws *repo.WorkingSet) error {
		names, err := table.List(ws)
		for _, name := range names {
			err = errors.Join(err, ws.Drop(name))
		}
		return err
	}))
	for one := range strings.FieldsSeq(tables) {
		name, rows, _ := strings.Cut(one, ":")
		_, err := table.Import(ctx, d.Repo, branch, name, strings.NewReader(lines(rows)), table.ImportOptions{Indexes: strings.Split(rows, ",")[:1]})
		must(d.t, err)
	}
	_, err := d.CommitWith(ctx, branch, repo.CommitOptions{Message: branch, AllowEmpty: true})
	must(d.t, err)
}

func (d db) expectTables(tables string) {
	d.t.Helper()
	fresh := newDB(d.t)
	fresh.commitTables("main", tables)
	d.expectSameAddress(fresh)
}

func TestMergeOfRenamedTables(t *testing.T) {
	const edited = "id,v/1,date/2,lime/3,plum"
	const row = "/4,new"
	long := func(value string) string {
		rows := "id,v"
		for id := 10; id < 26; id++ {
			rows += fmt.Sprintf("/%d,%s", id, value)
		}
		return rows
	}
	asW := func(rows string) string { return strings.Replace(rows, "id,v", "id,w", 1) }
	for name, c := range map[string]mergeCase{
		"a swap of long ones, both edited": {
			"a:" + long("p") + " b:" + long("q"), "a:" + long("q") + "/5,x b:" + long("p") + "/6,y",
			"a:" + long("p") + row + " b:" + long("q"), "a:" + long("q") + "/5,x b:" + long("p") + "/6,y" + row, "",
		},
		"a new row":          {"a:" + fruit, "n:" + fruit, "a:" + fruit + row, "n:" + fruit + row, ""},
		"renamed and edited": {"a:" + fruit, "n:" + edited, "a:" + fruit + row, "n:" + edited + row, ""},
		"renamed and grown":  {"a:id,v/1,fig", "n:" + fruit, "a:id,v/1,fig" + row, "n:" + fruit + row, ""},
		"with its column":    {"a:" + fruit, "n:id,w/1,date/2,lime/3,plum", "a:" + fruit + row, "n:id,w/1,date/2,lime/3,plum" + row, ""},
		"an empty one":       {"a:id,v", "n:id,v/1,fig", "a:id,v" + row, "n:id,v/1,fig" + row, ""},
		"both to one name":   {"a:" + fruit, "n:" + edited, "n:" + fruit + row, "n:" + edited + row, ""},
		"each its own":       {"a:" + fruit + " b:" + metals, "m:" + fruit + " b:" + metals + row, "a:" + edited + " n:" + metals, "m:" + edited + " n:" + metals + row, ""},
		"a swap":             {"a:" + fruit + " b:" + metals, "b:" + fruit + " a:" + metals, "a:" + fruit + row + " b:" + metals, "b:" + fruit + row + " a:" + metals, ""},
		"a swap with new headers": {
			"a:" + fruit + " b:" + metals, "b:id,w/1,fig/2,lime/3,plum a:id,w/1,tin/2,iron/3,zinc",
			"a:" + fruit + row + " b:" + metals, "b:id,w/1,fig/2,lime/3,plum" + row + " a:id,w/1,tin/2,iron/3,zinc", "",
		},
		"a swap of short ones, edited too": inConflict("a:"+fruit+" b:"+metals, "b:"+edited+" a:"+metals, "a:"+fruit+row+" b:"+metals),
		"that, and a plain one":            inConflict("a:"+fruit+" b:"+metals, "b:"+edited+" a:"+metals+row, "b:"+fruit+" a:"+metals),
		"that on both sides": {
			"a:" + fruit + " b:" + metals + " c:" + birds, "b:" + edited + " a:" + metals + " c:" + birds,
			"b:" + edited + " a:" + metals + " c:" + birds + row, "b:" + edited + " a:" + metals + " c:" + birds + row, "",
		},
		"that, and edits elsewhere": {
			"a:" + fruit + " b:" + metals + " c:" + birds, "b:" + edited + " a:" + metals + " c:" + birds + "/5,jay",
			"a:" + fruit + " b:" + metals + " c:" + birds + row, "b:" + edited + " a:" + metals + " c:" + birds + row + "/5,jay", "",
		},
		"edits that look like a swap": inConflict(
			"a:id,x,y/1,p,q/2,r,q b:id,x,y/9,p,r",
			"a:id,x,y/1,p,q/2,r,q b:id,x,y/8,n,n/9,p,r",
			"a:id,x,y/1,r,p/5,r,r/6,r,s/9,s,p b:id,x,y/1,p,",
		),
		"a copy and a rewrite that do": inConflict(
			"a:id,v/1,up/2,up b:id,v/1,down/2,down",
			"a:id,v/1,down/2,slow/3,x b:id,v/1,up/2,up",
			"a:id,v/1,up/2,up/7,up b:id,v/1,down/2,down",
		),
		"cells change places under their own headers": inConflict(
			"a:id,v/1,yes/2,no b:id,w/1,no/2,yes",
			"a:id,v/1,no/2,yes b:id,w/1,yes/2,no",
			"a:id,v/1,yes/2,no b:id,w/1,no/2,yes"+row,
		),
		"so do many": inConflict(
			"a:"+long("p")+" b:"+asW(long("q")),
			"a:"+long("q")+" b:"+asW(long("p")),
			"a:"+long("p")+row+" b:"+asW(long("q")),
		),
		"a swap of two headers": {
			"a:" + fruit + " b:" + asW(metals), "b:" + fruit + " a:" + asW(metals),
			"a:" + fruit + row + " b:" + asW(metals), "b:" + fruit + row + " a:" + asW(metals), "",
		},
		"two single rows change places": inConflict("a:id,v/1,on b:id,v/1,off", "a:id,v/1,off b:id,v/1,on", "a:id,v/1,on"+row+" b:id,v/1,off"),
		"a swap, and one is rewritten":  inConflict("a:"+fruit+" b:"+metals, "b:"+fruit+" a:"+birds, "a:"+fruit+row+" b:"+metals),
		"that, and a plain swap":        inConflict("a:"+fruit+" b:"+metals, "b:"+fruit+" a:"+birds, "b:"+fruit+" a:"+metals),
		"that with edits too":           inConflict("a:"+fruit+" b:"+metals, "b:"+edited+" a:"+birds, "b:"+fruit+" a:"+metals),
		"that among three": inConflict(
			"a:"+fruit+" b:"+metals+" c:"+birds,
			"b:"+fruit+" c:"+metals+" a:"+long("p"),
			"a:"+fruit+" b:"+metals+row+" c:"+birds,
		),
		"that, and edits of a third": {
			"a:" + fruit + " b:" + metals + " c:id,v/7,x", "b:" + fruit + " a:" + birds + " c:id,v/7,y",
			"a:" + fruit + " b:" + metals + " c:id,v/7,x" + row, "b:" + fruit + " a:" + birds + " c:id,v/7,y" + row, "",
		},
		"a swap with an empty one, which gets a row":    inConflict("a:"+fruit+" b:id,v", "a:id,v/9,x b:"+fruit, "a:"+fruit+row+" b:id,v"),
		"a swap with an empty one, which gets a column": inConflict("a:"+fruit+" b:id,v", "a:id,v,w b:"+fruit, "a:"+fruit+row+" b:id,v"),
		"a copy to an empty one is none": {
			"a:" + fruit + " b:id,v", "a:" + edited + " b:" + fruit, "a:" + fruit + row + " b:id,v", "a:" + edited + row + " b:" + fruit, "",
		},
		"the same on both sides, and a copy on one": {
			"a:" + fruit + " b:" + metals, "a:" + birds + " b:" + fruit + " n:" + fruit,
			"a:" + birds + " b:" + fruit, "a:" + birds + " b:" + fruit + " n:" + fruit, "",
		},
		"a swap on both sides, and copies on one": {
			"a:" + fruit + " b:" + metals, "a:" + metals + " b:" + fruit + " m:" + metals + " n:" + fruit,
			"a:" + metals + " b:" + fruit, "a:" + metals + " b:" + fruit + " m:" + metals + " n:" + fruit, "",
		},
		"an empty one is filled, beside a new one": {
			"a:" + fruit + " b:id,v", "b:" + fruit + " n:" + birds, "a:" + fruit + " b:id,v" + row, "b:" + fruit + row + " n:" + birds, "",
		},
		"a chain through an empty one": inConflict("a:"+fruit+" b:id,v", "b:"+fruit+" n:id,v", "a:"+fruit+" b:id,v"+row),
		"renamed, and copied to an empty one": {
			"a:" + fruit + " b:id,v", "b:" + fruit + " n:" + edited, "a:" + fruit + row + " b:id,v", "b:" + fruit + " n:" + edited + row, "",
		},
		"one takes the name of a dropped one": inConflict("a:"+fruit+" b:"+asW(metals), "a:"+asW(metals), "a:"+fruit+row+" b:"+asW(metals)),
		"renamed, and a new one with its header": {
			"a:" + fruit, "n:" + fruit + " a:" + birds, "a:" + fruit + row, "n:" + fruit + " a:" + birds + row, "",
		},
		"renamed, and a new one with another": inConflict("a:"+fruit, "n:"+fruit+" a:"+asW(birds), "a:"+fruit+row),
		"a chain, and a new one at its start": inConflict("a:"+fruit+" b:"+metals, "n:"+fruit+" a:"+metals+" b:"+birds, "a:"+fruit+row+" b:"+metals),
		"a chain, and a copy at its end": {
			"a:" + fruit + " b:" + metals, "m:" + fruit + " n:" + fruit + " a:" + metals, "a:" + fruit + row + " b:" + metals,
			"m:" + fruit + " n:" + fruit + " a:" + metals, "m:" + fruit + " n:" + fruit + " a:" + fruit + row + " b:" + metals,
		},
		"a chain, and a copy to an empty one": {
			"a:" + fruit + " b:" + metals + " c:id,v", "a:" + metals + " c:" + fruit + " n:" + edited, "a:" + fruit + row + " b:" + metals + " c:id,v",
			"a:" + metals + " c:" + fruit + " n:" + edited, "a:" + fruit + row + " b:" + metals + " c:id,v n:" + edited,
		},
		"edited rows move to an empty one": {
			"a:" + fruit + " b:id,v", "a:id,v b:" + edited, "a:" + fruit + row + " b:id,v", "a:id,v" + row + " b:" + edited, "",
		},
		"all rows move to an empty one": inConflict("a:"+long("p")+" b:id,v", "a:id,v b:"+long("p"), "a:"+long("p")+row+" b:id,v"),
		"a swap of alikes":              {"a:" + fruit + " b:" + edited, "b:" + fruit + " a:" + edited, "a:" + fruit + row + " b:" + edited, "b:" + fruit + row + " a:" + edited, ""},
		"a chain":                       {"a:" + fruit + " b:" + metals, "b:" + fruit + " c:" + metals, "a:" + fruit + " b:" + metals + row, "b:" + fruit + " c:" + metals + row, ""},
		"a copy is none":                {"a:" + fruit, "a:" + edited + " n:" + fruit, "a:" + fruit + row, "a:" + edited + row + " n:" + fruit, ""},

		"nor a copy over an alike": {"a:" + fruit + " b:" + edited, "a:id,v/1,kiwi/2,lime/3,plum b:" + fruit, "a:" + fruit + row + " b:" + edited, "a:id,v/1,kiwi/2,lime/3,plum" + row + " b:" + fruit, ""},
		"with all its columns":     {"a:" + fruit, "n:no,w/1,fig/2,lime/3,plum", "a:" + fruit + row, "n:no,w/1,fig/2,lime/3,plum" + row, ""},

		"nor one cell by chance": {"a:id,w/1,fig", "n:" + fruit, "a:id,w/1,fig" + row, "n:" + fruit, "a:id,w/1,fig" + row + " n:" + fruit},
		"other cells are none":   {"a:" + fruit, "n:" + metals, "a:" + fruit + row, "n:" + metals, "a:" + fruit + row + " n:" + metals},
		"which of two?":          {"a:" + fruit, "m:" + fruit + " n:" + fruit, "a:" + edited, "m:" + fruit + " n:" + fruit, "a:" + edited + " m:" + fruit + " n:" + fruit},
		"to different names":     {"a:" + fruit, "m:" + edited, "n:" + fruit + row, "m:" + edited + row, "n:" + edited + row},
		"renamed and dropped":    inConflict("a:"+fruit+" b:"+birds, "n:"+fruit+" b:"+birds, "b:"+birds),
		"two to one name":        inConflict("a:"+fruit+" b:"+metals, "n:"+fruit+" b:"+metals, "a:"+fruit+" n:"+metals),
		"to a name that is new":  inConflict("a:"+fruit, "n:"+fruit, "a:"+fruit+" n:"+birds),
	} {
		t.Run(name, func(t *testing.T) {
			for _, ourSide := range []repo.Side{repo.Ours, repo.Theirs} {
				for _, prefer := range []repo.Side{repo.Ours, repo.Theirs} {
					d := newDB(t)
					d.commitTables("main", c.base)
					must(t, d.CreateBranch(ctx, "side", "main"))
					branches := map[bool][2]string{true: {"main", "side"}, false: {"side", "main"}}[ourSide == repo.Ours]
					d.commitTables(branches[0], c.ours)
					d.commitTables(branches[1], c.theirs)
					report, err := d.Merge(ctx, "main", "side", repo.MergeOptions{Prefer: prefer})
					must(t, err)
					if (report.ConflictCount > 0) != (c.wantTheirs != "") {
						t.Errorf("the conflicts are %+v", report.Conflicts)
					}
					if prefer == ourSide {
						d.expectTables(c.want)
					} else {
						d.expectTables(cmp.Or(c.wantTheirs, c.want))
					}
				}
			}
		})
	}
}

// disputingAName returns a store in which each of two branches has kept its own name for a table, in a merge of the other.
func disputingAName(t *testing.T) db {
	d := newDB(t)
	d.commitTables("main", "a:"+fruit)
	must(t, d.CreateBranch(ctx, "side", "main"))
	d.commitTables("main", "m:"+fruit)
	d.commitTables("side", "n:"+fruit)
	for _, merge := range [][2]string{{"main", "side"}, {"side", "main~1"}} {
		_, err := d.Merge(ctx, merge[0], merge[1], repo.MergeOptions{Prefer: repo.Ours})
		must(t, err)
	}
	return d
}

// A virtual base with both names would lose both.
func TestTwoNamesStayInDispute(t *testing.T) {
	d := disputingAName(t)
	if _, err := d.Merge(ctx, "main", "side", repo.MergeOptions{}); !errors.Is(err, repo.ErrConflict) {
		t.Fatalf("the error is %v", err)
	}
	_, err := d.Merge(ctx, "main", "side", repo.MergeOptions{Prefer: repo.Theirs})
	must(t, err)
	d.expectTables("n:" + fruit)
}

func TestTwoRenamesAfterADisputeKeepBothTables(t *testing.T) {
	d := disputingAName(t)
	d.commitTables("main", "x:"+fruit+"/4,pear")
	d.commitTables("side", "y:"+fruit+"/5,date")
	_, err := d.Merge(ctx, "main", "side", repo.MergeOptions{})
	must(t, err)
	d.expectTables("x:" + fruit + "/4,pear y:" + fruit + "/5,date")
}

func TestARenameRewritesNoRow(t *testing.T) {
	var rows strings.Builder
	for n := range 20_000 {
		fmt.Fprintf(&rows, "%d,%d\n", n, n*7919%20_011)
	}
	d := newDB(t)
	d.load("id,a\n"+rows.String(), table.ImportOptions{Indexes: []string{"a"}})
	before := d.bytes()
	tx, err := d.Begin(ctx, "main")
	must(t, err)
	defer tx.Close()
	ws := tx.WorkingSet()
	must(t, errors.Join(table.Rename(ws, "t", "u"), table.RenameColumn(ws, "u", "A", "b"), table.RenameColumn(ws, "u", "id", "ID"), table.Rename(ws, "u", "t")))
	must(t, tx.Save(ctx))
	if grown := d.bytes() - before; grown > 1000 {
		t.Errorf("the store has grown by %d bytes", grown)
	}
	fresh := newDB(t)
	fresh.load("ID,b\n"+rows.String(), table.ImportOptions{Indexes: []string{"b"}})
	d.expectSameAddress(fresh)
}
