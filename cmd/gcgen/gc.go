package main

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (a *app) gcCmd() *cobra.Command {
	var options store.GCOptions
	var keep repo.Retention
	var periods []string
	var remote bool
	var there store.RemoteGCOptions
	cmd := a.command("gc [--remote [NAME|URL]]", `Collect garbage, while others go on reading and writing.

What is committed moves to oldgen, what only working sets need stays in newgen,
and the rest of newgen is freed. The time follows what has changed. --oldgen also
frees what deleted branches and expired commits left in oldgen.

--keep-last and --keep-for expire the data of all other commits, for good. Heads,
tagged commits and merge bases keep theirs. --max-size expires the oldest commits
until the store fits. --keep-log cuts the log too, but not where commits have
their data or branches differ. Any of the four takes the place of the whole
stored retention, for this once. In a duration, m is minutes: write months as days.

--scrub leaves no trace of the data that is gone, such as that of 'gcgen expire'.

Old versions are packed together as files are merged. --repack does that to every
file now, with the best compression.

--remote collects the remote in place of the store, and applies only the flags'
retention. There --keep-for goes by the times of commits, and keeps no deleted
branch. A file that it retires is deleted by a collection after the grace.

gcgen gc
gcgen gc --oldgen --max-unused 5
gcgen gc --keep-last 100 --keep-for 30d --dry-run
gcgen gc --keep-last 100 --keep-log 1000
gcgen gc --max-size 2GiB --dry-run
gcgen gc --remote --keep-for 90d`, 0, 1, func(args []string) error {
		if len(args) > 0 && !remote {
			return usagef("only --remote takes an argument")
		}
		options.Progress = a.bar.update
		strayGrace := !remote && there.Grace != 0
		onlyLocal := options.BytesPerSecond != 0 || keep.MaxSize != 0
		if strayGrace || remote && onlyLocal {
			return usagef("--grace is only for --remote, and --rate and --max-size only for the store")
		}
		if options.Scrub && options.MaxUnused > 0 {
			return usagef("--scrub leaves nothing unused, so it takes no --max-unused")
		}
		if options.MaxUnused > 0 && !options.Oldgen && !remote && keep == (repo.Retention{}) {
			a.noticef("--max-unused has no effect without --oldgen")
		}
		for i := 0; i < len(periods) && !options.DryRun; i++ {
			if err := a.confirmMinutes(periods[i]); err != nil {
				return err
			}
		}
		open := a.options()
		there.DryRun, there.Scrub, there.Progress = options.DryRun, options.Scrub, options.Progress
		there.Repack = options.Repack
		if remote {
			return a.open(open, func(r *repo.Repo) error { return a.collectRemote(r, arg(args, 0, ""), keep, there) })
		}
		open.ReadOnly = options.DryRun
		return a.open(open, func(r *repo.Repo) error { return a.collect(r, keep, options) })
	})
	flags := cmd.Flags()
	flags.BoolVar(&options.Oldgen, "oldgen", false, "collect oldgen too")
	flags.BoolVar(&options.Oldgen, "full", false, "the same as --oldgen")
	flags.BoolVar(&remote, "remote", false, "collect the remote")
	flags.Func("grace", "with --remote, delete a file `DURATION` after it was retired (default 7d, or 0 with --scrub)", func(s string) error {
		grace, err := parseDuration(s)
		there.Grace = cmp.Or(grace, store.NoGrace)
		return err
	})
	flags.BoolVar(&options.DryRun, "dry-run", false, "say what would happen, and change nothing")
	keepLastFlag(cmd, &keep.KeepLast, "keep the data of the last `N` commits of each branch; implies --oldgen")
	flags.Func("keep-for", "keep every state that a branch has had within `DURATION`, such as 30d; implies --oldgen", func(s string) (err error) {
		periods = append(periods, s)
		keep.KeepFor, err = parseDuration(s)
		if err == nil && keep.KeepFor == 0 {
			err = errors.New("use a duration above zero, or --keep-last 1")
		}
		return err
	})
	flags.Func("keep-log", "end the log after `N|DURATION`, a count of commits or a period; implies --oldgen", func(s string) error {
		periods = append(periods, s)
		err := setKeepLog(&keep, s)
		if err == nil && keep.KeepLog == 0 && keep.KeepLogFor == 0 {
			err = errors.New("use a count or a duration above zero")
		}
		return err
	})
	flags.Func("max-size", "expire the oldest commits until the store fits in `BYTES`, such as 2GiB; implies --oldgen", func(s string) (err error) {
		keep.MaxSize, err = parseSize(s)
		return err
	})
	flags.BoolVar(&options.Scrub, "scrub", false, "leave no trace of data that is gone; implies --oldgen")
	flags.BoolVar(&options.Repack, "repack", false, "rewrite every file with the best compression; implies --oldgen")
	flags.Func("max-unused", "leave files in which at most `PCT` percent are dead (default 0, or 5 with --remote)", func(s string) (err error) {
		options.MaxUnused, err = strconv.ParseFloat(strings.TrimSuffix(s, "%"), 64)
		if err != nil || !(options.MaxUnused >= 0 && options.MaxUnused <= 100) {
			return errors.New("use a percentage from 0 to 100")
		}
		there.MaxUnused = cmp.Or(options.MaxUnused, -1)
		return nil
	})
	flags.Func("rate", "copy at most `BYTES` a second, such as 20MiB", func(s string) (err error) {
		options.BytesPerSecond, err = parseSize(s)
		return err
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
	what := "newgen"
	if report.Oldgen {
		what = "newgen and oldgen"
		a.sayPeriod("every state", keep, start)
	}
	if a.printJSON(report) {
		return nil
	}
	a.printCollected(what, report.GCReport, report.Expired)
	if report.Oldgen {
		a.printLogCut(keep, report.LogReport, report.DryRun)
	}
	if report.OverBudget > 0 {
		a.printf("%s", overBudget(report, keep))
	}
	a.printUnscrubbed(report.VirtualBases)
	mayShrink := report.DryRun && keep.MaxSize > 0 && report.BytesPromoted > keep.MaxSize/100
	if mayShrink && len(report.Expired) > 0 {
		a.printf("Fewer may expire, since new data shrinks when it is collected: run 'gcgen gc' first for a closer figure")
	} else if report.DryRun && keep.MaxSize > 0 && len(report.Expired) > 0 {
		a.printf("More or fewer may expire, since versions that are packed together share their bytes")
	}
	return a.printExpiring(r, report.GCReport, report.Expired)
}

func (a *app) sayPeriod(what string, keep repo.Retention, now time.Time) {
	say := a.printf
	if a.json {
		say = a.noticef
	}
	if keep.KeepFor > 0 {
		say("Keeping %s of the last %s, since %s", what, inWords(keep.KeepFor), now.Add(-keep.KeepFor).Format(time.DateTime))
	}
}

func keepLastFlag(cmd *cobra.Command, n *int, usage string) {
	cmd.Flags().Func("keep-last", usage, func(s string) (err error) {
		*n, err = strconv.Atoi(s)
		if err != nil || *n < 1 {
			return errors.New("use a whole number from 1 up")
		}
		return nil
	})
}
