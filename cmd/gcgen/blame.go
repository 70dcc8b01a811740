package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

func (a *app) blameCmd() *cobra.Command {
	var at revisionFlag
	cmd := a.command("blame TABLE [KEY...]", `Show the commit that last changed each row.

It follows renamed tables and columns. To add or drop a column changes every row.
A ^ before a commit says that the answer is cut short there: the data before it has
expired, so the row may be older. For all changes of one row, use history.

gcgen blame users
gcgen blame users 7 --at v1 --json`, 1, -1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error {
			if err := a.printBlame(r, cmp.Or(string(at), repo.Head), args[0], args[1:]); err != nil || at != "" {
				return err
			}
			b, err := r.Branch(a.ctx, repo.Head)
			if b.Uncommitted {
				a.noticef("these are the rows of the last commit, without the uncommitted changes")
			}
			return err
		})
	})
	a.atFlag(cmd, &at)
	cmd.Flag("at").Usage = "go back from this commit, not from HEAD"
	return a.complete(cmd, a.committedTableNames)
}

func (a *app) printBlame(r *repo.Repo, revision, name string, key []string) error {
	array, cutShort := a.jsonArray(), 0
	for origin, err := range table.Blame(a.ctx, r, revision, name, key...) {
		if err != nil {
			return err
		}
		if origin.CutShort {
			cutShort++
		}
		if a.json {
			array.add(fields{"key": origin.Key, "row": cellsByColumn(&origin.Row), "commit": origin.Commit, "cut_short": origin.CutShort})
		} else {
			a.printf("%s", showOrigin(origin))
		}
	}
	if a.json {
		array.end()
	}
	if cutShort > 0 {
		a.noticef("the answer is cut short for %s: older data has expired", count(cutShort, "row"))
	}
	return nil
}

func showOrigin(origin table.Origin) string {
	line := " "
	if origin.CutShort {
		line = "^"
	}
	line += origin.Commit.ID.Short() + "  " + timestamp(origin.Commit.Time) + "  "
	if origin.Commit.Author != "" {
		line += "(" + origin.Commit.Author + ")  "
	}
	return line + showRow(&origin.Row)
}
