package table_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/table"
)

var partial = table.ImportOptions{Partial: true}

func TestPartialImportSetsCellsAndKeepsTheRest(t *testing.T) {
	options := table.ImportOptions{Key: []string{"id", "n"}, Indexes: []string{"a", "b"}}
	for _, c := range []struct{ file, table, counts string }{
		{"B,n,id/new,1,1/,1,2/z,1,3", "1,x,new,1/2,y,,1/3,,z,1", "3 1 2 0"},
		{"id,n/1,1/1,2", "1,x,p,1/1,,,2/2,y,q,1", "2 1 0 0"},
		{"Changes/id;n;a/2;1;new", "1,x,p,1/2,new,q,1", "1 0 1 0"},
		{"id,a,b,n/1,,,1", "1,,,1/2,y,q,1", "1 0 1 0"},
		{`{"id":1,"n":1,"a":null,"b":"r"}/{"id":2,"n":1,"b":"s"}`, "1,,r,1/2,y,s,1", "2 0 2 0"},
	} {
		d, fresh := newDB(t), newDB(t)
		d.load(lines("id,a,b,n/1,x,p,1/2,y,q,1"), options)
		r := d.load(lines(c.file), table.ImportOptions{Partial: true, Indexes: []string{"n"}})
		if got := fmt.Sprint(r.Rows, r.Added, r.Changed, r.Removed); got != c.counts {
			t.Errorf("for %s, rows, added, changed and removed are %s", c.file, got)
		}
		fresh.load(lines("id,a,b,n/"+c.table), table.ImportOptions{Key: options.Key, Indexes: []string{"a", "b", "n"}})
		d.expectSameAddress(fresh)
	}
}

func TestPartialImportOfMoreThanFitsInMemory(t *testing.T) {
	var before, file, after strings.Builder
	long := strings.Repeat("x", 1000)
	for n := range 2000 {
		fmt.Fprintf(&before, "%d,a%d,old,old\n", n, n)
		fmt.Fprintf(&file, "%d,%s,\n", n, long)
		fmt.Fprintf(&after, "%d,a%d,old,%s\n", n, n, long)
	}
	d := newDB(t)
	d.load("id,a,column_3,b\n"+before.String(), table.ImportOptions{})
	d.load("id,b,\n"+file.String(), partial)
	d.expect("id,a,column_3,b\n" + after.String())

	// The last row shows that the file has the unnamed column, for all its rows.
	d.load("id,b,\n"+file.String()+"2000,,note\n", partial)
	d.expect("id,a,column_3,b\n" + strings.ReplaceAll(after.String(), "old", "") + "2000,,note,\n")
}

func TestPartialImportsThatAreRefused(t *testing.T) {
	d := newDB(t)
	if _, err := d.tryImport("id,a\n1,x\n", partial); !errors.Is(err, chunks.ErrNotFound) {
		t.Errorf("a missing table gave %v", err)
	}
	half := strings.Repeat("x", table.MaxRowSize/2)
	d.load("id,a,b\n1,x,"+half+"\n", table.ImportOptions{})
	before := d.bytes()
	for _, c := range []struct {
		file, want string
		options    table.ImportOptions
	}{
		{"id,a/1,z", `only the table has "b", which a partial import would keep`, table.ImportOptions{}},
		{"id,a/1,z", "both be partial and replace", table.ImportOptions{Partial: true, Replace: true}},
		{"id,a/1,z", "cannot be keyless", table.ImportOptions{Partial: true, Keyless: true}},
		{"id,a/1,z", "keeps the key", table.ImportOptions{Partial: true, Key: []string{"a"}}},
		{"id,c/1,z", "adds no columns", partial},
		{"a,b/1,z", `rows are found by "id"`, partial},
		{"id,a/1,y/1,z", "lines 2 and 3: duplicate key", partial},
		{"id,a/1," + half, "line 2: a row of 33554433 bytes is too large", partial},
	} {
		_, err := d.tryImport(lines(c.file), c.options)
		expectError(t, err, c.want)
	}
	if d.bytes() != before {
		t.Error("the store has changed")
	}
	d.load("id,a\n1,x\n", table.ImportOptions{Replace: true, Keyless: true})
	_, err := d.tryImport("id\n1\n", partial)
	expectError(t, err, "cannot be keyless")
}
