package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// editTable prints nothing, unless JSON is asked for.
func (a *app) editTable(name string, edit func(*repo.WorkingSet, *table.Table) error) error {
	return a.writing(func(r *repo.Repo) error {
		err := r.Update(a.ctx, repo.Head, func(ws *repo.WorkingSet) error {
			return withTable(name, func(t *table.Table) error { return edit(ws, t) })(ws)
		})
		if err == nil {
			a.printJSON(fields{"table": name})
		}
		return err
	})
}

func (a *app) putCmd() *cobra.Command {
	return a.complete(a.command("put TABLE COLUMN=VALUE...", `Add a row, or change some of its cells.

The key's columns must be among those named. A new row's other cells are empty.

gcgen put users id=7 name=Ada city=London
gcgen put users id=7 city=Paris`, 2, -1, func(args []string) error {
		if i := slices.IndexFunc(args[1:], func(s string) bool { return !strings.Contains(s, "=") }); i >= 0 {
			return usagef("%q is not COLUMN=VALUE", args[1+i])
		}
		return a.editTable(args[0], func(_ *repo.WorkingSet, t *table.Table) error {
			cells, columns := map[string]string{}, t.Schema().Columns
			for _, pair := range args[1:] {
				column, value := cutAssignment(pair, columns)
				if _, twice := cells[column]; twice {
					return fmt.Errorf("column %q is given twice", column)
				}
				cells[column] = value
			}
			return t.Set(cells)
		})
	}), a.tableNames)
}

// cutAssignment cuts at the first = that follows a column, for a name may hold one.
func cutAssignment(pair string, columns []string) (column, value string) {
	for at := range len(pair) {
		if pair[at] == '=' && slices.ContainsFunc(columns, func(c string) bool { return strings.EqualFold(c, pair[:at]) }) {
			return pair[:at], pair[at+1:]
		}
	}
	column, value, _ = strings.Cut(pair, "=")
	return column, value
}

// eachKey cuts values into keys of t, and calls fn, which reports whether there
// is such a row.
func eachKey(t *table.Table, values []string, fn func(key []string) (bool, error)) error {
	schema := t.Schema()
	width := len(schema.Key)
	if width == 0 {
		width = len(schema.Columns)
	}
	if len(values)%width != 0 {
		width = len(values) // The table says what is wrong with that.
	}
	for key := range slices.Chunk(values, width) {
		ok, err := fn(key)
		if err != nil {
			return err
		}
		if !ok {
			return fmt.Errorf("row %s %w", showKey(key), chunks.ErrNotFound)
		}
	}
	return nil
}

func (a *app) getCmd() *cobra.Command {
	var at revisionFlag
	var by, proofPath string
	var format func() table.Format
	var cmd *cobra.Command
	cmd = a.command("get TABLE KEY...", `Print the row with a key.

Give a value for each of the key's columns; more values name more rows. Put --
before a value that begins with a minus. With --by, print the rows that have a
value in an indexed column.

--proof also writes a file with which anyone who knows the commit's address can
check the answer; see check-proof. A key without a row is then no error.

gcgen get users 7
gcgen get flights 2026-03-01 BA117 --json
gcgen get flights --by carrier BA
gcgen get users 7 --proof ada.proof`, 2, -1, func(args []string) error {
		if by != "" && len(args) > 2 {
			return usagef("--by takes one value")
		}
		if cmd.Flags().Changed("proof") && proofPath == "" || proofPath == "-" {
			return usagef("--proof needs a file: standard output has the rows")
		}
		return a.reading(func(r *repo.Repo) error {
			if proofPath != "" {
				return a.prove(r, string(at), question{Table: args[0], By: by, Values: args[1:]}, format(), proofPath)
			}
			return a.view(r, string(at), withTable(args[0], func(t *table.Table) error {
				if by != "" {
					return t.WriteRows(a.rowOutput(), format(), t.Lookup(by, args[1]))
				}
				return a.printRows(t, format(), args[1:])
			}))
		})
	})
	a.atFlag(cmd, &at)
	format = a.formatFlag(cmd)
	cmd.Flags().StringVar(&by, "by", "", "look in the index on `COLUMN`")
	cmd.Flags().StringVar(&proofPath, "proof", "", "write a proof of the answer to `FILE`")
	_ = cmd.RegisterFlagCompletionFunc("by", a.completeAlways(a.columnNames)) // The flag exists.
	return a.complete(cmd, a.tableNames)
}

func (a *app) printRows(t *table.Table, format table.Format, values []string) error {
	return t.WriteRows(a.rowOutput(), format, func(yield func([]string, error) bool) {
		stopped := errors.New("stopped")
		err := eachKey(t, values, func(key []string) (bool, error) {
			row, ok, err := t.Get(key...)
			if ok && !yield(row, nil) {
				err = stopped
			}
			return ok, err
		})
		if err != nil && !errors.Is(err, stopped) {
			yield(nil, err)
		}
	})
}

func (a *app) deleteCmd() *cobra.Command {
	return a.complete(a.command("delete TABLE KEY...", `Delete the row with a key.

Give a value for each of the key's columns; more values name more rows. If one
of them is not there, none is deleted.

gcgen delete users 7`, 2, -1, func(args []string) error {
		return a.editTable(args[0], func(_ *repo.WorkingSet, t *table.Table) error {
			return eachKey(t, args[1:], func(key []string) (bool, error) { return t.Delete(key...) })
		})
	}), a.tableNames)
}
