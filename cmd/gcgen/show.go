package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
)

func (a *app) showCmd() *cobra.Command {
	var stat bool
	var only tableFlag
	cmd := a.command("show [REV]", `Show a commit, and the rows and cells that it changed.

A merge is compared with its first parent, so it shows all that it brought in.

gcgen show
gcgen show v1 --stat
gcgen show HEAD~2 --table users --json`, 0, 1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error { return a.show(r, arg(args, 0, repo.Head), string(only), stat) })
	})
	cmd.Flags().BoolVar(&stat, "stat", false, "only count the rows")
	a.tableFlag(cmd, &only, "show only this table")
	return a.complete(cmd, a.revisionNames)
}

func (a *app) show(r *repo.Repo, revision, only string, stat bool) error {
	c, err := r.Resolve(a.ctx, revision)
	if err != nil {
		return err
	}
	known, err := a.knowsChanges(r, c)
	if err != nil {
		return err
	}
	if known && only != "" {
		if err := a.checkInCommitOrParent(r, c, only); err != nil {
			return err
		}
	}

	entry := logEntry{Commit: c, refNames: a.namesByCommit(r)[c.ID]}
	if a.json {
		// The changes may be many, so the object is written in pieces.
		_, _ = fmt.Fprintf(a.out, `{"commit":%s,"cut_short":%t,"changes":`, encodeJSON(entry, ""), !known)
	} else {
		a.printCommitInFull(entry)
	}
	array := a.jsonArray()
	if known {
		if err := a.compareWithParent(r, c, only, a.diffPrinter(stat, array)); err != nil {
			return err
		}
	}
	if a.json {
		array.end()
		_, _ = fmt.Fprintln(a.out, "}")
	} else if !known {
		a.printf("%s", whyCutShort(c))
	}
	return nil
}

func (a *app) checkInCommitOrParent(r *repo.Repo, c repo.Commit, name string) error {
	parent, err := a.firstParent(r, c)
	if err != nil {
		return err
	}
	var revisions []string
	for _, side := range []repo.Commit{c, parent} {
		if isReadable(side) {
			revisions = append(revisions, side.ID.String())
		}
	}
	return a.checkInAny(r, name, revisions...)
}

func (a *app) printCommitInFull(entry logEntry) {
	if len(entry.labels) > 0 {
		a.printf("commit %s (%s)", entry.ID, strings.Join(entry.labels, ", "))
	} else {
		a.printf("commit %s", entry.ID)
	}
	if len(entry.Parents) > 1 {
		var parents []string
		for _, id := range entry.Parents {
			parents = append(parents, id.Short())
		}
		a.printf("Merge:  %s", strings.Join(parents, " "))
	}
	if entry.Author != "" {
		a.printf("Author: %s", entry.Author)
	}
	a.printf("Date:   %s", entry.Time.Local().Format(time.RFC3339))
	a.printf("")
	for line := range strings.Lines(strings.TrimSpace(entry.Message)) {
		a.printf("    %s", strings.TrimRight(line, "\r\n"))
	}
	a.printf("")
}

// knowsChanges reports whether a commit and its first parent still have their data.
func (a *app) knowsChanges(r *repo.Repo, c repo.Commit) (bool, error) {
	if c.Expired {
		return len(c.Parents) == 0 && c.Data.IsZero(), nil // The first commit has had nothing to lose.
	}
	parent, err := a.firstParent(r, c)
	return err == nil && (!parent.Expired || parent.Data.IsZero()), err
}

// firstParent returns the zero Commit if there is none.
func (a *app) firstParent(r *repo.Repo, c repo.Commit) (repo.Commit, error) {
	if len(c.Parents) == 0 {
		return repo.Commit{}, nil
	}
	return r.Resolve(a.ctx, c.Parents[0].String())
}

func whyCutShort(c repo.Commit) string {
	if c.Expired {
		return "(cut short: the commit's data has expired)"
	}
	return "(cut short: a parent's data has expired)"
}

// compareWithParent is compare for a commit that knowsChanges.
func (a *app) compareWithParent(r *repo.Repo, c repo.Commit, only string, fn func(*object) error) error {
	parent, err := a.firstParent(r, c)
	if err != nil || parent.Data == c.Data {
		return err
	}
	if isReadable(parent) {
		return a.compare(r, parent.ID.String(), c.ID.String(), only, fn)
	}
	return r.ViewAt(a.ctx, c.ID.String(), func(ws *repo.WorkingSet) error { return compareSets(nil, ws, only, fn) })
}

func isReadable(c repo.Commit) bool { return !c.ID.IsZero() && !c.Expired }
