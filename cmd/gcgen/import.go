package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

func (a *app) importCmd() *cobra.Command {
	var options table.ImportOptions
	var delimiter string
	cmd := a.command("import TABLE FILE", `Read CSV, JSON Lines or a JSON array of objects into a table.

A new table is created. Into an existing one the rows are added, or replace those
with their keys. The file may be in any order, and of any size. Its format,
encoding, delimiter and gzip are recognized. FILE - is standard input.

gcgen import users users.csv
gcgen import flights flights.csv.gz --key day,number --index carrier
gcgen import users new-emails.csv --partial
gcgen import users - --replace < users.csv`, 2, 2, func(args []string) (err error) {
		options.Delimiter, err = parseDelimiter(delimiter)
		if err != nil {
			return err
		}
		if options.Key != nil && len(options.Key) == 0 {
			return usagef("--key needs a column")
		}
		if options.Partial && options.Replace {
			return usagef("--partial keeps what the file lacks, and --replace drops it: give only one")
		}
		if options.Partial && options.Keyless {
			return usagef("--partial finds rows by their key, so it cannot go with --keyless")
		}
		options.Progress = a.bar.update
		a.noGC = a.noGC || options.DryRun
		return a.writing(func(r *repo.Repo) error { return a.importFile(r, args[0], args[1], options) })
	})
	flags := cmd.Flags()
	flags.StringSliceVar(&options.Key, "key", nil, "the `COLUMNS` that tell rows apart (default: the first)")
	flags.BoolVar(&options.Keyless, "keyless", false, "make a table without a key, which may hold equal rows")
	flags.StringSliceVar(&options.Indexes, "index", nil, "index a `COLUMN`, for get --by; may be repeated")
	flags.BoolVar(&options.Replace, "replace", false, "make the table equal to the file, columns and all")
	flags.BoolVar(&options.Partial, "partial", false, "set only the columns that the file has, and keep the other cells")
	flags.BoolVar(&options.DryRun, "dry-run", false, "report what would change, and change nothing")
	flags.StringVar(&options.Encoding, "encoding", "", "the file's encoding by `NAME`, such as windows-1251")
	flags.StringVar(&delimiter, "delimiter", "", "the `CHARACTER` between cells, or tab")
	cmd.MarkFlagsMutuallyExclusive("key", "keyless")
	return a.complete(cmd, a.tableNames, nil)
}

// flagNames puts the advice of a notice in the words of the command line.
var flagNames = strings.NewReplacer("; name the delimiter", "; use --delimiter", "; name its encoding", "; use --encoding")

func parseDelimiter(s string) (rune, error) {
	named := map[string]rune{"": 0, "tab": '\t', `\t`: '\t', "comma": ',', "semicolon": ';', "bar": '|', "space": ' '}
	if r, ok := named[strings.ToLower(s)]; ok {
		return r, nil
	}
	if len(s) != 1 || strings.Contains("\"\r\n", s) {
		return 0, usagef("--delimiter takes one ASCII character other than a quote, or tab")
	}
	return rune(s[0]), nil
}

func (a *app) importFile(r *repo.Repo, name, path string, options table.ImportOptions) (err error) {
	file := os.Stdin
	if path == "-" {
		path = "standard input"
	} else if file, err = os.Open(path); err != nil {
		return err
	}
	defer file.Close()
	var in io.Reader = file
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return errors.New(path + " is a folder, not a file")
	} else if err == nil && !info.Mode().IsRegular() {
		in = a.cancellable(file)
	}

	report, err := table.Import(a.ctx, r, repo.Head, name, in, options)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, notice := range report.Notices {
		a.noticef("%s: %s", path, flagNames.Replace(notice))
	}
	verb := "Imported"
	if options.DryRun {
		verb = "Would import"
	}
	a.result(report, "%s %s into %s: %s added, %s changed, %s removed", verb, count(report.Rows, "row"), name,
		humanize.Comma(report.Added), humanize.Comma(report.Changed), humanize.Comma(report.Removed))
	return nil
}

// cancellable returns a reader that does not outwait Ctrl-C on a silent pipe.
func (a *app) cancellable(in io.Reader) io.Reader {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, in)
		if a.ctx.Err() != nil {
			err = context.Cause(a.ctx) // The same Ctrl-C may have cut the input short.
		}
		w.CloseWithError(err)
	}()
	context.AfterFunc(a.ctx, func() { w.CloseWithError(context.Cause(a.ctx)) })
	return r
}
