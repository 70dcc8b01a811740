package integration

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// The names say what each starts as. Any may become any other.
var objectNames = []string{"keyed", "keyless", "map"}

type (
	objects = map[string]object
	cells   = map[string]string // a row by column, or the entries of a map
	tally   = map[string]int    // how often each situation occurred
)

// An object is a table, a map or, if zero, neither. It is never changed in place.
type object struct {
	entries cells

	columns, key, indexes []string
	rows                  []cells

	disputed bool // as a whole, in a virtual base
	open     bool // the rules allow more than one result
}

func (o object) isTable() bool          { return o.columns != nil }
func (o object) has(column string) bool { return slices.Contains(o.columns, column) }

// String is the same for two objects just if they are equal.
func (o object) String() string {
	switch {
	case o.open:
		return "open"
	case o.disputed:
		return disputed
	case !o.isTable():
		return fmt.Sprint(o.entries)
	}
	return fmt.Sprintf("%v key %v indexes %v %s", o.columns, o.key, union(o.indexes), strings.Join(o.lines(), " "))
}

func (o object) agrees(other object) bool {
	text := o.String()
	return !o.open && !strings.Contains(text, disputed) && text == other.String()
}

func (o object) lines() (lines []string) {
	for _, row := range o.rows {
		lines = append(lines, strings.Join(project(row, o.columns), ","))
	}
	slices.Sort(lines)
	return lines
}

func project(row cells, columns []string) (values []string) {
	for _, c := range columns {
		values = append(values, row[c])
	}
	return values
}

// fit gives a row just the columns of o. It returns nil if no cell is left.
func (o object) fit(row cells) cells {
	if strings.Join(project(row, o.columns), "") == "" {
		return nil
	}
	fitted := cells{}
	for _, c := range o.columns {
		fitted[c] = row[c]
	}
	return fitted
}

func groupOf(row cells, by []string) string { return strings.Join(project(row, by), ",") }

func (o object) groups(by []string) map[string][]cells {
	groups := map[string][]cells{}
	for _, row := range o.rows {
		key := groupOf(row, by)
		groups[key] = append(groups[key], row)
	}
	return groups
}

// withNames gives some columns other names.
func (o object) withNames(names map[string]string) object {
	rename := func(columns []string) (renamed []string) {
		for _, c := range columns {
			renamed = append(renamed, cmp.Or(names[c], c))
		}
		return renamed
	}
	renamed := object{columns: rename(o.columns), key: rename(o.key), indexes: rename(o.indexes)}
	for _, row := range o.rows {
		moved := cells{}
		for c, cell := range row {
			moved[cmp.Or(names[c], c)] = cell
		}
		renamed.rows = append(renamed.rows, moved)
	}
	return renamed
}

// withEntry sets a key of a map, or deletes it if the value is empty.
func (o object) withEntry(key, value string) object {
	entries := cells{}
	maps.Copy(entries, o.entries)
	entries[key] = value
	if value == "" {
		delete(entries, key)
	}
	if len(entries) == 0 {
		return object{}
	}
	return object{entries: entries}
}

// tidy drops what does not fit the schema. Of two rows with a key, the later stays.
func (o object) tidy() object {
	rows := o.rows
	o.rows, o.indexes = nil, only(o.indexes, o.has)
	for _, row := range rows {
		if row = o.fit(row); row != nil {
			o.rows = append(only(o.rows, func(other cells) bool {
				return len(o.key) == 0 || groupOf(other, o.key) != groupOf(row, o.key)
			}), row)
		}
	}
	return o
}

// An editor makes random changes, from so few values that sides often meet.
type editor struct {
	*rand.Rand
	reshapes int // the percentage of edits that change a schema
}

func pick[T any](e editor, from ...T) T { return from[e.IntN(len(from))] }

func (e editor) cell(column string) string {
	if column == "id" {
		return pick(e, "", "1", "2", "3", "4", "5", "6")
	}
	return pick(e, "", "x", "y", "z")
}

func (e editor) row(columns []string) cells {
	row := cells{}
	for _, c := range columns {
		row[c] = e.cell(c)
	}
	return row
}

func (e editor) create(kind string) (o object) {
	if kind == "map" {
		return o.withEntry("1", "x").withEntry("2", e.cell(""))
	}
	o.columns = []string{"id", "a", "b"}
	if kind == "keyed" {
		o.key = []string{"id"}
	}
	for range 4 {
		o.rows = append(o.rows, e.row(o.columns))
	}
	return o.tidy()
}

func (e editor) edit(name string, o object) object {
	reshape := e.IntN(100) < e.reshapes
	switch {
	case reshape && e.IntN(15) == 0:
		return pick(e, object{}, e.create(pick(e, objectNames...)))
	case o.entries != nil:
		return o.withEntry(pick(e, "1", "2", "3", "4"), e.cell(""))
	case !o.isTable():
		return e.create(name)
	}
	o.columns, o.rows = slices.Clone(o.columns), slices.Clone(o.rows)
	if reshape {
		return e.reshape(o).tidy()
	}
	if len(o.rows) == 0 || e.IntN(4) == 0 {
		o.rows = append(o.rows, e.row(o.columns))
		return o.tidy()
	}
	switch i, c := e.IntN(len(o.rows)), pick(e, o.columns...); {
	case e.IntN(3) == 0:
		o.rows = slices.Delete(o.rows, i, i+1)
	case len(o.key) == 0 && e.IntN(2) == 0:
		o.rows = append(o.rows, o.rows[i])
	default:
		o.rows[i] = maps.Clone(o.rows[i])
		o.rows[i][c] = e.cell(c)
	}
	return o.tidy()
}

func (e editor) reshape(o object) object {
	c := pick(e, "a", "b", "c", "d", "e")
	others := func(other string) bool { return other != c }
	switch n := e.IntN(15); {
	case n >= 12:
		// If the table has both names, they change places.
		old := pick(e, o.columns...)
		return o.withNames(map[string]string{old: c, c: old})
	case n == 0:
		o.key = only(pick(e, nil, []string{"id"}, []string{"id", "a"}, []string{"a", "id"}), o.has)
	case !o.has(c):
		o.columns = slices.Insert(o.columns, e.IntN(len(o.columns)+1), c)
		values := cells{} // equal rows get equal cells, so that the rules fix more outcomes
		for i, row := range o.rows {
			if values[row["id"]] == "" {
				values[row["id"]] = e.cell(c)
			}
			o.rows[i] = maps.Clone(row)
			o.rows[i][c] = values[row["id"]]
		}
	case n < 4:
		e.Shuffle(len(o.columns), func(i, j int) { o.columns[i], o.columns[j] = o.columns[j], o.columns[i] })
	case n < 8 && !slices.Contains(o.key, c) && len(o.columns) > 1:
		o.columns = only(o.columns, others)
	case slices.Contains(o.indexes, c):
		o.indexes = only(o.indexes, others)
	default:
		o.indexes = union(o.indexes, []string{c})
	}
	return o
}

// load writes an object afresh, in place of what has its name.
func (o object) load(ws *repo.WorkingSet, name string) error {
	if old, err := readObject(ws, name); err != nil {
		return err
	} else if old.isTable() || old.entries != nil {
		if err := ws.Drop(name); err != nil {
			return err
		}
	}
	if o.isTable() {
		t, err := table.Create(ws, name, table.Schema{Columns: o.columns, Key: o.key, Indexes: o.indexes})
		for i := 0; i < len(o.rows) && err == nil; i++ {
			err = t.Put(withPrefix(name, project(o.rows[i], o.columns)))
		}
		return err
	}
	m, err := ws.Map(name)
	for key, value := range o.entries {
		if err == nil {
			err = m.Put([]byte(key), []byte(value))
		}
	}
	return err
}

// withPrefix gives the cells of each table values of their own. The oracle knows no renames of
// tables, and tables this small would now and then look like one another by chance.
func withPrefix(prefix string, values []string) []string {
	for i, value := range values {
		if value != "" {
			values[i] = prefix + value
		}
	}
	return values
}

func readObject(ws *repo.WorkingSet, name string) (o object, err error) {
	if tables, err := table.List(ws); err != nil {
		return o, err
	} else if slices.Contains(tables, name) {
		return readTable(ws, name)
	}
	m, err := ws.Map(name)
	if err != nil {
		return o, err
	}
	for e, err := range m.Scan(prolly.Range{}) {
		if err != nil {
			return o, err
		}
		o = o.withEntry(string(e.Key), string(e.Value))
	}
	return o, nil
}

func readTable(ws *repo.WorkingSet, name string) (object, error) {
	t, err := table.Open(ws, name)
	if err != nil {
		return object{}, err
	}
	schema := t.Schema()
	o := object{columns: schema.Columns, key: schema.Key, indexes: schema.Indexes}
	for values, err := range t.Rows() {
		if err != nil {
			return o, err
		}
		row := cells{}
		for i, c := range o.columns {
			row[c] = strings.TrimPrefix(values[i], name)
		}
		o.rows = append(o.rows, row)
	}
	return o, nil
}

func only[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return !keep(v) })
}

func union(lists ...[]string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
}

func keysOf[V any](all ...map[string]V) (keys []string) {
	for _, m := range all {
		keys = slices.AppendSeq(keys, maps.Keys(m))
	}
	return union(keys)
}

func copyAt(copies []cells, i int) cells {
	if i >= len(copies) {
		return nil
	}
	return copies[i]
}
