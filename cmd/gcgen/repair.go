package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
)

var errStillLost = errors.New("some data is still lost; name another copy with --from, import the data again, or delete what is affected")

var errMadeDo = errors.New("what was made again may lack branches, tags or uncommitted changes, and no later repair brings those back: pull from another copy, or go on with that copy")

// holdsWork reports whether a part that a repair has made again is more than a note.
func holdsWork(part string) bool {
	return part == "branches and tags" || part == "working sets and settings"
}

func (a *app) repairCmd() *cobra.Command {
	options := repo.RepairOptions{Progress: a.bar.update}
	var remote bool
	cmd := a.command("repair [--remote [NAME|URL]]", `Heal damaged or missing table files from any other copy.

It keeps every record that still reads, and corrects single wrong bytes. The rest
comes from SOURCE and from the store's remote. SOURCE is a remote, a snapshot
file, or the folder of another store. Others may read and write meanwhile.

What has no copy is named. Import it again, or delete the branches and tags that
need it, or expire the commits with 'gcgen gc --keep-last'.

gcgen repair
gcgen repair --from ../laptop
gcgen repair --remote`, 0, 1, func(args []string) error {
		if len(args) > 0 && !remote {
			return usagef("only --remote takes an argument; name a source with --from")
		}
		repair := func(r *repo.Repo) (*repo.RepairReport, error) {
			if remote {
				return r.RepairOn(a.ctx, arg(args, 0, ""), options)
			}
			return r.Repair(a.ctx, options)
		}
		opening := a.options()
		opening.Store.Salvage = !remote
		return a.open(opening, func(r *repo.Repo) error {
			report, err := repair(r)
			if err != nil {
				return err
			}
			if !a.printJSON(report) {
				a.printRepair(report)
			}
			lost := report.Lost
			needsNone := len(lost.Branches)+len(lost.Tags)+len(lost.Tracking) == 0 && !lost.Unlisted
			if len(lost.Problems) > 0 && needsNone && lost.RemoteBytes > 0 {
				return errors.New("no branch or tag is affected, but the remote is damaged; 'gcgen repair --remote' heals it")
			}
			if len(lost.Problems) > 0 {
				return errStillLost
			}
			if !remote && slices.ContainsFunc(report.Rebuilt, holdsWork) {
				return errMadeDo
			}
			if report.ChunksLeft > 0 {
				return fmt.Errorf("the store still needs its remote for %s and what lies below; name another copy with --from", count(report.ChunksLeft, "chunk"))
			}
			return nil
		})
	})
	cmd.Flags().StringVar(&options.From, "from", "", "take copies from `SOURCE` first")
	cmd.Flags().BoolVar(&remote, "remote", false, "heal the remote from the store, having downloaded all of it")
	return cmd
}

func (a *app) printRepair(report *repo.RepairReport) {
	if len(report.Files) > 0 {
		a.printf("Replaced %s", strings.Join(report.Files, ", "))
	}
	if report.BytesCorrected > 0 {
		a.printf("Corrected %s", count(report.BytesCorrected, "wrong byte"))
	}
	if report.ChunksRestored > 0 {
		a.printf("Restored %s from other copies", count(report.ChunksRestored, "chunk"))
	}
	if report.Unreached != "" {
		a.printf("Could not ask the remote: %s", report.Unreached)
	}
	for _, name := range report.Rebuilt {
		a.printf("Lost, and made again from what is left: the %s", name)
	}
	if len(report.Found) > 0 {
		a.printf("What the loss has cut off is now on the branches %s", strings.Join(report.Found, " "))
	}
	for _, path := range report.SetAside {
		a.printf("The damaged file is kept as %s", path)
	}
	a.printVerify(report.Lost)
}
