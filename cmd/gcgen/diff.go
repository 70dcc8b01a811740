package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

func (a *app) diffCmd() *cobra.Command {
	var stat bool
	var only tableFlag
	cmd := a.command("diff [REV [REV]]", `Show the rows and cells that differ between two versions.

The first defaults to HEAD, and the second to the working set. A..B is the same
as A B. A...B shows what B has changed since it parted from A.

gcgen diff
gcgen diff HEAD~1 HEAD --table users
gcgen diff v1 main --stat
gcgen diff main...origin/main`, 0, 2, func(args []string) error {
		if slices.Contains(args, "") {
			return usagef("a revision is empty")
		}
		array := a.jsonArray()
		err := a.reading(func(r *repo.Repo) error {
			from, to, err := a.diffSides(r, args)
			if err != nil {
				return err
			}
			if err := a.checkInAny(r, string(only), to, from); err != nil {
				return err
			}
			return a.compare(r, from, to, string(only), a.diffPrinter(stat, array))
		})
		if err == nil && a.json {
			array.end()
		}
		return err
	})
	cmd.Flags().BoolVar(&stat, "stat", false, "only count the rows")
	a.tableFlag(cmd, &only, "compare only this table")
	return a.complete(cmd, a.revisionNames, a.revisionNames)
}

// checkInAny fails unless one of some revisions has a table or map of that name, which may be empty for any.
func (a *app) checkInAny(r *repo.Repo, name string, revisions ...string) error {
	found := name == ""
	for i := 0; i < len(revisions) && !found; i++ {
		err := a.view(r, revisions[i], func(ws *repo.WorkingSet) error {
			_, err := table.Open(ws, name)
			found = !errors.Is(err, chunks.ErrNotFound) // Any other fault shows in the comparison.
			return nil
		})
		if err != nil {
			return err
		}
	}
	if !found {
		return noSuchTable(name)
	}
	return nil
}

func noSuchTable(name string) error {
	return cause.MissingTable.Mark(fmt.Errorf("table %q %w", name, chunks.ErrNotFound))
}

// diffPrinter returns a function that prints how an object differs: its rows, or with stat their counts.
func (a *app) diffPrinter(stat bool, array *jsonArray) func(*object) error {
	return func(o *object) error {
		if !stat {
			return a.printChanges(o, array)
		}
		counts, err := o.count()
		if err != nil {
			return err
		}
		if a.json {
			array.add(counts.fields())
		} else {
			a.printf("%s", counts)
		}
		return nil
	}
}

// rowCounts are how many rows of an object differ.
type rowCounts struct {
	object                  *object
	added, changed, removed int64
}

func (o *object) count() (rowCounts, error) {
	if o.to.rows == 0 || o.from.rows == 0 {
		return rowCounts{object: o, added: o.to.rows, removed: o.from.rows}, nil
	}
	counts := rowCounts{object: o}
	for c, err := range o.changes() {
		switch {
		case err != nil:
			return counts, err
		case c.from == nil:
			counts.added++
		case c.to == nil:
			counts.removed++
		default:
			counts.changed++
		}
	}
	return counts, nil
}

func (c rowCounts) fields() fields {
	o := c.object
	return o.withRenames(fields{"table": o.name, "status": o.status, "added": c.added, "changed": c.changed, "removed": c.removed})
}

func (c rowCounts) String() string {
	rows := fmt.Sprintf("%s added, %s changed, %s removed", humanize.Comma(c.added), humanize.Comma(c.changed), humanize.Comma(c.removed))
	return c.object.title() + ": " + strings.Join(append(c.object.columnRenames(), rows), ", ")
}

func (a *app) printChanges(o *object, array *jsonArray) error {
	a.printSchemaChange(o, array)
	for c, err := range o.changes() {
		if err != nil {
			return err
		}
		if a.json {
			array.add(c.fields(o.name))
		} else if line := c.show(); line != "" {
			a.printf("%s", line)
		}
	}
	return nil
}

func (a *app) printSchemaChange(o *object, array *jsonArray) {
	from, to := o.from.schema, o.to.schema
	if a.json {
		same := slices.Equal(from.Columns, to.Columns) && slices.Equal(from.Key, to.Key) && slices.Equal(from.Indexes, to.Indexes)
		if !same || o.oldName != o.name {
			array.add(o.schemaFields())
		}
		return
	}
	a.printf("%s (%s)", o.title(), o.status)
	if !o.from.exists() || !o.to.exists() {
		return
	}
	for _, phrase := range o.columnRenames() {
		a.printf("  renamed %s", phrase)
	}
	printList := func(what string, from, to []string) {
		if !slices.Equal(o.newNames(from), to) {
			a.printf("  %s: [%s] -> [%s]", what, showKey(from), showKey(to))
		}
	}
	printList("columns", from.Columns, to.Columns)
	printList("key", from.Key, to.Key)
	printList("indexes", from.Indexes, to.Indexes)
}

func (o *object) schemaFields() fields {
	change := o.withRenames(fields{"table": o.name, "change": "schema"})
	if o.from.exists() {
		change["from"] = o.from.schema
	}
	if o.to.exists() {
		change["to"] = o.to.schema
	}
	return change
}
