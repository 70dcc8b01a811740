package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

func (a *app) printCollected(what string, report store.GCReport, expired []chunks.Address) {
	if report.DryRun {
		a.printf("Would collect %s (dry run, nothing was changed)", what)
	} else {
		a.printf("Collected %s in %s", what, max(report.Duration.Round(time.Millisecond), time.Millisecond))
	}
	var rows [][]string
	if len(expired) > 0 {
		rows = append(rows, []string{"", "expired", count(len(expired), "commit"), ""})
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
}

// printExpiring lists the commits that a dry run would expire.
func (a *app) printExpiring(r *repo.Repo, report store.GCReport, expired []chunks.Address) error {
	const listed = 20
	for i := 0; report.DryRun && i < min(len(expired), listed); i++ {
		c, err := r.Resolve(a.ctx, expired[i].String())
		if errors.Is(err, chunks.ErrNotFound) {
			a.printf("Would expire %s, which has not been pulled", expired[i].Short())
			continue
		}
		if err != nil {
			return err
		}
		a.printf("Would expire %s  %s  %s", c.ID.Short(), timestamp(c.Time), firstLine(c.Message))
	}
	if report.DryRun && len(expired) > listed {
		a.printf("and %s; --json lists them all", count(len(expired)-listed, "older commit"))
	}
	return nil
}

// printLogCut says where the log ends now, and why not earlier.
func (a *app) printLogCut(keep repo.Retention, report repo.LogReport, dryRun bool) {
	if len(report.Horizons) > 0 {
		verb := "now ends"
		if dryRun {
			verb = "would end"
		}
		a.printf("The log %s at %s", verb, report.Horizons[0].Short())
	}
	cutsLog := keep.KeepLog > 0 || keep.KeepLogFor > 0
	expires := keep.KeepLast > 0 || keep.KeepFor > 0 || keep.MaxSize > 0
	switch {
	case report.LogHeldBy != "":
		a.printf("%s holds the log back, since a merge with it needs that: bring it up to date, or delete it", report.LogHeldBy)
	case cutsLog && !expires && len(report.Horizons) == 0:
		a.printf("The log is not cut where commits have their data: add --keep-last or --keep-for")
	}
}

func (a *app) printUnscrubbed(virtualBases int) {
	if virtualBases > 0 {
		a.printf("Merges need %s, which may have values of expired commits: merge the branches that have merged each other, and scrub again", count(virtualBases, "virtual base"))
	}
}

func overBudget(report repo.GCReport, keep repo.Retention) string {
	text := fmt.Sprintf("The store is %s over its budget of %s: heads, tags, merge bases and working sets never expire", size(report.OverBudget), size(keep.MaxSize))
	if keep.KeepLog == 0 && keep.KeepLogFor == 0 {
		text += ", and the log stays without keep-log"
	}
	return text
}
