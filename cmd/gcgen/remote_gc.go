package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (a *app) collectRemote(r *repo.Repo, url string, keep repo.Retention, options store.RemoteGCOptions) error {
	start := time.Now()
	report, err := r.GCOn(a.ctx, url, keep, options)
	if err != nil {
		return err
	}
	a.sayPeriod("the branches' commits", keep, start)
	if a.printJSON(report) {
		return nil
	}
	a.printCollected(report.URL, report.GCReport, report.Expired)
	a.printLogCut(keep, report.LogReport, report.DryRun)
	a.printUnscrubbed(report.VirtualBases)
	if report.Pinned > 0 {
		a.printf("Pins keep the data of %s; 'gcgen pins' lists them", count(report.Pinned, "older commit"))
	}
	if report.FilesDeleted > 0 {
		verb := "Deleted"
		if report.DryRun {
			verb = "Would delete"
		}
		a.printf("%s %s of %s", verb, count(report.FilesDeleted, "retired file"), size(report.BytesDeleted))
	}
	if report.FilesWaiting > 0 {
		a.printf("A collection after the grace deletes %s of %s", count(report.FilesWaiting, "retired file"), size(report.BytesWaiting))
	}
	return a.printExpiring(r, report.GCReport, report.Expired)
}

func (a *app) pinsCmd() *cobra.Command {
	var remove string
	cmd := a.command("pins [NAME|URL]", `List the pins on the remote, or remove one.

A pin keeps what an offloaded store has left to the remote, whatever is deleted
or expired there. Remove one only if its store is gone: 'gcgen gc --remote' may
then take that store's history.

gcgen pins
gcgen pins --remove format-1`, 0, 1, func(args []string) error {
		url := arg(args, 0, "")
		return a.open(a.options(), func(r *repo.Repo) error {
			if remove != "" {
				err := r.UnpinOn(a.ctx, url, remove)
				if err == nil {
					a.result(fields{"removed": remove}, "Removed the pin %s", remove)
				}
				return err
			}
			pins, err := r.PinsOn(a.ctx, url)
			if err != nil || a.printJSON(pins) {
				return err
			}
			var rows [][]string
			for _, pin := range pins {
				rows = append(rows, []string{pin.Name, pin.Store})
			}
			a.printColumns(rows)
			if len(rows) == 0 {
				a.printf("The remote has no pins")
			}
			return nil
		})
	})
	cmd.Flags().StringVar(&remove, "remove", "", "remove the pin `NAME`")
	return cmd
}
