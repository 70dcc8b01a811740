package main

import (
	"errors"
	"iter"
	"math"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// A formatFlag is the format of rows.
type formatFlag table.Format

func (f *formatFlag) String() string { return string(*f) }
func (f *formatFlag) Type() string   { return "FORMAT" }
func (f *formatFlag) Set(s string) error {
	switch table.Format(s) {
	case table.CSV, table.JSONL, table.Excel:
		*f = formatFlag(s)
		return nil
	}
	return errors.New("use csv, jsonl or excel")
}

// formatFlag adds --format to cmd, and returns a function that gives its value.
func (a *app) formatFlag(cmd *cobra.Command) func() table.Format {
	format := formatFlag(table.CSV)
	cmd.Flags().Var(&format, "format", "csv, jsonl or excel; --json means jsonl")
	_ = cmd.RegisterFlagCompletionFunc("format", // The flag exists.
		cobra.FixedCompletions([]string{"csv", "jsonl", "excel"}, cobra.ShellCompDirectiveNoFileComp))
	return func() table.Format {
		if a.json && !cmd.Flags().Changed("format") {
			return table.JSONL
		}
		return table.Format(format)
	}
}

func (a *app) exportCmd() *cobra.Command {
	var at revisionFlag
	var format func() table.Format
	var offset, limit int64
	cmd := a.command("export TABLE", `Print a table in key order.

The format csv is exact. The format excel is for opening in a spreadsheet: it has
a byte order mark, and keeps cells that look like formulas as text. --offset does
not read the rows that it skips, so the last page is as quick as the first.

gcgen export users > users.csv
gcgen export users --at HEAD~1 --format jsonl
gcgen export users --offset 5000 --limit 50`, 1, 1, func(args []string) error {
		if offset < 0 || limit < 0 {
			return usagef("--offset and --limit must not be negative")
		}
		export := func(t *table.Table) error {
			if offset == 0 && limit == math.MaxInt64 {
				return t.Export(a.rowOutput(), format())
			}
			return t.WriteRows(a.rowOutput(), format(), firstOf(t.RowsFrom(offset), limit))
		}
		options := a.options()
		options.ReadOnly, options.Store.CacheSize = true, 4<<20 // No leaf is read twice.
		return a.open(options, func(r *repo.Repo) error { return a.view(r, string(at), withTable(args[0], export)) })
	})
	a.atFlag(cmd, &at)
	format = a.formatFlag(cmd)
	cmd.Flags().Int64Var(&offset, "offset", 0, "skip the first `N` rows")
	cmd.Flags().Int64Var(&limit, "limit", math.MaxInt64, "print at most `N` rows")
	cmd.Flag("limit").DefValue = "0" // so that help shows none
	return a.complete(cmd, a.tableNames)
}

// firstOf yields the first n of a sequence, and asks it for no more.
func firstOf[T any, N int64 | uint](all iter.Seq2[T, error], n N) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if n == 0 {
			return
		}
		left := n
		for item, err := range all {
			left--
			if !yield(item, err) || left == 0 {
				return
			}
		}
	}
}
