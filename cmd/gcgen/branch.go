package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

type (
	creator func(r *repo.Repo, ctx context.Context, name, revision string) error
	deleter func(r *repo.Repo, ctx context.Context, name string) (chunks.Address, error)
)

// commitField names a ref's commit in JSON, as the lists of refs do.
var commitField = map[string]string{"branch": "head", "tag": "commit"}

func (a *app) createRef(what string, create creator, args []string) error {
	return a.writing(func(r *repo.Repo) error {
		c, err := r.Resolve(a.ctx, arg(args, 1, repo.Head))
		if err == nil {
			err = create(r, a.ctx, args[0], c.ID.String())
		}
		if err == nil {
			a.result(fields{"name": args[0], commitField[what]: c.ID}, "Created %s %s at %s", what, args[0], c.ID.Short())
		}
		return err
	})
}

func (a *app) deleteRef(what string, remove deleter, args []string) error {
	if len(args) != 1 {
		return usagef("name one %s to delete", what)
	}
	return a.writing(func(r *repo.Repo) error {
		id, err := remove(r, a.ctx, args[0])
		if err == nil {
			a.result(fields{"name": args[0], commitField[what]: id}, "Deleted %s %s, which was at %s", what, args[0], id)
		}
		return err
	})
}

func (a *app) branchCmd() *cobra.Command {
	var remove, force, move, remotes bool
	cmd := a.command("branch [NAME [REV]]", `List, create, rename or delete branches.

-d refuses a branch that has uncommitted changes, or commits that the current
branch lacks. -D deletes it all the same. -m with one name renames the current branch.

gcgen branch
gcgen branch fix HEAD~2
gcgen branch -m fix fix-cities
gcgen branch -d fix`, 0, 2, func(args []string) error {
		changes := force || remove || move || len(args) > 0
		switch {
		case remotes && changes:
			return usagef("--remotes only lists")
		case remotes:
			return a.reading(a.printTrackingRefs)
		case move:
			return a.renameBranch(args)
		case force:
			return a.deleteRef("branch", (*repo.Repo).DiscardBranch, args)
		case remove:
			return a.deleteRef("branch", (*repo.Repo).DeleteBranch, args)
		case len(args) > 0:
			return a.createRef("branch", (*repo.Repo).CreateBranch, args)
		}
		return a.reading(a.printBranches)
	})
	cmd.Flags().BoolVarP(&remove, "delete", "d", false, "delete a branch that is merged")
	cmd.Flags().BoolVarP(&force, "discard", "D", false, "delete a branch, whatever is lost")
	cmd.Flags().BoolVarP(&move, "move", "m", false, "rename a branch")
	cmd.MarkFlagsMutuallyExclusive("move", "delete")
	cmd.MarkFlagsMutuallyExclusive("move", "discard")
	cmd.Flags().BoolVarP(&remotes, "remotes", "r", false, "list the tracking refs")
	return a.complete(cmd, a.branchNames, a.revisionNames)
}

func (a *app) renameBranch(args []string) error {
	if len(args) == 0 {
		return usagef("usage: gcgen branch -m [OLD] NEW")
	}
	old, name := repo.Head, args[len(args)-1]
	if len(args) == 2 {
		old = args[0]
	}
	return a.writing(func(r *repo.Repo) error {
		b, err := r.Branch(a.ctx, old)
		if err != nil {
			return err
		}
		if err := r.RenameBranch(a.ctx, b.Name, name); err != nil {
			return err
		}
		a.result(fields{"name": name, "renamed_from": b.Name, "head": b.Head}, "Renamed branch %s to %s", b.Name, name)
		return nil
	})
}

type listedBranch struct {
	repo.Branch
	Tracking []repo.TrackingRef `json:"tracking,omitempty"`
}

func (a *app) printBranches(r *repo.Repo) error {
	branches, errBranches := r.Branches(a.ctx)
	refs, err := r.TrackingRefs(a.ctx, "")
	if errBranches != nil {
		return errBranches
	}
	if err != nil { // The list is needed most when something is damaged.
		a.noticef("cannot compare with the remotes: %v", err)
	}
	byBranch := map[string][]repo.TrackingRef{}
	for _, t := range refs {
		byBranch[t.Branch] = append(byBranch[t.Branch], t)
	}
	listed := make([]listedBranch, len(branches))
	var rows [][]string
	for i, b := range branches {
		listed[i] = listedBranch{b, byBranch[b.Name]}
		rows = append(rows, listed[i].row())
	}
	if !a.printJSON(listed) {
		a.printColumns(rows)
	}
	return nil
}

func (b listedBranch) row() []string {
	name := "  " + b.Name
	if b.Current {
		name = "* " + b.Name
	}
	var notes []string
	if !b.Merging.IsZero() {
		notes = append(notes, "merging "+b.Merging.Short())
	} else if b.Uncommitted {
		notes = append(notes, "uncommitted changes")
	}
	for _, t := range b.Tracking {
		if t.Head != b.Head {
			notes = append(notes, "["+trackingName(t)+": "+distance(t)+"]")
		}
	}
	return []string{name, b.Head.Short(), strings.Join(notes, " ")}
}

func (a *app) tagCmd() *cobra.Command {
	var remove bool
	cmd := a.command("tag [NAME [REV]]", `List, create or delete tags.

The data of a tagged commit never expires.

gcgen tag
gcgen tag v1
gcgen tag -d v1`, 0, 2, func(args []string) error {
		if remove {
			return a.deleteRef("tag", (*repo.Repo).DeleteTag, args)
		}
		if len(args) > 0 {
			return a.createRef("tag", (*repo.Repo).CreateTag, args)
		}
		return a.reading(func(r *repo.Repo) error {
			tags, err := r.Tags(a.ctx)
			if err != nil || a.printJSON(tags) {
				return err
			}
			var rows [][]string
			for _, t := range tags {
				rows = append(rows, []string{t.Name, t.Commit.Short()})
			}
			a.printColumns(rows)
			return nil
		})
	})
	cmd.Flags().BoolVarP(&remove, "delete", "d", false, "delete a tag")
	return a.complete(cmd, a.tagNames, a.revisionNames)
}
