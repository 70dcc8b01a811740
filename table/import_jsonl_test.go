package table_test

import (
	"strings"
	"testing"

	"github.com/gcgen/gcgen/table"
)

func TestJSONLines(t *testing.T) {
	for _, r := range []reading{
		{`{"z":"1","a":"x"}// { "a" : "y" , "Z" : "2" }`, "z,a/1,x/2,y", ""},
		{`{"id":1,"n":1.50e3,"big":12345678901234567890,"ok":true}`, "id,n,big,ok/1,1.50e3,12345678901234567890,true", ""},
		{`{"id":"\u00e9\ud83d\ude00\t\\","\"":"\\\""}`, "id,\"\"\"\"/é😀\t\\,\"\\\"\"\"", ""},
		{`{"id":1,"v":null}`, "id,v/1,", "read 1 null as empty, the first on line 1"},
		{`{"id":1,"v":[1, {"a":"]"}],"w":2}`, `id,v,w/1,"[1, {""a"":""]""}]",2`, "kept 1 nested value as JSON text"},
		{`{"id":1,"v":"a"}/{"id":2}/{}`, "id,v/1,a/2,", "1 object without all the keys, the first on line 2"},
		{`# Saved today//{"id":1,"v":2}`, "id,v/1,2", "skipped the comments above line 3"},
		{`Saved today//{"id":1,"v":2}`, "", "line 3 is JSON"},
		{`{"id":1}/{"id":2,"v":3}`, "", `line 2: the key "v" is not in the first object`},
		{`{"id":1,"ID":2}`, "", `line 1: the column name "id" is repeated`},
		{`{"id":1,"v":2}/{"id":2,"v":null,"v":4}`, "", `line 2: the key "v" is repeated`},
		{`{"id":1,"v":2}/{"v":3}`, "", `line 2: the object lacks "id"`},
		{`{"id":1}/{"id":1}`, "", "lines 1 and 2: duplicate key"},
		{`{"id":1}/{"id":2`, "", "line 2 is not one JSON object"},
		{`{"id":1}/[2]`, "", "line 2 is not one JSON object"},
		{`{"id":"\u0000"}`, "", `\u0000 is not text`},
		{`{"id":"\ud83d\u0041"}`, "", `\ud83d is not text`},
		{`{}/{"id":1}`, "", "no keys"},
		{`[{"id":1},/{"id":2}]`, "", "not JSON Lines"},
		{`[["id","v"],/[1,2]]`, "", "not JSON Lines"},
		{`["id","v"]/[1,2]`, "", "not JSON Lines"},
		{`{/  "id": 1/}`, "", "not JSON Lines"},
		{`{"id":1}{"id":2}`, "", "not JSON Lines"},
		{`{"a"},b/1,2`, `"{""a""}",b/1,2`, ""},
		{`[id],{v}/1,2`, `"[id]",{v}/1,2`, ""},
	} {
		r.check(t, table.ImportOptions{})
	}
	reading{`{"a":1},b/1,2`, `"{""a"":1}",b/1,2`, ""}.check(t, table.ImportOptions{Delimiter: ','})
}

func TestJSONLinesAsPeopleSaveThem(t *testing.T) {
	const text = `{"id":"1","name":"Zoë"}` + "\r\n" + `{"id":"2","name":""}`
	for _, saved := range []string{text, "\ufeff" + text, zipped(text), inUTF16("\ufeff"+text, 1)} {
		d := newDB(t)
		d.load(saved, table.ImportOptions{})
		d.expect("id,name\n1,Zoë\n2,\n")
	}
}

func TestEmptyFileFitsOnlyAnEmptyTable(t *testing.T) {
	d, replace := newDB(t), table.ImportOptions{Replace: true}
	_, err := d.tryImport("", replace)
	expectError(t, err, "the file is empty")

	d.load("id,v\n", replace)
	if report := d.load(d.export(table.JSONL), replace); !strings.Contains(strings.Join(report.Notices, ""), "empty") {
		t.Errorf("the report is %+v", report)
	}
	d.expect("id,v\n")

	d.load("id,v\n1,x\n", replace)
	_, err = d.tryImport("", replace)
	expectError(t, err, "the file is empty")
	d.expect("id,v\n1,x\n")
}
