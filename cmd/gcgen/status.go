package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) statusCmd() *cobra.Command {
	return a.command("status", `Show the current branch, and what has changed since its last commit.

gcgen status`, 0, 0, func([]string) error {
		return a.reading(func(r *repo.Repo) error {
			b, err := a.currentBranch(r)
			if err != nil {
				return err
			}
			tracking, err := r.TrackingRefs(a.ctx, b.Name)
			if err != nil {
				return err
			}
			changes := []fields{}
			var rows [][]string
			err = a.compare(r, b.Head.String(), "", "", func(o *object) error {
				changes = append(changes, o.withRenames(fields{"table": o.name, "status": o.status}))
				rows = append(rows, []string{"", o.status, o.title(), strings.Join(o.columnRenames(), ", ")})
				return nil
			})
			status := fields{"branch": b.Name, "head": b.Head, "changes": changes, "tracking": tracking}
			if !b.Merging.IsZero() {
				status["merging"] = b.Merging
			}
			if err != nil || a.printJSON(status) {
				return err
			}
			a.printf("On branch %s, at %s", b.Name, b.Head.Short())
			for _, t := range tracking {
				a.printf("Against %s: %s", trackingName(t), distance(t))
			}
			if !b.Merging.IsZero() {
				a.printf("Merging %s: %s", b.Merging.Short(), pendingAdvice)
			}
			a.printColumns(rows)
			if len(rows) == 0 && b.Merging.IsZero() {
				a.printf("Nothing to commit")
			}
			return nil
		})
	})
}

func (a *app) currentBranch(r *repo.Repo) (repo.Branch, error) {
	branches, err := r.Branches(a.ctx)
	if i := slices.IndexFunc(branches, func(b repo.Branch) bool { return b.Current }); i >= 0 {
		return branches[i], err
	}
	return repo.Branch{}, cmp.Or(err, fmt.Errorf("the current branch is %w", chunks.ErrNotFound))
}
