package main

import (
	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) reflogCmd() *cobra.Command {
	return a.command("reflog", `List where branches have pointed, newest first.

A head that was deleted, reset or rewritten can be branched from until it is collected.
'gcgen config gc.grace 24h' keeps such heads for a day.

gcgen reflog
gcgen branch rescued 3f9a1c2b7d40`, 0, 0, func([]string) error {
		return a.reading(func(r *repo.Repo) error {
			moves, err := r.Reflog(a.ctx)
			if err != nil || a.printJSON(moves) {
				return err
			}
			anyGone := false
			show := func(id chunks.Address, gone bool) string {
				if id.IsZero() {
					return "-"
				}
				if gone {
					anyGone = true
					return id.Short() + " (gone)"
				}
				return id.Short()
			}
			rows := [][]string{{"TIME", "BRANCH", "ACTION", "FROM", "TO"}}
			for _, m := range moves {
				rows = append(rows, []string{timestamp(m.Time), m.Branch, m.Action, show(m.From, m.FromGone), show(m.To, m.ToGone)})
			}
			a.printColumns(rows)
			if anyGone {
				a.printf("A commit that is gone has been collected; 'gcgen config gc.grace 24h' keeps such heads for a day")
			}
			return nil
		})
	})
}
