package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (a *app) verifyCmd() *cobra.Command {
	var remote bool
	cmd := a.command("verify [--remote [NAME|URL]]", `Rehash every chunk, and check every reference.

It names each damaged file, and the branches and commits that are affected.

gcgen verify
gcgen verify --remote`, 0, 1, func(args []string) error {
		if remote {
			return a.open(a.options(), func(r *repo.Repo) error { return a.verifyRemote(r, arg(args, 0, "")) })
		}
		if len(args) > 0 {
			return usagef("only --remote takes an argument")
		}
		options := a.options()
		options.Store.Salvage = true
		return a.open(options, func(r *repo.Repo) error {
			report, err := r.Verify(a.ctx, store.VerifyOptions{Progress: a.bar.update})
			if err != nil {
				return err
			}
			if !a.printJSON(report) {
				a.printVerify(report)
			}
			for _, p := range report.Problems {
				if strings.HasSuffix(p.File, manifest.JournalSuffix) {
					return fmt.Errorf("the journal is %w", store.ErrDamagedJournal)
				}
			}
			if len(report.Problems) > 0 {
				return fmt.Errorf("the store is %w; 'gcgen repair' heals it from any other copy", chunks.ErrDamaged)
			}
			return nil
		})
	})
	cmd.Flags().BoolVar(&remote, "remote", false, "download and check all of the remote, in place of the store")
	return cmd
}

func (a *app) verifyRemote(r *repo.Repo, url string) error {
	report, err := r.VerifyOn(a.ctx, url, store.VerifyOptions{Progress: a.bar.update})
	if err != nil {
		return err
	}
	if !a.printJSON(report) {
		a.printVerify(report)
	}
	if len(report.Problems) > 0 {
		command := strings.TrimSpace("gcgen repair --remote " + url)
		return fmt.Errorf("the remote is %w; '%s' heals it from a store that has the data", chunks.ErrDamaged, command)
	}
	return nil
}

func (a *app) printVerify(report *repo.VerifyReport) {
	if len(report.Problems) == 0 {
		verdict := "all is sound"
		if report.Unchecked != "" || report.Unpinned {
			verdict = "the local files are sound"
		}
		a.printf("Verified %s in %s: %s", count(report.Chunks, "chunk"), size(report.Bytes), verdict)
		if report.RemoteBytes > 0 && report.Unchecked == "" {
			a.printf("The remote lists all that the store needs; its %s were not read", size(report.RemoteBytes))
		}
	}
	if report.Unchecked != "" {
		a.printf("Could not check that the remote has what the store has left to it: %s", report.Unchecked)
	}
	if report.Unpinned {
		a.printf("The remote lacks this store's pin, so a collection there could take its data; 'gcgen pull' sets it again")
	}
	for _, p := range report.Problems {
		if p.Faults > 1 {
			a.printf("%s (and %s)", p.Detail, count(p.Faults-1, "more fault"))
		} else {
			a.printf("%s", p.Detail)
		}
	}
	var commits []string
	for _, id := range report.Commits {
		commits = append(commits, id.Short())
	}
	printAffected := func(what string, names []string) {
		if len(names) > 0 {
			a.printf("Affected %s: %s", what, strings.Join(names, " "))
		}
	}
	printAffected("branches", report.Branches)
	printAffected("tags", report.Tags)
	printAffected("tracking refs", report.Tracking)
	printAffected("commits", commits)
	if report.Unlisted {
		a.printf("The list of branches is itself unreadable, so any of them may be affected")
	}
}

func (a *app) recoverCmd() *cobra.Command {
	return a.command("recover", `Go back to the last sound transaction of a damaged journal.

The transactions after the damage are lost to the store. The journal is kept in
the folder .gcgen/damaged. A store whose journal is sound is left as it is.

gcgen recover`, 0, 0, func([]string) error {
		dir, err := findStore()
		if err != nil {
			return err
		}
		recovery, err := store.Recover(a.ctx, dir)
		switch {
		case err != nil:
		case !recovery.Damaged:
			a.result(recovery, "The journal is sound, and nothing was changed")
		case recovery.SetAside == "":
			a.result(recovery, "The journal was missing; the store is back where it was when that journal began")
		default:
			a.result(recovery, "Kept %s of the journal, which is set aside as %s", count(recovery.Transactions, "transaction"), recovery.SetAside)
		}
		return err
	})
}
