package main

import (
	"cmp"
	"iter"
	"slices"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// An object is a table or a map that differs between two versions.
type object struct {
	name     string
	oldName  string // the same, unless it was renamed
	status   string // added, dropped, modified or renamed
	from, to side

	comparison table.Comparison
}

// A side is an object in one version. A map is shown as a table of key and value.
type side struct {
	table  *table.Table
	plain  *repo.Map
	opaque bool // a map of a program's own kind, whose entries mean nothing here
	schema table.Schema
	rows   int64
}

func (s *side) exists() bool { return s.table != nil || s.opaque || s.rows > 0 }

// A contents is one version with the names in it. That of an empty commit has no working set.
type contents struct {
	ws           *repo.WorkingSet
	tables, maps []string
}

func contentsOf(ws *repo.WorkingSet) (contents, error) {
	if ws == nil {
		return contents{}, nil
	}
	tables, errTables := table.List(ws)
	maps, errMaps := ws.Maps()
	return contents{ws, tables, maps}, cmp.Or(errTables, errMaps)
}

func (c contents) open(name string) (s side, err error) {
	if c.ws == nil {
		return s, nil
	}
	if _, isTable := slices.BinarySearch(c.tables, name); isTable {
		s.table, err = table.Open(c.ws, name)
		if err != nil {
			return s, err
		}
		s.schema = s.table.Schema()
		s.rows, err = s.table.Count()
		return s, err
	}
	s.plain, err = c.ws.Map(name)
	if err != nil {
		// All names have just been read, so this one is in use for another kind.
		return side{opaque: true}, c.ws.Context().Err()
	}
	s.rows, err = s.plain.Count()
	if s.rows > 0 {
		s.schema = table.Schema{Columns: []string{"key", "value"}, Key: []string{"key"}, Indexes: []string{}}
	}
	return s, err
}

// compare calls fn for each object that differs between two revisions. An empty
// one is the working set. If only is not empty, it names the one object to compare.
func (a *app) compare(r *repo.Repo, from, to, only string, fn func(*object) error) error {
	return a.view(r, from, func(old *repo.WorkingSet) error {
		return a.view(r, to, func(now *repo.WorkingSet) error { return compareSets(old, now, only, fn) })
	})
}

// compareSets is compare for two open versions. A nil old one is empty.
func compareSets(old, now *repo.WorkingSet, only string, fn func(*object) error) error {
	before, errBefore := contentsOf(old)
	after, errAfter := contentsOf(now)
	if err := cmp.Or(errBefore, errAfter); err != nil {
		return err
	}
	objects, err := changedObjects(before, after)
	if err != nil {
		return err
	}
	if only != "" {
		objects = slices.DeleteFunc(objects, func(o *object) bool { return o.name != only && o.oldName != only })
	}
	for _, o := range objects {
		if err := o.open(before, after); err != nil {
			return err
		}
		if err := fn(o); err != nil {
			return err
		}
	}
	return nil
}

// changedObjects returns them in order, with their names alone.
func changedObjects(before, after contents) ([]*object, error) {
	names := slices.Sorted(slices.Values(slices.Concat(after.tables, after.maps)))
	var renamed map[string]string
	if before.ws != nil {
		var errNames, errRenames error
		names, errNames = after.ws.Changed(before.ws)
		renamed, errRenames = after.ws.Renames(before.ws)
		if err := cmp.Or(errNames, errRenames); err != nil {
			return nil, err
		}
	}
	oldNames := map[string]string{}
	for old, name := range renamed {
		oldNames[name] = old
	}
	var objects []*object
	for _, name := range names {
		onlyLeft := renamed[name] != "" && oldNames[name] == ""
		if !onlyLeft {
			objects = append(objects, &object{name: name, oldName: cmp.Or(oldNames[name], name)})
		}
	}
	return objects, nil
}

func (o *object) open(before, after contents) (err error) {
	o.from, err = before.open(o.oldName)
	if err != nil {
		return err
	}
	o.to, err = after.open(o.name)
	if err != nil {
		return err
	}
	switch {
	case !o.from.exists():
		o.status = "added"
	case !o.to.exists():
		o.status = "dropped"
	case o.oldName != o.name:
		o.status = "renamed"
	default:
		o.status = "modified"
	}
	o.comparison, err = table.Compare(o.from.table, o.to.table)
	return err
}

// title returns the object's name, after its old one if it was renamed.
func (o *object) title() string {
	if o.oldName != o.name {
		return o.oldName + " -> " + o.name
	}
	return o.name
}

// columnRenames returns a phrase for each renamed column, in their order.
func (o *object) columnRenames() (phrases []string) {
	for _, old := range o.from.schema.Columns {
		if name, ok := o.comparison.Renamed[old]; ok {
			phrases = append(phrases, "column "+showCell(old)+" -> "+showCell(name))
		}
	}
	return phrases
}

// withRenames adds to a JSON object what was renamed.
func (o *object) withRenames(result fields) fields {
	if o.oldName != o.name {
		result["renamed_from"] = o.oldName
	}
	if len(o.comparison.Renamed) > 0 {
		result["renamed_columns"] = o.comparison.Renamed
	}
	return result
}

// newNames returns what some columns of the older version are called in the newer.
func (o *object) newNames(columns []string) []string {
	names := slices.Clone(columns)
	for i, old := range columns {
		names[i] = cmp.Or(o.comparison.Renamed[old], old)
	}
	return names
}

// A rowChange is one row in two versions, and nil in one that lacks it.
type rowChange struct {
	key      []string
	from, to *table.Row

	// renamed has the columns of from under their new names. Without it they have kept them.
	renamed []string
}

// entryRow shows an entry of a map as a row.
func entryRow(e *prolly.Entry) *table.Row {
	if e == nil {
		return nil
	}
	row := &table.Row{Columns: []string{"key", "value"}, Cells: []string{string(e.Key), string(e.Value)}, Copies: 1}
	if !e.Link.IsZero() {
		row.Columns = append(row.Columns, "link")
		row.Cells = append(row.Cells, e.Link.String())
	}
	return row
}

func (s *side) row(cells []string) *table.Row {
	if cells == nil {
		return nil
	}
	return &table.Row{Columns: s.schema.Columns, Cells: cells, Copies: 1}
}

func (o *object) changes() iter.Seq2[rowChange, error] {
	return func(yield func(rowChange, error) bool) {
		switch {
		case o.from.table != nil || o.to.table != nil:
			renamed := o.newNames(o.from.schema.Columns)
			o.comparison.Changes()(func(c table.Change, err error) bool {
				return yield(rowChange{key: c.Key, from: o.from.row(c.From), to: o.to.row(c.To), renamed: renamed}, err)
			})
		case o.from.plain != nil && o.to.plain != nil:
			o.to.plain.Diff(o.from.plain)(func(c prolly.Change, err error) bool {
				return yield(rowChange{key: []string{string(c.Key)}, from: entryRow(c.From), to: entryRow(c.To)}, err)
			})
		case o.to.plain != nil:
			o.to.plain.Scan(prolly.Range{})(func(e prolly.Entry, err error) bool {
				return yield(rowChange{key: []string{string(e.Key)}, to: entryRow(&e)}, err)
			})
		}
	}
}
