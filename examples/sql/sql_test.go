package main

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/repo"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open opens the store in dir, or one in memory if dir is empty.
func open(t *testing.T, dir string) *repo.Repo {
	r, err := repo.Open(dir, &repo.Options{Create: true, InMemory: dir == ""})
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func dial(t *testing.T, r *repo.Repo) *conn {
	c, err := connect(t.Context(), r)
	check(t, err)
	t.Cleanup(func() { check(t, c.close()) })
	return c
}

// do returns the rows of sql, as in "1 one, 2 two".
func do(t *testing.T, c *conn, sql string) string {
	t.Helper()
	var out strings.Builder
	check(t, c.exec(sql, (&shell{out: &out}).print))
	return strings.NewReplacer(" | ", " ", "\n", ", ").Replace(strings.TrimSpace(out.String()))
}

func want(t *testing.T, c *conn, sql, rows string) {
	t.Helper()
	if got := do(t, c, sql); got != rows {
		t.Errorf("%s\n got %s\nwant %s", sql, got, rows)
	}
}

func refuse(t *testing.T, c *conn, sql, message string) {
	t.Helper()
	err := c.exec(sql, func([]any) error { return nil })
	if err == nil || !strings.Contains(err.Error(), message) {
		t.Errorf("%s\n got %v\nwant an error with %q", sql, err, message)
	}
}

const createT = `CREATE VIRTUAL TABLE t USING gcgen(k INTEGER, v TEXT, PRIMARY KEY (k));
	INSERT INTO t VALUES (1, 'one'), (2, 'two');`

// pair returns two connections to a store that has t committed.
func pair(t *testing.T) (a, b *conn) {
	r := open(t, "")
	a, b = dial(t, r), dial(t, r)
	do(t, a, createT+"SELECT gcgen_commit('first')")
	return a, b
}

func TestRangesArePushedDown(t *testing.T) {
	c := dial(t, open(t, ""))
	do(t, c, `CREATE VIRTUAL TABLE g USING gcgen(x INTEGER, y REAL, PRIMARY KEY (x, y));
		WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i+1 FROM n WHERE i < 999) INSERT INTO g SELECT i/100, i%100 FROM n;
		SELECT gcgen_commit('grid')`)
	for query, scanned := range map[string]string{
		"g WHERE x = 3 AND y = 7":                 "1",
		"g WHERE x = 3 AND y > 10 AND y <= 20":    "10",
		"g WHERE x >= 3 AND x < 5":                "200",
		"g WHERE x > 5 AND x < 3":                 "0",
		"g WHERE x IN (1, 8) AND y < 2":           "4",
		"g ORDER BY x DESC, y DESC LIMIT 3":       "3",
		"g WHERE x = 3 ORDER BY x, y LIMIT 3":     "3",
		"g('main') WHERE x = 3":                   "100",
		"g l JOIN g r USING (x, y) WHERE l.x = 3": "200",
		"g WHERE y = 7":                           "1000",
	} {
		do(t, c, "SELECT * FROM "+query)
		if got := do(t, c, "SELECT gcgen_scanned()"); got != scanned {
			t.Errorf("%s: read %s rows, want %s", query, got, scanned)
		}
	}
}

func TestIsolation(t *testing.T) {
	a, b := pair(t)
	want(t, a, "BEGIN; SELECT count(*) FROM t", "2")
	do(t, b, "BEGIN; INSERT INTO t VALUES (3, 'three')")
	want(t, dial(t, a.repo), "SELECT count(*) FROM t", "2")
	do(t, b, "COMMIT")
	want(t, a, "SELECT count(*) FROM t; COMMIT; SELECT count(*) FROM t", "2, 3")

	do(t, a, "BEGIN; UPDATE t SET v = 'a' WHERE k = 1")
	do(t, b, "UPDATE t SET v = 'b' WHERE k = 2")
	want(t, a, "COMMIT; SELECT v FROM t", "a, b, three")
}

func TestStaleCommit(t *testing.T) {
	for _, read := range []string{"UPDATE t SET v = 'a' WHERE k = 2", "SELECT * FROM t WHERE k >= 2"} {
		a, b := pair(t)
		do(t, a, "BEGIN; "+read+"; INSERT INTO t VALUES (0, 'lost')")
		do(t, b, "UPDATE t SET v = 'b' WHERE k = 2")
		if err := a.exec("COMMIT", nil); !errors.Is(err, repo.ErrStale) {
			t.Errorf("after %s: got %v, want ErrStale", read, err)
		}
		want(t, a, "BEGIN; INSERT INTO t VALUES (0, 'again'); COMMIT; SELECT v FROM t", "again, one, b")
	}
}

func TestNewTableMakesWritersStale(t *testing.T) {
	a, b := pair(t)
	do(t, a, "BEGIN; DELETE FROM t")
	do(t, b, "CREATE VIRTUAL TABLE u USING gcgen(k TEXT, PRIMARY KEY (k))")
	refuse(t, a, "COMMIT", "has changed")
	want(t, a, "SELECT count(*) FROM t; SELECT count(*) FROM u", "2, 0")
}

func TestSavepointBeforeSecondTable(t *testing.T) {
	a, _ := pair(t)
	want(t, a, `CREATE VIRTUAL TABLE u USING gcgen(k TEXT, PRIMARY KEY (k));
		BEGIN; DELETE FROM t WHERE k = 1; SAVEPOINT s; DELETE FROM t; INSERT INTO u VALUES ('x');
		ROLLBACK TO s; COMMIT; SELECT * FROM t; SELECT * FROM u`, "2 two")
}

func TestRevisions(t *testing.T) {
	a, _ := pair(t)
	id := do(t, a, "UPDATE t SET v = 'uno' WHERE k = 1; SELECT gcgen_commit('second'); DELETE FROM t")
	want(t, a, "SELECT * FROM t", "")
	want(t, a, "SELECT * FROM t('"+id+"')", "1 uno, 2 two")
	want(t, a, "SELECT v FROM t('HEAD~1') WHERE k < 2 OR k > 5", "one")
	want(t, a, "SELECT v FROM t WHERE _revision = 'main' AND k = 1 OR _revision = 'main~1' AND k = 1 ORDER BY v", "one, uno")
	want(t, a, "SELECT v FROM (SELECT 'main' r UNION ALL SELECT 'main~1'), t(r) WHERE k = 1", "uno, one")
	want(t, a, "INSERT INTO t SELECT * FROM t('main~1'); SELECT v FROM t", "one, two")
	refuse(t, a, "SELECT * FROM t('nowhere')", "nowhere")
	refuse(t, a, "SELECT * FROM t(NULL)", "revision is empty")
	refuse(t, a, "DELETE FROM t WHERE _revision = 'main'", "only be read")
	refuse(t, a, "INSERT INTO t (k, _revision) VALUES (9, 'main')", "only be read")
	do(t, a, "DROP TABLE t; CREATE VIRTUAL TABLE t USING gcgen(k TEXT, PRIMARY KEY (k))")
	refuse(t, a, "SELECT * FROM t('main')", "other columns at main")
}

func TestBranchAndMerge(t *testing.T) {
	a, b := pair(t)
	const createU = "CREATE VIRTUAL TABLE u USING gcgen(k TEXT, PRIMARY KEY (k));"
	do(t, b, `SELECT gcgen_branch('side'), gcgen_switch('side');`+createU+`INSERT INTO u VALUES ('b');
		DELETE FROM t WHERE k = 1; INSERT INTO t VALUES (3, 'same'), (4, 'four'); SELECT gcgen_commit('side')`)
	want(t, b, "SELECT k FROM t('HEAD')", "2, 3, 4")
	refuse(t, a, "SELECT * FROM u", "no such table")
	do(t, a, createU+`INSERT INTO u VALUES ('a'); UPDATE t SET v = 'dos' WHERE k = 2; INSERT INTO t VALUES (3, 'same')`)
	refuse(t, a, "SELECT gcgen_merge('side')", "uncommitted")
	do(t, a, "SELECT gcgen_commit('main'), gcgen_merge('side')")
	want(t, a, "SELECT * FROM t; SELECT * FROM u", "2 dos, 3 same, 4 four, a, b")

	do(t, a, "DELETE FROM t WHERE k = 4; SELECT gcgen_commit('delete')")
	do(t, b, `UPDATE t SET v = 'vier' WHERE k = 4; DROP TABLE u;
		CREATE VIRTUAL TABLE u USING gcgen(k BLOB, PRIMARY KEY (k)); SELECT gcgen_commit('update')`)
	refuse(t, a, "SELECT gcgen_merge('side')", "t (4): both sides changed the key")
	refuse(t, a, "SELECT gcgen_merge('side')", "the sides define it differently")
	want(t, b, "SELECT gcgen_switch('main'); SELECT k FROM t; SELECT * FROM u", "on main, 2, 3, a, b")
}

func TestBadStatements(t *testing.T) {
	a, _ := pair(t)
	const create = "CREATE VIRTUAL TABLE u USING gcgen"
	for _, bad := range [][2]string{
		{create, "must end with PRIMARY KEY"},
		{create + "(k DATE, PRIMARY KEY (k))", "want a name and INTEGER"},
		{create + "(k TEXT, PRIMARY KEY (k, k))", "named twice"},
		{create + "(k TEXT, k TEXT, PRIMARY KEY (k))", "duplicate column"},
		{"CREATE TABLE u (k)", "USING gcgen"},
		{"ALTER TABLE t RENAME TO u", "cannot be altered"},
		{"INSERT INTO t VALUES (3, ''), (1, '')", "t already has the key (1)"},
		{"INSERT INTO t VALUES (NULL, '')", "cannot be NULL"},
		{"INSERT INTO t VALUES ('x', '')", "takes only INTEGER"},
		{"INSERT INTO t VALUES (3, gcgen_branch('b'))", "only in a SELECT"},
		{"SELECT gcgen_switch('nowhere')", "nowhere"},
		{"SELECT gcgen_commit(NULL)", "takes a text"},
		{"SELECT gcgen_commit('again')", "nothing to commit"},
		{"BEGIN; DROP TABLE t", "outside transactions"},
		{"SELECT gcgen_commit('inside')", "outside a transaction"},
	} {
		refuse(t, a, bad[0], bad[1])
	}
	want(t, a, "COMMIT; SELECT * FROM t", "1 one, 2 two")
}

// script runs a shell from opening the store to closing it, and returns all that it prints.
func script(t *testing.T, dir, input string) string {
	r, err := repo.Open(dir, &repo.Options{Create: true})
	check(t, err)
	var out strings.Builder
	check(t, (&shell{repo: r, out: &out, errOut: &out}).read(t.Context(), strings.NewReader(input)))
	check(t, r.Close())
	return out.String()
}

func TestReopening(t *testing.T) {
	dir := t.TempDir()
	script(t, dir, createT+`SELECT gcgen_commit('first');
		CREATE VIRTUAL TABLE gone USING gcgen(k TEXT, PRIMARY KEY (k)); DROP TABLE gone;
		INSERT INTO t VALUES (3, 'a;
b'); -- it's saved, though not committed
		BEGIN; DELETE FROM t;`)
	got := script(t, dir, "SELECT v FROM T;\nSELECT * FROM gone;\n.tables\nSELECT count(*)\nFROM t('main')")
	if want := "one\ntwo\na;\nb\nerror: no such table: gone\nerror: the only command is .connection NAME\n2\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDemo(t *testing.T) {
	got := script(t, t.TempDir(), demoScript)
	ending := regexp.MustCompile(`Bergen \| 2 \| 8\nLima \| 2 \| 0.1\nerror: .*\nLima \| 1 \| 5\nLima \| 2 \| 0.1\n$`)
	if !ending.MatchString(got) || strings.Count(got, "error:") != 1 {
		t.Errorf("the demo printed:\n%s", got)
	}
}
