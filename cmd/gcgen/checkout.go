package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) checkoutCmd() *cobra.Command {
	var create, carry bool
	cmd := a.command("checkout [-b] NAME [REV]", `Switch to a branch.

Each branch has its own working set, so uncommitted changes stay where they are.
--carry takes them along to a new branch. If that begins at another commit they are
merged into its rows, and a conflict changes nothing.

gcgen checkout main
gcgen checkout -b experiment --carry
gcgen checkout -b fix v1`, 1, 2, func(args []string) error {
		if len(args) > 1 && !create {
			return usagef("only -b takes a revision")
		}
		if carry && !create {
			return usagef("--carry needs -b")
		}
		return a.writing(func(r *repo.Repo) error {
			name, revision := args[0], arg(args, 1, repo.Head)
			if carry {
				return a.carry(r, name, revision)
			}
			if create {
				if err := r.CreateBranch(a.ctx, name, revision); err != nil {
					return err
				}
			}
			return a.checkout(r, name)
		})
	})
	cmd.Flags().BoolVarP(&create, "create", "b", false, "create the branch first")
	cmd.Flags().BoolVar(&carry, "carry", false, "move the uncommitted changes to the new branch")
	return a.complete(cmd, a.branchNames, a.revisionNames)
}

func (a *app) checkout(r *repo.Repo, name string) error {
	before, err := r.Branches(a.ctx)
	if err != nil {
		return err
	}
	err = r.Checkout(a.ctx, name)
	if errors.Is(err, chunks.ErrNotFound) {
		return errors.New(err.Error() + "; 'gcgen checkout -b NAME [REV]' makes one")
	}
	if err != nil {
		return err
	}
	for _, b := range before {
		if b.Current && b.Uncommitted && b.Name != name {
			a.noticef("the uncommitted changes stay on branch %s", b.Name)
		}
	}
	a.result(fields{"branch": name}, "On branch %s", name)
	return nil
}

func (a *app) carry(r *repo.Repo, name, revision string) error {
	report, err := r.Carry(a.ctx, repo.Head, name, revision)
	if err != nil {
		return a.printMerge(report, err)
	}
	result := fields{"branch": name, "carried": report.Pending}
	if report.Pending {
		a.result(result, "On branch %s, with the uncommitted changes", name)
	} else {
		a.result(result, "On branch %s", name)
	}
	return nil
}
