package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
)

func (a *app) revertCmd() *cobra.Command {
	return a.pickCmd("revert REV", `Undo a commit by a new one on the current branch.

What REV changed, compared with its first parent, is changed back. Where a later
commit has changed the same cell, the conflicts are listed as for merge, and nothing
is changed. --ours keeps the later value, and --theirs takes the one before REV.

gcgen revert HEAD
gcgen revert 3f9a1c2b7d40 --theirs
gcgen revert HEAD~2 --no-commit`, "Reverted", (*repo.Repo).Revert)
}

func (a *app) cherryPickCmd() *cobra.Command {
	cmd := a.pickCmd("cherry-pick REV", `Repeat one commit on the current branch.

What REV changed, compared with its first parent, is committed here with its message
and author. Conflicts are listed as for merge, and nothing is changed. --ours keeps
the branch's value, and --theirs takes that of REV.

gcgen cherry-pick fix
gcgen cherry-pick fix~2 --theirs
gcgen cherry-pick fix --no-commit`, "Picked", (*repo.Repo).CherryPick)
	cmd.Flag("author").Usage = "the commit's author, by `NAME` (default: that of REV)"
	return cmd
}

type picker func(r *repo.Repo, ctx context.Context, branch, revision string, options repo.MergeOptions) (repo.MergeReport, error)

func (a *app) pickCmd(use, help, verb string, pick picker) *cobra.Command {
	var options func() repo.MergeOptions
	cmd := a.command(use, help, 1, 1, func(args []string) error {
		return a.writing(func(r *repo.Repo) error {
			report, err := pick(r, a.ctx, repo.Head, args[0], options())
			return a.printPick(verb, report, err)
		})
	})
	options = mergeFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("message", "no-commit") // Unlike a pending merge, plain changes keep no message.
	return a.complete(cmd, a.revisionNames)
}

// printPick is printMerge for changes that come without their history.
func (a *app) printPick(verb string, report repo.MergeReport, err error) error {
	if errors.Is(err, repo.ErrNoChanges) {
		report.UpToDate, err = true, nil
	}
	switch {
	case err != nil, a.json:
		return a.printMerge(report, err)
	case report.UpToDate:
		a.printSettled(report)
		a.printf("Nothing to commit: the branch would stay as it is")
	case report.Pending:
		a.printSettled(report)
		a.printf("%s in the working set: 'gcgen commit -m MESSAGE' keeps that, and 'gcgen reset --hard' gives it up", verb)
	default:
		a.printCommitted(verb, report)
	}
	return nil
}
