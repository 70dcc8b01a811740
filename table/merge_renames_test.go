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

// checkBothWays also merges with the sides exchanged.
func (c mergeCase) checkBothWays(t *testing.T, options table.ImportOptions) {
	c.check(t, options)
	mirrored := mergeCase{base: c.base, ours: c.theirs, theirs: c.ours, want: cmp.Or(c.wantTheirs, c.want)}
	if c.wantTheirs != "" {
		mirrored.wantTheirs = c.want
	}
	mirrored.check(t, options)
}

// inConflict is a case where the winner's whole table stays.
func inConflict(base, ours, theirs string) mergeCase {
	return mergeCase{base, ours, theirs, ours, theirs}
}

func TestMergeOfRenamedColumns(t *testing.T) {
	for name, c := range map[string]mergeCase{
		"a new row":              {"id,town/1,Oslo", "id,city/1,Oslo", "id,town/1,Oslo/2,Lima", "id,city/1,Oslo/2,Lima", ""},
		"an edit and a deletion": {"id,a/1,x/2,y", "id,n/1,x/2,y", "id,a/1,z", "id,n/1,z", ""},
		"most cells are kept":    {"id,a/1,x/2,y/3,z", "id,n/1,x/2,y/3,w", "id,a/1,x/2,y/3,z/4,v", "id,n/1,x/2,y/3,w/4,v", ""},
		"most rows are gone":     {"id,a/1,x/2,y/3,z", "id,n/1,x", "id,a/1,x/2,y/3,z/4,v", "id,n/1,x/4,v", ""},
		"with a move":            {"id,a,b/1,x,y", "id,b,n/1,y,x", "id,a,b/1,x,y/2,p,q", "id,b,n/1,y,x/2,q,p", ""},
		"with a new column":      {"id,a/1,x", "id,w,n/1,y,x", "id,a/1,x/2,p", "id,w,n/1,y,x/2,,p", ""},
		"all of them":            {"id,a,b/1,x,y", "no,m,n/1,x,y", "id,a,b/1,x,y/2,p,q", "no,m,n/1,x,y/2,p,q", ""},
		"the first":              {"id,a/1,x", "no,a/1,x", "id,a/1,y/2,z", "no,a/1,y/2,z", ""},
		"each renames its own":   {"id,a,b/1,x,y", "id,m,b/1,x,y/2,p,q", "id,a,n/1,x,y/3,r,s", "id,m,n/1,x,y/2,p,q/3,r,s", ""},
		"both to one name":       {"id,a/1,x", "id,n/1,x/2,y", "id,n/1,x/3,z", "id,n/1,x/2,y/3,z", ""},
		"equal columns":          {"id,a,b/1,x,x", "id,m,n/1,x,x", "id,a,b/1,x,x/2,p,q", "id,m,n/1,x,x/2,p,q", ""},
		"a swap":                 {"id,a,b/1,x,y", "id,b,a/1,x,y", "id,a,b/1,z,y/2,p,q", "id,b,a/1,z,y/2,p,q", ""},
		"a swap of near equals":  {"id,a,b/1,x,x/2,x,x/3,x,y", "id,b,a/1,x,x/2,x,x/3,x,y", "id,a,b/1,x,x/2,x,x/3,x,y/4,p,q", "id,b,a/1,x,x/2,x,x/3,x,y/4,p,q", ""},
		"in an empty table":      {"id,a", "id,n", "id,a/1,x", "id,n/1,x", ""},
		"of an empty column":     {"id,a/1,", "id,n/1,", "id,a/1,/2,x", "id,n/1,/2,x", ""},
		"a chain":                {"id,a,b/1,x,y", "id,b,c/1,x,y", "id,a,b/1,x,y/2,p,q", "id,b,c/1,x,y/2,p,q", ""},

		"other cells are no rename": {"id,a/1,x/2,y", "id,n/1,x/2,w", "id,a/1,x/2,y/3,z", "id,n/1,x/2,w/3,", ""},
		"nor are empty ones":        {"id,a/1,/2,/3,x", "id,n/1,/2,/3,y", "id,a/1,/2,/3,x/4,z", "id,n/1,/2,/3,y/4,", ""},
		"nor is a copy":             {"id,a/1,x", "id,a,n/1,x,x", "id,a/1,x/2,y", "id,a,n/1,x,x/2,y,", ""},
		"nor a copy that goes":      {"id,a,b/1,x,x", "id,b/1,x", "id,a,b/1,x,x/2,p,q", "id,b/1,x/2,q", ""},

		"to different names":     {"id,a/1,x", "id,m/1,x/2,y", "id,n/1,x/3,z", "id,m/1,x/2,y/3,z", "id,n/1,x/2,y/3,z"},
		"renamed and dropped":    {"id,a,b/1,x,y", "id,n,b/1,x,y", "id,b/1,y/2,q", "id,n,b/1,x,y/2,,q", "id,b/1,y/2,q"},
		"two to one name":        inConflict("id,a,b/1,x,y", "id,n,b/1,x,y", "id,a,n/1,x,y"),
		"to a name that is new":  inConflict("id,a/1,x", "id,n/1,x", "id,a,n/1,x,y"),
		"which of two?":          inConflict("id,a,b/1,x,x", "id,n/1,x", "id,a,b/1,x,x/2,p,q"),
		"the old name is reused": inConflict("id,a/1,x", "id,old,a/1,x,y", "id,a/1,x/2,p"),
		"over another column":    inConflict("id,a,b/1,x,y", "id,a/1,y", "id,a,b/1,x,y/2,p,q"),
		"no row to judge by":     inConflict("id,a", "id,n/2,y", "id,a/1,x"),
		"no cell to judge by":    inConflict("id,a/1,", "id,n/1,y", "id,a/1,/2,x"),
		"equal columns swap":     inConflict("id,a,b/1,x,x", "id,b,a/1,x,x", "id,a,b/1,x,x/2,p,q"),
		"unclear, and not used":  {"id,a,b/1,,y", "id,n,b/1,,y", "id,a,b/1,,y/2,,q", "id,n,b/1,,y/2,,q", ""},
	} {
		t.Run(name, func(t *testing.T) { c.checkBothWays(t, table.ImportOptions{}) })
		t.Run(name+", keyless", func(t *testing.T) { c.checkBothWays(t, table.ImportOptions{Keyless: true}) })
	}
}

func TestBothEditACellOfARenamedColumn(t *testing.T) {
	c := mergeCase{"id,a/1,x/2,y/3,z", "id,n/1,x/2,y/3,p", "id,a/1,v/2,y/3,q", "id,n/1,v/2,y/3,p", "id,n/1,v/2,y/3,q"}
	c.checkBothWays(t, table.ImportOptions{})
}

func TestRenameInALargeKeylessTable(t *testing.T) {
	var rows strings.Builder
	for n := range 30_000 {
		fmt.Fprintf(&rows, "/%d", n%20_000)
	}
	c := mergeCase{"a" + rows.String(), "n" + rows.String(), "a/x" + rows.String(), "n/x" + rows.String(), ""}
	c.check(t, table.ImportOptions{Keyless: true})
}

func TestIndexFollowsARenamedColumn(t *testing.T) {
	for _, header := range []string{"id,n,b", "id,b,a"} {
		d := diverge(t, lines("id,a,b/1,x,y"), lines("id,a,b/1,x,y/2,p,q"), lines(header+"/1,x,y"), table.ImportOptions{})
		must(t, d.Update(ctx, "main", func(ws *repo.WorkingSet) error { return table.SetIndexes(ws, "t", "a") }))
		d.commit()
		_, err := d.Merge(ctx, "main", "side", repo.MergeOptions{})
		must(t, err)
		fresh := newDB(t)
		fresh.load(lines(header+"/1,x,y/2,p,q"), table.ImportOptions{Indexes: strings.Split(header, ",")[1:2]})
		d.expectSameAddress(fresh)
	}
}

func TestPicksAcrossARename(t *testing.T) {
	for _, options := range []table.ImportOptions{{}, {Keyless: true}} {
		d := newDB(t)
		pick := func(_ repo.MergeReport, err error) { must(t, err) }
		tag := func(name, text string) {
			d.commitVersions(options, lines(text))
			must(t, d.CreateBranch(ctx, name, "main"))
		}
		tag("first", "id,town/1,Oslo/2,Rome")
		tag("edit", "id,town/1,Oslo/2,Bern")
		tag("rename", "id,city/1,Oslo/2,Bern")
		tag("row", "id,city/1,Oslo/2,Bern/3,Lima")

		pick(d.Revert(ctx, "main", "edit", repo.MergeOptions{}))
		d.expect(lines("id,city/1,Oslo/2,Rome/3,Lima"))
		pick(d.CherryPick(ctx, "main", "edit", repo.MergeOptions{}))
		d.expect(lines("id,city/1,Oslo/2,Bern/3,Lima"))
		pick(d.Revert(ctx, "main", "rename", repo.MergeOptions{}))
		d.expect(lines("id,town/1,Oslo/2,Bern/3,Lima"))
		pick(d.CherryPick(ctx, "main", "rename", repo.MergeOptions{}))
		d.expect(lines("id,city/1,Oslo/2,Bern/3,Lima"))

		must(t, errors.Join(d.CreateBranch(ctx, "old", "edit"), d.Checkout(ctx, "old")))
		pick(d.CherryPick(ctx, "old", "row", repo.MergeOptions{}))
		d.expect(lines("id,town/1,Oslo/2,Bern/3,Lima"))
	}
}
