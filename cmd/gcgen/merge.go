package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

// preferFlags adds --ours and --theirs to cmd, and returns a function that gives the side they name.
func preferFlags(cmd *cobra.Command, oursIs, theirsIs string) func() repo.Side {
	ours := cmd.Flags().Bool("ours", false, "settle conflicts for "+oursIs)
	theirs := cmd.Flags().Bool("theirs", false, "settle conflicts for "+theirsIs)
	cmd.MarkFlagsMutuallyExclusive("ours", "theirs")
	return func() repo.Side {
		switch {
		case *ours:
			return repo.Ours
		case *theirs:
			return repo.Theirs
		}
		return repo.Neither
	}
}

// mergeFlags adds the flags of a merge to cmd, and returns a function that gives
// their values.
func mergeFlags(cmd *cobra.Command) func() repo.MergeOptions {
	prefer := preferFlags(cmd, "the current branch", "the other side")
	message := cmd.Flags().StringP("message", "m", "", "the new commit's message, as `TEXT`")
	noCommit := cmd.Flags().Bool("no-commit", false, "leave the result in the working set, to edit and then commit")
	var author string
	authorFlag(cmd, &author)
	var date time.Time
	dateFlag(cmd, &date, "the new commit's time (default: now)")
	// The later commit names its own.
	cmd.MarkFlagsMutuallyExclusive("author", "no-commit")
	cmd.MarkFlagsMutuallyExclusive("date", "no-commit")
	return func() repo.MergeOptions {
		options := repo.MergeOptions{Author: author, Time: date, Prefer: prefer(), NoCommit: *noCommit}
		if strings.TrimSpace(*message) != "" {
			options.Message = *message
		}
		return options
	}
}

// symmetricMergeFlags is mergeFlags for the commands that make merge commits.
func symmetricMergeFlags(cmd *cobra.Command) func() repo.MergeOptions {
	others := mergeFlags(cmd)
	symmetric := cmd.Flags().Bool("symmetric", false, "make the commit that the other side would make; --theirs is then the later head")
	for _, flag := range []string{"message", "author", "date", "no-commit"} {
		cmd.MarkFlagsMutuallyExclusive("symmetric", flag)
	}
	return func() repo.MergeOptions {
		options := others()
		options.Symmetric = *symmetric
		return options
	}
}

func (a *app) mergeCmd() *cobra.Command {
	var options func() repo.MergeOptions
	var abort, squash bool
	cmd := a.command("merge REV", `Merge a revision into the current branch.

Tables are merged cell by cell, with their columns matched by name. A column that
keeps most of its cells under a new name was renamed. If both sides changed a cell,
the conflicts are listed and nothing is changed. The working set must be committed first.

To settle conflicts one by one, give --no-commit with --ours or --theirs. It lists
what it settled. Edit the working set, and then commit, or give up with --abort.

--squash takes the changes and not their history. With -m it makes one plain commit.
Without, it leaves them in the working set.

gcgen merge fix
gcgen merge fix --squash -m "Fix the cities"
gcgen merge fix --theirs
gcgen merge fix --no-commit --ours
gcgen merge laptop/main --symmetric --theirs
gcgen merge --abort`, 0, 1, func(args []string) error {
		if abort == (len(args) == 1) {
			return usagef("usage: gcgen merge REV, or gcgen merge --abort")
		}
		if squash {
			return a.squashMerge(args[0], options())
		}
		return a.writing(func(r *repo.Repo) error {
			if abort {
				return a.abortMerge(r)
			}
			return a.printMerge(r.Merge(a.ctx, repo.Head, args[0], options()))
		})
	})
	options = symmetricMergeFlags(cmd)
	cmd.Flags().BoolVar(&abort, "abort", false, "give up a pending merge, and all edits since")
	cmd.Flags().BoolVar(&squash, "squash", false, "take the changes without their commits")
	cmd.MarkFlagsMutuallyExclusive("squash", "symmetric")
	for _, flag := range []string{"ours", "theirs", "message", "author", "date", "no-commit", "symmetric", "squash"} {
		cmd.MarkFlagsMutuallyExclusive("abort", flag)
	}
	return a.complete(cmd, a.revisionNames)
}

func (a *app) squashMerge(revision string, options repo.MergeOptions) error {
	commits := options.Message != ""
	if commits && options.NoCommit {
		return usagef("--squash with --no-commit keeps no message: give it to the commit")
	}
	if !commits && (options.Author != "" || !options.Time.IsZero()) {
		return usagef("--squash makes a commit only with -m, so --author and --date need that too")
	}
	options.NoCommit = !commits
	return a.writing(func(r *repo.Repo) error {
		report, err := r.SquashMerge(a.ctx, repo.Head, revision, options)
		return a.printPick("Squashed", report, err)
	})
}

func (a *app) abortMerge(r *repo.Repo) error {
	if err := r.AbortMerge(a.ctx, repo.Head); err != nil {
		return err
	}
	return a.printHead(r)
}

func mergeFields(report repo.MergeReport) fields {
	conflicts := []fields{}
	for _, c := range report.Conflicts {
		conflict := fields{"table": c.Name, "reason": c.Reason, "key": keyOf(c)}
		if c.Column != "" {
			conflict["column"] = c.Column
		}
		for name, value := range map[string][]byte{"base": c.Base, "ours": c.Ours, "theirs": c.Theirs} {
			if value != nil {
				conflict[name] = string(value)
			}
		}
		for name, link := range map[string]chunks.Address{"base_link": c.BaseLink, "ours_link": c.OursLink, "theirs_link": c.TheirsLink} {
			if !link.IsZero() {
				conflict[name] = link
			}
		}
		conflicts = append(conflicts, conflict)
	}
	return fields{
		"head": report.Head, "up_to_date": report.UpToDate, "fast_forward": report.FastForward,
		"pending": report.Pending, "conflict_count": report.ConflictCount, "conflicts": conflicts,
	}
}

func keyOf(c repo.Conflict) []string {
	if c.Key != nil {
		return []string{string(c.Key)}
	}
	return append([]string{}, c.Row...)
}

const pendingAdvice = "'gcgen commit' completes the merge, and 'gcgen merge --abort' gives it up"

func (a *app) printMerge(report repo.MergeReport, err error) error {
	switch {
	case err != nil && !errors.Is(err, repo.ErrConflict), a.printJSON(mergeFields(report)):
	case err != nil:
		a.printConflicts(report)
	case report.UpToDate:
		a.printf("Already up to date")
	case report.Pending:
		a.printSettled(report)
		a.printf("Merged into the working set: %s", pendingAdvice)
	case report.FastForward:
		a.printf("Fast-forwarded to %s", report.Head.Short())
	default:
		a.printCommitted("Merged", report)
	}
	return err
}

func (a *app) printCommitted(verb string, report repo.MergeReport) {
	if report.ConflictCount > 0 {
		a.printf("%s as %s, with %s settled", verb, report.Head.Short(), count(report.ConflictCount, "conflict"))
	} else {
		a.printf("%s as %s", verb, report.Head.Short())
	}
}

func (a *app) printSettled(report repo.MergeReport) {
	a.printConflicts(report)
	if report.ConflictCount > 0 {
		a.printf("Settled %s", count(report.ConflictCount, "conflict"))
	}
}

func showLinked(value []byte, link chunks.Address) string {
	if link.IsZero() {
		return showValue(value)
	}
	return showValue(value) + " (link " + link.Short() + ")"
}

func (a *app) printConflicts(report repo.MergeReport) {
	for _, c := range report.Conflicts {
		where := c.Name
		if key := keyOf(c); len(key) > 0 {
			where += ", row " + showKey(key)
		}
		if c.Column != "" {
			where += ", column " + showCell(c.Column)
		}
		if c.Base == nil && c.Ours == nil && c.Theirs == nil {
			a.printf("%s: %s", where, c.Reason)
		} else {
			a.printf("%s: was %s, ours %s, theirs %s", where, showLinked(c.Base, c.BaseLink), showLinked(c.Ours, c.OursLink), showLinked(c.Theirs, c.TheirsLink))
		}
	}
	if more := report.ConflictCount - len(report.Conflicts); more > 0 {
		a.printf("and %s", count(more, "more conflict"))
	}
}
