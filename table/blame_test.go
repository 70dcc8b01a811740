package table_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// A blameWorld has one table. A column keeps its first letter through every rename, which is how the model knows it.
// Column c is never renamed, since a renamed table is followed only if it keeps the name of some column.
type blameWorld struct {
	db
	random *rand.Rand
	names  int
}

func (w *blameWorld) newName(old string) string {
	w.names++
	return fmt.Sprintf("%c%d", old[0], w.names)
}

func onlyTable(t tester, ws *repo.WorkingSet) (string, *table.Table) {
	names, err := table.List(ws)
	must(t, err)
	if len(names) != 1 {
		t.Fatalf("the tables are %v", names)
	}
	found, err := table.Open(ws, names[0])
	must(t, err)
	return names[0], found
}

func (w *blameWorld) change(ws *repo.WorkingSet) error {
	name, t := onlyTable(w.t, ws)
	schema := t.Schema()
	key := fmt.Sprint(w.random.IntN(6))
	column := schema.Columns[w.random.IntN(len(schema.Columns))]
	switch n := w.random.IntN(20); {
	case n == 0:
		return table.Rename(ws, name, w.newName(name))
	case n == 1 && column != "c":
		return table.RenameColumn(ws, name, column, w.newName(column))
	case n == 2:
		return w.rotateColumns(ws, name, t)
	case n < 5 || column == schema.Key[0]:
		_, err := t.Delete(key)
		return err
	case n == 5:
		for many := range 20 {
			must(w.t, t.Set(map[string]string{schema.Key[0]: fmt.Sprint(many), column: fmt.Sprintf("%c-%d", column[0], w.random.IntN(2))}))
		}
		return nil
	}
	return t.Set(map[string]string{schema.Key[0]: key, column: fmt.Sprintf("%c-%d", column[0], w.random.IntN(2))})
}

func (w *blameWorld) rotateColumns(ws *repo.WorkingSet, name string, t *table.Table) error {
	rotate := func(cells []string) []string { return slices.Concat(cells[1:], cells[:1]) }
	var rows [][]string
	for row, err := range t.Rows() {
		must(w.t, err)
		rows = append(rows, rotate(row))
	}
	schema := t.Schema()
	schema.Columns = rotate(schema.Columns)
	must(w.t, ws.Drop(name))
	t, err := table.Create(ws, name, schema)
	for _, row := range rows {
		err = errors.Join(err, t.Put(row))
	}
	return err
}

// merge takes back a merge that has left two tables, as one may whose bases dispute a rename.
func (w *blameWorld) merge(branch, other string) {
	before, errBefore := w.Resolve(ctx, branch)
	bases, errBases := w.MergeBases(ctx, branch, other)
	_, errMerge := w.Merge(ctx, branch, other, repo.MergeOptions{Prefer: repo.Side(1 + w.random.IntN(2))})
	must(w.t, errors.Join(errBefore, errBases, errMerge))
	var names []string
	must(w.t, w.View(ctx, branch, func(ws *repo.WorkingSet) (err error) {
		names, err = table.List(ws)
		return err
	}))
	if len(bases) > 1 && len(names) > 1 {
		must(w.t, w.Reset(ctx, branch, before.ID.String()))
	}
}

// rowsAt returns the table's name, and its rows in a form that no rename changes.
func (w *blameWorld) rowsAt(c repo.Commit) (name string, rows map[string]string) {
	rows = map[string]string{}
	if c.Data.IsZero() {
		return "", rows
	}
	must(w.t, w.ViewAt(ctx, c.ID.String(), func(ws *repo.WorkingSet) error {
		var t *table.Table
		name, t = onlyTable(w.t, ws)
		columns := t.Schema().Columns
		for row, err := range t.Rows() {
			must(w.t, err)
			cells := map[byte]string{}
			for i, cell := range row {
				cells[columns[i][0]] = cell
			}
			rows[cells['k']] = fmt.Sprint(cells)
		}
		return nil
	}))
	return name, rows
}

// check traces each row by itself, from parent to parent.
func (w *blameWorld) check(branch string) {
	commits := map[chunks.Address]repo.Commit{}
	rows := map[chunks.Address]map[string]string{}
	for c, err := range w.Log(ctx, branch) {
		must(w.t, err)
		commits[c.ID] = c
		if !c.Expired {
			_, rows[c.ID] = w.rowsAt(c)
		}
	}
	var trace func(id chunks.Address, key string, cutShort bool) string
	trace = func(id chunks.Address, key string, cutShort bool) string {
		for _, parent := range commits[id].Parents {
			cutShort = cutShort || commits[parent].Expired && !commits[parent].Data.IsZero()
			if rows[parent][key] == rows[id][key] {
				return trace(parent, key, cutShort)
			}
		}
		return fmt.Sprint(id.Short(), cutShort)
	}
	head, err := w.Resolve(ctx, branch)
	must(w.t, err)
	name, wanted := w.rowsAt(head)
	for key := range wanted {
		wanted[key] = trace(head.ID, key, false)
	}
	blame := func(key ...string) map[string]string {
		found := map[string]string{}
		for origin, err := range table.Blame(ctx, w.Repo, branch, name, key...) {
			must(w.t, err)
			found[origin.Key[0]] = fmt.Sprint(origin.Commit.ID.Short(), origin.CutShort)
		}
		return found
	}
	if found := blame(); !maps.Equal(found, wanted) {
		w.t.Fatalf("blame gives\n%v\nnot\n%v", found, wanted)
	}
	for _, key := range []string{"0", "1", "2", "50"} {
		if want, there := wanted[key]; there && !maps.Equal(blame(key), map[string]string{key: want}) {
			w.t.Fatalf("row %s alone gives %v, not %s", key, blame(key), want)
		}
	}
}

// origins returns what blame says of each row on main.
func (w *blameWorld) origins() map[string]table.Origin {
	head, err := w.Resolve(ctx, "main")
	must(w.t, err)
	name, _ := w.rowsAt(head)
	found := map[string]table.Origin{}
	for origin, err := range table.Blame(ctx, w.Repo, "main", name) {
		must(w.t, err)
		found[origin.Key[0]] = origin
	}
	return found
}

// prune checks that each answer stays as it was, or says that it is cut short.
func (w *blameWorld) prune(keep repo.Retention) {
	before := w.origins()
	_, err := w.Prune(ctx, keep, store.GCOptions{})
	must(w.t, err)
	after := w.origins()
	for key, was := range before {
		if is := after[key]; !is.CutShort && is.Commit.ID != was.Commit.ID {
			w.t.Fatalf("after %+v, row %s is from %s, and was from %s", keep, key, is.Commit.ID.Short(), was.Commit.ID.Short())
		}
	}
}

func TestBlameAgainstAModel(t *testing.T) {
	var first strings.Builder
	for n := range 80 {
		fmt.Fprintf(&first, "%d,a%d,b%d,c%d\n", n, n, n, n)
	}
	branches := []string{"main", "x", "y"}
	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := &blameWorld{db: newDB(t), random: rand.New(rand.NewPCG(seed, 0))}
			w.load("k,a,b,c\n"+first.String(), table.ImportOptions{})
			w.commit()
			must(t, errors.Join(w.CreateBranch(ctx, "x", "main"), w.CreateBranch(ctx, "y", "main")))
			for range 60 {
				branch, other := branches[w.random.IntN(3)], branches[w.random.IntN(3)]
				if w.random.IntN(4) == 0 {
					w.merge(branch, other)
					continue
				}
				_, err := w.Apply(ctx, branch, repo.CommitOptions{AllowEmpty: true}, w.change)
				must(t, err)
			}
			for _, branch := range branches {
				w.check(branch)
			}
			keepLast := 1 + w.random.IntN(16)
			w.prune(repo.Retention{KeepLast: keepLast})
			w.check("main")
			w.prune(repo.Retention{KeepLast: keepLast, KeepLog: keepLast})
		})
	}
}

func TestANewColumnChangesEveryRow(t *testing.T) {
	d := newDB(t)
	d.commitVersions(table.ImportOptions{}, lines("id,a/1,x/2,y"), lines("id,a,b/1,x,/2,y,z"))
	head, err := d.Resolve(ctx, "main")
	must(t, err)
	rows := 0
	for origin, err := range table.Blame(ctx, d.Repo, "main", "t") {
		must(t, err)
		if origin.Commit.ID == head.ID {
			rows++
		}
	}
	if rows != 2 {
		t.Errorf("the last commit has %d rows", rows)
	}
}
