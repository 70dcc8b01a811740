package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
)

func (a *app) squashCmd() *cobra.Command {
	var options repo.CommitOptions
	cmd := a.command("squash REV -m MESSAGE", `Make one commit of all since a revision.

REV stays, and becomes the parent. The rows stay as they are. 'gcgen gc --oldgen'
then frees the versions in between, unless another branch or a tag leads to them.

gcgen squash HEAD~3 -m "Add users"
gcgen squash v1 -m "All since v1"`, 1, 1, func(args []string) error {
		if strings.TrimSpace(options.Message) == "" {
			return usagef("a squash needs a message: give one with -m")
		}
		return a.writing(func(r *repo.Repo) error {
			before, err := r.Branch(a.ctx, repo.Head)
			if err != nil {
				return err
			}
			id, err := r.Squash(a.ctx, unmoved(before), args[0], options)
			if errors.Is(err, repo.ErrNoChanges) {
				a.result(fields{"committed": false}, "Nothing to squash")
				return nil
			}
			if err != nil {
				return err
			}
			a.result(fields{"committed": true, "id": id, "old_head": before.Head}, "Squashed as %s %s", id.Short(), firstLine(options.Message))
			return a.printOldHead(r, before.Head)
		})
	})
	commitFlags(cmd, &options)
	return a.complete(cmd, a.revisionNames)
}

func (a *app) rebaseCmd() *cobra.Command {
	var prefer func() repo.Side
	cmd := a.command("rebase REV", `Repeat the current branch's own commits on top of a revision.

They keep their messages, authors and dates. Merges are left out, and so are commits
whose changes REV has already. If one is in conflict, its conflicts are listed and
nothing is changed. As in git, ours is REV, and theirs the commit that is repeated.

gcgen rebase main
gcgen rebase origin/main --theirs`, 1, 1, func(args []string) error {
		return a.writing(func(r *repo.Repo) error {
			before, err := r.Branch(a.ctx, repo.Head)
			if err != nil {
				return err
			}
			report, err := r.Rebase(a.ctx, unmoved(before), args[0], repo.MergeOptions{Prefer: prefer()})
			return a.printRebase(r, before, report, err)
		})
	})
	prefer = preferFlags(cmd, "REV", "the commits that are repeated")
	return a.complete(cmd, a.revisionNames)
}

func (a *app) printRebase(r *repo.Repo, before repo.Branch, report repo.RebaseReport, err error) error {
	if err != nil && !errors.Is(err, repo.ErrConflict) {
		return err
	}
	if a.json {
		result := mergeFields(report.MergeReport)
		result["old_head"] = before.Head
		result["replayed"] = report.Replayed
		result["skipped"] = report.Skipped
		result["cut_short"] = report.CutShort
		if err != nil {
			result["stopped"] = report.Stopped
		}
		a.printJSON(result)
		return err
	}
	if err != nil || report.UpToDate || report.FastForward {
		return a.printMerge(report.MergeReport, err)
	}
	a.printSettled(report.MergeReport)
	a.printf("Rebased as %s: %s repeated, %d left out", report.Head.Short(), count(report.Replayed, "commit"), report.Skipped)
	if report.CutShort {
		a.noticef("some commits on the other side have expired: a change that was picked and then undone there has come back, if there was one")
	}
	return a.printOldHead(r, before.Head)
}
