package main

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) resetCmd() *cobra.Command {
	var hard, soft bool
	cmd := a.command("reset --hard|--soft [REV]", `Move the branch to a commit.

--hard discards the uncommitted changes. --soft keeps the working set as it is, so
all that differs from the commit is then uncommitted.

gcgen reset --hard
gcgen reset --hard HEAD~1
gcgen reset --soft HEAD~1`, 0, 1, func(args []string) error {
		if !hard && !soft {
			return usagef("reset needs --hard, which discards uncommitted changes, or --soft, which keeps them")
		}
		return a.writing(func(r *repo.Repo) error {
			before, err := r.Branch(a.ctx, repo.Head)
			if err != nil {
				return err
			}
			if soft {
				err = r.ResetSoft(a.ctx, unmoved(before), arg(args, 0, repo.Head))
			} else {
				err = r.Reset(a.ctx, repo.Head, arg(args, 0, repo.Head))
			}
			if err != nil {
				return err
			}
			if err := a.printHead(r); err != nil {
				return err
			}
			return a.printOldHead(r, before.Head)
		})
	})
	cmd.Flags().BoolVar(&hard, "hard", false, "discard uncommitted changes")
	cmd.Flags().BoolVar(&soft, "soft", false, "keep the working set")
	cmd.MarkFlagsMutuallyExclusive("hard", "soft")
	return a.complete(cmd, a.revisionNames)
}

func (a *app) restoreCmd() *cobra.Command {
	from := revisionFlag(repo.Head)
	cmd := a.command("restore TABLE", `Make one table what it is in a commit.

Its uncommitted changes are lost. The other tables and the branch stay as they are.

gcgen restore users
gcgen restore users --from v1`, 1, 1, func(args []string) error {
		return a.writing(func(r *repo.Repo) error {
			c, err := r.Resolve(a.ctx, string(from))
			if err != nil {
				return err
			}
			if err := r.Restore(a.ctx, repo.Head, args[0], c.ID.String()); err != nil {
				return err
			}
			a.result(fields{"table": args[0], "from": c.ID}, "Restored %s from %s", args[0], c.ID.Short())
			return nil
		})
	})
	cmd.Flags().Var(&from, "from", "the commit to take it from")
	_ = cmd.RegisterFlagCompletionFunc("from", a.completeAlways(a.revisionNames)) // The flag exists.
	return a.complete(cmd, a.committedTableNames)
}

// unmoved names a branch for a call that rewrites its log. The call then fails if someone else
// commits while this command waits for its turn.
func unmoved(b repo.Branch) string { return repo.IfAt(b.Name, b.Head) }

// printOldHead says when a head that has been left behind will be collected.
func (a *app) printOldHead(r *repo.Repo, old chunks.Address) error {
	now, errBranch := r.Branch(a.ctx, repo.Head)
	config, errConfig := r.Config(a.ctx)
	if err := cmp.Or(errBranch, errConfig); err != nil || now.Head == old || a.json {
		return err
	}
	when := "at the next collection; gc.grace would keep it longer"
	if grace := max(config.Grace, config.Retention.KeepFor); grace > 0 {
		when = "at the first collection after " + timestamp(time.Now().Add(grace))
	}
	a.printf("Unless a branch or tag leads to it, the old head %s goes %s", old.Short(), when)
	return nil
}

func (a *app) printHead(r *repo.Repo) error {
	head, err := r.Resolve(a.ctx, repo.Head)
	if err == nil {
		a.result(fields{"head": head.ID}, "Now at %s %s", head.ID.Short(), firstLine(head.Message))
	}
	return err
}
