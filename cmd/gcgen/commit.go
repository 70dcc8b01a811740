package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
)

func (a *app) commitCmd() *cobra.Command {
	var options repo.CommitOptions
	cmd := a.command("commit -m MESSAGE", `Commit all of the working set.

It completes a pending merge, which has a message already. --amend replaces the
last commit, and keeps its message, author and date unless you give others.

gcgen commit -m "Add users"
gcgen commit -m "Move Ada" --author "Grace <grace@example.com>" --date 2019-05-01
gcgen commit --amend -m "Add the first users"`, 0, 0, func([]string) error {
		if strings.TrimSpace(options.Message) == "" {
			options.Message = ""
			if !options.Amend && !a.merging() {
				return usagef("a commit needs a message: give one with -m")
			}
		}
		return a.writing(func(r *repo.Repo) error { return a.commit(r, options) })
	})
	commitFlags(cmd, &options)
	cmd.Flags().BoolVar(&options.Amend, "amend", false, "replace the last commit")
	cmd.Flags().BoolVar(&options.AllowEmpty, "allow-empty", false, "commit even if nothing has changed")
	return cmd
}

func commitFlags(cmd *cobra.Command, options *repo.CommitOptions) {
	cmd.Flags().StringVarP(&options.Message, "message", "m", "", "what the commit is for, as `TEXT`")
	authorFlag(cmd, &options.Author)
	dateFlag(cmd, &options.Time, "the commit's time (default: now)")
}

func (a *app) commit(r *repo.Repo, options repo.CommitOptions) error {
	branch := repo.Head
	var before repo.Branch
	if options.Amend {
		var err error
		before, err = r.Branch(a.ctx, repo.Head)
		if err != nil {
			return err
		}
		branch = unmoved(before)
	}
	id, err := r.CommitWith(a.ctx, branch, options)
	if errors.Is(err, repo.ErrNoChanges) {
		a.result(fields{"committed": false}, "Nothing to commit")
		return nil
	}
	if err != nil {
		return err
	}
	c, err := r.Resolve(a.ctx, id.String())
	if err != nil {
		return err
	}
	if options.Amend {
		a.result(fields{"committed": true, "id": id, "old_head": before.Head}, "Amended as %s %s", id.Short(), firstLine(c.Message))
		return a.printOldHead(r, before.Head)
	}
	a.result(fields{"committed": true, "id": id}, "Committed %s %s", id.Short(), firstLine(c.Message))
	return nil
}

// merging reports whether there is a store whose current branch has a pending merge.
func (a *app) merging() (pending bool) {
	_ = a.reading(func(r *repo.Repo) error {
		b, err := a.currentBranch(r)
		pending = !b.Merging.IsZero()
		return err
	})
	return pending
}
