package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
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
			changes := []fields{}
			var rows [][]string
			err = a.compare(r, b.Head.String(), "", func(o *object) error {
				changes, rows = append(changes, fields{"table": o.name, "status": o.status}), append(rows, []string{"", o.status, o.name})
				return nil
			})
			status := fields{"branch": b.Name, "head": b.Head, "changes": changes}
			if !b.Merging.IsZero() {
				status["merging"] = b.Merging
			}
			if err != nil || a.printJSON(status) {
				return err
			}
			if a.printf("On branch %s, at %s", b.Name, b.Head.Short()); !b.Merging.IsZero() {
				a.printf("Merging %s: %s", b.Merging.Short(), pendingAdvice)
			}
			if a.printColumns(rows); len(rows) == 0 && b.Merging.IsZero() {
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

func (a *app) commitCmd() *cobra.Command {
	var message string
	cmd := a.command("commit -m MESSAGE", `Commit all of the working set.

It completes a pending merge, which has a message already.

gcgen commit -m "Add users"`, 0, 0, func([]string) error {
		if strings.TrimSpace(message) == "" {
			if message = ""; !a.merging() {
				return usagef("a commit needs a message: give one with -m")
			}
		}
		return a.writing(func(r *repo.Repo) error {
			id, err := r.Commit(a.ctx, repo.Head, message)
			if errors.Is(err, repo.ErrNoChanges) {
				a.result(fields{"committed": false}, "Nothing to commit")
				return nil
			} else if err != nil {
				return err
			}
			c, err := r.Resolve(a.ctx, id.String())
			a.result(fields{"committed": true, "id": id}, "Committed %s %s", id.Short(), firstLine(c.Message))
			return err
		})
	})
	cmd.Flags().StringVarP(&message, "message", "m", "", "what the commit is for, as `TEXT`")
	return cmd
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

func firstLine(message string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(message), "\n")
	return line
}

func (a *app) logCmd() *cobra.Command {
	most := uint(math.MaxUint)
	cmd := a.command("log [REV]", `List commits, newest first.

gcgen log
gcgen log main -n 5 --json`, 0, 1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error {
			array, printed := a.jsonArray(), uint(0)
			for c, err := range r.Log(a.ctx, arg(args, 0, repo.Head)) {
				if err != nil {
					return err
				} else if printed++; printed > most {
					break
				}
				switch {
				case a.json:
					array.add(c)
				case c.Expired:
					a.printf("%s  %s  (expired) %s", c.ID.Short(), timestamp(c.Time), firstLine(c.Message))
				default:
					a.printf("%s  %s  %s", c.ID.Short(), timestamp(c.Time), firstLine(c.Message))
				}
			}
			if a.json {
				array.end()
			}
			return nil
		})
	})
	cmd.Flags().UintVarP(&most, "max-count", "n", most, "list at most `N` commits")
	cmd.Flag("max-count").DefValue = "0" // so that help shows none
	return a.complete(cmd, a.revisionNames)
}

func (a *app) reflogCmd() *cobra.Command {
	return a.command("reflog", `List where branches have pointed, newest first.

A head that was deleted or reset can be branched from until it is collected.
'gcgen config gc.grace 24h' keeps such heads for a day.

gcgen reflog
gcgen branch rescued 3f9a1c2b7d40`, 0, 0, func([]string) error {
		return a.reading(func(r *repo.Repo) error {
			moves, err := r.Reflog(a.ctx)
			if err != nil || a.printJSON(moves) {
				return err
			}
			show := func(id chunks.Address) string {
				if id.IsZero() {
					return "-"
				}
				return id.Short()
			}
			rows := [][]string{{"TIME", "BRANCH", "ACTION", "FROM", "TO"}}
			for _, m := range moves {
				rows = append(rows, []string{timestamp(m.Time), m.Branch, m.Action, show(m.From), show(m.To)})
			}
			a.printColumns(rows)
			return nil
		})
	})
}

func (a *app) resetCmd() *cobra.Command {
	var hard bool
	cmd := a.command("reset --hard [REV]", `Discard uncommitted changes, and move the branch to a commit.

gcgen reset --hard
gcgen reset --hard HEAD~1`, 0, 1, func(args []string) error {
		if !hard {
			return usagef("reset discards uncommitted changes, so it needs --hard")
		}
		return a.writing(func(r *repo.Repo) error {
			if err := r.Reset(a.ctx, repo.Head, arg(args, 0, repo.Head)); err != nil {
				return err
			}
			return a.printHead(r)
		})
	})
	cmd.Flags().BoolVar(&hard, "hard", false, "discard uncommitted changes")
	return a.complete(cmd, a.revisionNames)
}

func (a *app) printHead(r *repo.Repo) error {
	head, err := r.Resolve(a.ctx, repo.Head)
	if err == nil {
		a.result(fields{"head": head.ID}, "Now at %s %s", head.ID.Short(), firstLine(head.Message))
	}
	return err
}
