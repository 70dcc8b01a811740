package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

func (a *app) dropCmd() *cobra.Command {
	return a.complete(a.command("drop TABLE", `Remove a table from the working set.

gcgen drop users`, 1, 1, func(args []string) error {
		return a.writing(func(r *repo.Repo) error {
			err := r.Update(a.ctx, repo.Head, func(ws *repo.WorkingSet) error {
				if _, err := table.Open(ws, args[0]); errors.Is(err, chunks.ErrNotFound) {
					return err
				}
				return ws.Drop(args[0])
			})
			if err == nil {
				a.result(fields{"table": args[0]}, "Dropped %s", args[0])
			}
			return err
		})
	}), a.tableNames)
}

func (a *app) renameCmd() *cobra.Command {
	var column string
	var cmd *cobra.Command
	cmd = a.command("rename TABLE [--column OLD] NEW", `Rename a table, or one of its columns.

No row is rewritten. Diff, blame and merges know a rename by the cells, so they follow
it as long as most of those stay as they are.

gcgen rename users people
gcgen rename people --column town city`, 2, 2, func(args []string) error {
		name, newName := args[0], args[1]
		ofColumn := cmd.Flags().Changed("column")
		return a.writing(func(r *repo.Repo) error {
			err := r.Update(a.ctx, repo.Head, func(ws *repo.WorkingSet) error {
				if ofColumn {
					return table.RenameColumn(ws, name, column, newName)
				}
				return table.Rename(ws, name, newName)
			})
			if err != nil {
				return err
			}
			if ofColumn {
				a.result(fields{"table": name, "renamed_columns": fields{column: newName}}, "Renamed column %s of %s to %s", column, name, newName)
			} else {
				a.result(fields{"table": newName, "renamed_from": name}, "Renamed %s to %s", name, newName)
			}
			return nil
		})
	})
	cmd.Flags().StringVar(&column, "column", "", "rename the column `OLD`, not the table")
	_ = cmd.RegisterFlagCompletionFunc("column", a.completeAlways(a.columnNames)) // The flag exists.
	return a.complete(cmd, a.tableNames)
}

type tableInfo struct {
	Name string `json:"name"`
	Rows int64  `json:"rows"`
	table.Schema
}

func (a *app) tablesCmd() *cobra.Command {
	var at revisionFlag
	cmd := a.command("tables", `List the tables, with their rows, keys and indexes.

gcgen tables
gcgen tables --at v1 --json`, 0, 0, func([]string) error {
		return a.reading(func(r *repo.Repo) error { return a.view(r, string(at), a.printTables) })
	})
	a.atFlag(cmd, &at)
	return cmd
}

func (a *app) printTables(ws *repo.WorkingSet) error {
	names, err := table.List(ws)
	infos := make([]tableInfo, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		err = withTable(names[i], func(t *table.Table) (err error) {
			infos[i] = tableInfo{Name: names[i], Schema: t.Schema()}
			infos[i].Rows, err = t.Count()
			return err
		})(ws)
	}
	if err != nil || a.printJSON(infos) || len(infos) == 0 {
		return err
	}
	rows := [][]string{{"TABLE", "ROWS", "COLUMNS", "KEY", "INDEXES"}}
	for _, t := range infos {
		rows = append(rows, []string{
			t.Name, humanize.Comma(t.Rows), fmt.Sprint(len(t.Columns)), strings.Join(t.Key, ","), strings.Join(t.Indexes, ","),
		})
	}
	a.printColumns(rows)
	return nil
}

func (a *app) indexCmd() *cobra.Command {
	var remove bool
	cmd := a.command("index TABLE COLUMN", `Index a column, or remove its index.

gcgen index users city
gcgen index -d users city`, 2, 2, func(args []string) error {
		return a.editTable(args[0], func(ws *repo.WorkingSet, t *table.Table) error {
			indexes := t.Schema().Indexes
			if !remove {
				indexes = append(indexes, args[1])
			} else if i := slices.IndexFunc(indexes, func(c string) bool { return strings.EqualFold(c, args[1]) }); i >= 0 {
				indexes = slices.Delete(indexes, i, i+1)
			} else {
				return fmt.Errorf("column %q of table %q has no index", args[1], args[0])
			}
			return table.SetIndexes(ws, args[0], indexes...)
		})
	})
	cmd.Flags().BoolVarP(&remove, "delete", "d", false, "remove the index")
	return a.complete(cmd, a.tableNames, a.columnNames)
}
