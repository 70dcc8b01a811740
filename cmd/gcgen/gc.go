package main

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (a *app) gcCmd() *cobra.Command {
	var options store.GCOptions
	var keep repo.Retention
	var period string
	cmd := a.command("gc", `Collect garbage, while others go on reading and writing.

What is committed moves to oldgen, what only working sets need stays in newgen,
and the rest of newgen is freed. The time follows what has changed. --oldgen also
frees what deleted branches and expired commits left in oldgen.

--keep-last and --keep-for expire the data of all other commits, for good. Heads,
tagged commits and merge bases keep theirs, and the log stays as it is. Either
flag takes the place of the whole stored retention, for this once. In a duration,
m is minutes: write months as days.

gcgen gc
gcgen gc --oldgen --max-unused 5
gcgen gc --keep-last 100 --keep-for 30d --dry-run`, 0, 0, func([]string) error {
		options.Progress = a.bar.update
		if options.MaxUnused > 0 && !options.Oldgen && keep == (repo.Retention{}) {
			a.noticef("--max-unused has no effect without --oldgen")
		}
		if !options.DryRun {
			if err := a.confirmMinutes(period); err != nil {
				return err
			}
		}
		open := a.options()
		open.ReadOnly = options.DryRun
		return a.open(open, func(r *repo.Repo) error { return a.collect(r, keep, options) })
	})
	flags := cmd.Flags()
	flags.BoolVar(&options.Oldgen, "oldgen", false, "collect oldgen too")
	flags.BoolVar(&options.Oldgen, "full", false, "the same as --oldgen")
	flags.BoolVar(&options.DryRun, "dry-run", false, "say what would happen, and change nothing")
	keepLastFlag(cmd, &keep.KeepLast, "keep the data of the last `N` commits of each branch; implies --oldgen")
	flags.Func("keep-for", "keep every state that a branch has had within `DURATION`, such as 30d; implies --oldgen", func(s string) (err error) {
		period = s
		if keep.KeepFor, err = parseDuration(s); err == nil && keep.KeepFor == 0 {
			err = errors.New("use a duration above zero, or --keep-last 1")
		}
		return err
	})
	flags.Func("max-unused", "leave oldgen files in which at most `PCT` percent are dead", func(s string) (err error) {
		options.MaxUnused, err = strconv.ParseFloat(strings.TrimSuffix(s, "%"), 64)
		if err != nil || !(options.MaxUnused >= 0 && options.MaxUnused <= 100) {
			return errors.New("use a percentage from 0 to 100")
		}
		return nil
	})
	flags.Func("rate", "copy at most `BYTES` a second, such as 20MiB", func(s string) error {
		rate, err := humanize.ParseBytes(s)
		if options.BytesPerSecond = int64(rate); err != nil || options.BytesPerSecond <= 0 {
			return errors.New("use a size such as 20MiB")
		}
		return nil
	})
	return cmd
}

// collect applies keep, or the stored retention if that is zero.
func (a *app) collect(r *repo.Repo, keep repo.Retention, options store.GCOptions) error {
	config, err := r.Config(a.ctx)
	if err != nil {
		return err
	}
	var report repo.GCReport
	start := time.Now()
	if keep == (repo.Retention{}) {
		keep = config.Retention
		report, err = r.GC(a.ctx, options)
	} else {
		report, err = r.Prune(a.ctx, keep, options)
	}
	if err != nil {
		return err
	}
	if report.Oldgen && keep.KeepFor > 0 {
		say := a.printf
		if a.json {
			say = a.noticef
		}
		say("Keeping every state of the last %s, since %s", inWords(keep.KeepFor), start.Add(-keep.KeepFor).Format(time.DateTime))
	}
	if a.printJSON(report) {
		return nil
	}
	return a.printGC(r, report)
}

func keepLastFlag(cmd *cobra.Command, n *int, usage string) {
	cmd.Flags().Func("keep-last", usage, func(s string) (err error) {
		if *n, err = strconv.Atoi(s); err != nil || *n < 1 {
			return errors.New("use a whole number from 1 up")
		}
		return nil
	})
}

func (a *app) printGC(r *repo.Repo, report repo.GCReport) error {
	what := "newgen"
	if report.Oldgen {
		what = "newgen and oldgen"
	}
	if report.DryRun {
		a.printf("Would collect %s (dry run, nothing was changed)", what)
	} else {
		a.printf("Collected %s in %s", what, max(report.Duration.Round(time.Millisecond), time.Millisecond))
	}
	var rows [][]string
	if len(report.Expired) > 0 {
		rows = append(rows, []string{"", "expired", count(len(report.Expired), "commit"), ""})
	}
	after := size(report.BytesAfter)
	if report.DryRun {
		after = "about " + after
	}
	a.printColumns(append(rows,
		[]string{"", "promoted", count(report.ChunksPromoted, "chunk"), size(report.BytesPromoted)},
		[]string{"", "kept", count(report.ChunksKept, "chunk"), size(report.BytesKept)},
		[]string{"", "freed", count(report.ChunksFreed, "chunk"), size(report.BytesFreed)},
	))
	a.printf("Size: %s -> %s", size(report.BytesBefore), after)

	const listed = 20
	for i := 0; report.DryRun && i < min(len(report.Expired), listed); i++ {
		c, err := r.Resolve(a.ctx, report.Expired[i].String())
		if err != nil {
			return err
		}
		a.printf("Would expire %s  %s  %s", c.ID.Short(), timestamp(c.Time), firstLine(c.Message))
	}
	if report.DryRun && len(report.Expired) > listed {
		a.printf("and %s; --json lists them all", count(len(report.Expired)-listed, "older commit"))
	}
	return nil
}
