package main

import (
	"context"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"gcgen": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"rows": writeRows, "entry": putEntry, "address": setAddress, "fails": fails, "flip": flip, "unchanged": unchanged,
		},
	})
}

// rows FILE COUNT VERSION writes made-up rows.
func writeRows(ts *testscript.TestScript, _ bool, args []string) {
	count, err := strconv.Atoi(args[1])
	ts.Check(err)
	version, err := strconv.Atoi(args[2])
	ts.Check(err)
	text, err := io.ReadAll(sample.Rows{Count: count, Version: version, Order: sample.Shuffled}.CSV())
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), text, 0o600))
}

// entry MAP KEY VALUE [CHUNK] writes to a plain map, with a link to a chunk of that text.
func putEntry(ts *testscript.TestScript, _ bool, args []string) {
	r, err := repo.Open(ts.MkAbs(storeName), &repo.Options{NoAutoGC: true})
	ts.Check(err)
	defer r.Close()
	ts.Check(r.Update(context.Background(), repo.Head, func(ws *repo.WorkingSet) error {
		m, err := ws.Map(args[0])
		ts.Check(err)
		e := prolly.Entry{Key: []byte(args[1]), Value: []byte(args[2])}
		if len(args) > 3 {
			e.Link, err = ws.Chunks().Put(ws.Context(), chunks.Chunk{Payload: []byte(args[3])})
			ts.Check(err)
		}
		return m.PutEntry(e)
	}))
}

// address NAME REV sets a variable to the whole address of a commit.
func setAddress(ts *testscript.TestScript, _ bool, args []string) {
	r, err := repo.Open(ts.MkAbs(storeName), &repo.Options{ReadOnly: true})
	ts.Check(err)
	defer r.Close()
	c, err := r.Resolve(context.Background(), args[1])
	ts.Check(err)
	ts.Setenv(args[0], c.ID.String())
}

// fingerprint hashes the names and contents of the store's files.
func fingerprint(ts *testscript.TestScript) uint64 {
	hash := fnv.New64()
	_ = filepath.WalkDir(ts.MkAbs(storeName), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			_, _ = io.WriteString(hash, path+ts.ReadFile(path))
		}
		return nil
	})
	return hash.Sum64()
}

// unchanged ARGS runs gcgen, which must succeed and leave the store as it is.
func unchanged(ts *testscript.TestScript, _ bool, args []string) { expectExit(ts, "<nil>", args) }

// fails CODE ARGS runs gcgen, which must exit with that code, say why in one
// line, and leave the store as it is.
func fails(ts *testscript.TestScript, _ bool, args []string) {
	expectExit(ts, "exit status "+args[0], args[1:])
	if text := ts.ReadFile("stderr"); text != firstLine(text)+"\n" {
		ts.Fatalf("the error is not one line")
	}
}

func expectExit(ts *testscript.TestScript, want string, args []string) {
	before := fingerprint(ts)
	if err := ts.Exec("gcgen", args...); fmt.Sprint(err) != want {
		ts.Fatalf("gcgen ended with %v, not %s", err, want)
	} else if fingerprint(ts) != before {
		ts.Fatalf("the store has changed")
	}
}

// flip PATTERN OFFSET changes a byte in the one file that matches.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[0]))
	ts.Check(err)
	if len(paths) != 1 {
		ts.Fatalf("%d files match", len(paths))
	}
	at, err := strconv.Atoi(args[1])
	ts.Check(err)
	data := []byte(ts.ReadFile(paths[0]))
	data[at] ^= 1
	ts.Check(os.WriteFile(paths[0], data, 0o600))
}
