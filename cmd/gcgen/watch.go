package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) watchCmd() *cobra.Command {
	var most uint
	cmd := a.command("watch [BRANCH]", `Print the head of a branch, and then each new one as it comes.

It runs until it is interrupted. Heads that follow one another very quickly may be
passed over, but never the last. With --json, each line is one object.

gcgen watch
gcgen watch main --json
gcgen watch -n 2`, 0, 1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error {
			b, err := r.Branch(a.ctx, arg(args, 0, repo.Head))
			if err != nil {
				return err
			}
			for move, err := range firstOf(r.Watch(a.ctx, b.Name), most) {
				if a.ctx.Err() != nil {
					return nil // That is how a watch is meant to end.
				}
				if err != nil {
					return err
				}
				a.printMove(b.Name, move)
				if err := a.out.Flush(); err != nil {
					return err
				}
			}
			return nil
		})
	})
	maxCountFlag(cmd, &most)
	cmd.Flag("max-count").Usage = "stop after `N` lines"
	return a.complete(cmd, a.branchNames)
}

// A listedMove has the fields of the new head as the log has them.
type listedMove struct {
	Branch  string         `json:"branch"`
	From    chunks.Address `json:"from,omitzero"`
	Deleted bool           `json:"deleted,omitempty"`
	*repo.Commit
}

func (a *app) printMove(branch string, move repo.Move) {
	listed := listedMove{Branch: branch, From: move.From, Deleted: move.To.IsZero()}
	if !listed.Deleted {
		listed.Commit = &move.Commit
	}
	switch {
	case a.json:
		_, _ = fmt.Fprintf(a.out, "%s\n", encodeJSON(listed, ""))
	case listed.Deleted:
		a.printf("Branch %s has been deleted", branch)
	default:
		a.printf("%s", showCommit(move.Commit))
	}
}
