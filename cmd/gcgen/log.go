package main

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

type logOptions struct {
	most  uint
	stat  bool
	table tableFlag
}

func (a *app) logCmd() *cobra.Command {
	var options logOptions
	cmd := a.command("log [REV|RANGE]", `List commits, newest first, with their branches and tags.

A..B lists the commits of B that A lacks, and A...B those that either lacks.
--table follows a table through its renames, and lists a merge only if the table
differs from that of each parent. --stat compares with the first parent.

gcgen log
gcgen log main -n 5 --json
gcgen log --table users --stat
gcgen log main..origin/main
gcgen log 'main@{2026-03-01}'`, 0, 1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error { return a.printLog(r, arg(args, 0, repo.Head), options) })
	})
	maxCountFlag(cmd, &options.most)
	cmd.Flags().BoolVar(&options.stat, "stat", false, "count the rows that each commit changed")
	a.tableFlag(cmd, &options.table, "list only the commits that changed this table")
	return a.complete(cmd, a.revisionNames)
}

// A logEntry is a commit as log prints it.
type logEntry struct {
	repo.Commit
	refNames
	Stat     []fields `json:"stat,omitzero"`
	CutShort bool     `json:"cut_short,omitempty"` // what it changed is not known

	table     string // what it calls the table that is followed
	statLines []string
}

func (a *app) printLog(r *repo.Repo, revision string, options logOptions) error {
	names := a.namesByCommit(r)
	array, listed := a.jsonArray(), uint(0)
	for entry, err := range a.logEntries(r, revision, string(options.table)) {
		if err != nil {
			return err
		}
		listed++
		if listed > options.most {
			break
		}
		entry.refNames = names[entry.ID]
		if options.stat {
			if err := a.addStat(r, &entry); err != nil {
				return err
			}
		}
		if a.json {
			array.add(entry)
		} else {
			a.printLogEntry(entry)
		}
	}
	if a.json {
		array.end()
	}
	return nil
}

func (a *app) printLogEntry(entry logEntry) {
	a.printf("%s", showCommit(entry.Commit, entry.labels...))
	for _, line := range entry.statLines {
		a.printf("  %s", line)
	}
	if entry.CutShort {
		a.printf("  %s", whyCutShort(entry.Commit))
	}
}

// logEntries yields the commits of a revision or range, or only those that changed a table.
func (a *app) logEntries(r *repo.Repo, revision, table string) iter.Seq2[logEntry, error] {
	return func(yield func(logEntry, error) bool) {
		if table == "" {
			r.Log(a.ctx, revision)(func(c repo.Commit, err error) bool { return yield(logEntry{Commit: c}, err) })
			return
		}
		found := false
		for v, err := range r.Follow(a.ctx, revision, table) {
			found = true
			if !yield(logEntry{Commit: v.Commit, CutShort: v.Gap, table: cmp.Or(v.To, v.From, table)}, err) {
				return
			}
		}
		// In a range, a table may simply not have changed.
		if !found && !strings.Contains(revision, "..") {
			if err := a.checkInAny(r, table, revision, ""); err != nil {
				yield(logEntry{}, err)
			}
		}
	}
}

func (a *app) addStat(r *repo.Repo, entry *logEntry) error {
	known, err := a.knowsChanges(r, entry.Commit)
	if !known {
		entry.CutShort = true
		return err
	}
	entry.Stat = []fields{}
	return a.compareWithParent(r, entry.Commit, entry.table, func(o *object) error {
		counts, err := o.count()
		entry.Stat = append(entry.Stat, counts.fields())
		entry.statLines = append(entry.statLines, counts.String())
		return err
	})
}

// refNames are the names that one commit has.
type refNames struct {
	Branches []string `json:"branches,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	Tracking []string `json:"tracking,omitempty"`

	labels []string // all of those, for a person
}

// namesByCommit only warns of an error, since the log is needed most when something is damaged.
func (a *app) namesByCommit(r *repo.Repo) map[chunks.Address]refNames {
	branches, errBranches := r.Branches(a.ctx)
	tags, errTags := r.Tags(a.ctx)
	tracking, errTracking := r.TrackingRefs(a.ctx, "")
	if err := cmp.Or(errBranches, errTags, errTracking); err != nil {
		a.noticef("some names of commits are left out: %v", err)
	}
	all := map[chunks.Address]refNames{}
	for _, b := range branches {
		names := all[b.Head]
		names.Branches = append(names.Branches, b.Name)
		if b.Current {
			names.labels = append([]string{repo.Head + " -> " + b.Name}, names.labels...)
		} else {
			names.labels = append(names.labels, b.Name)
		}
		all[b.Head] = names
	}
	for _, t := range tags {
		names := all[t.Commit]
		names.Tags = append(names.Tags, t.Name)
		names.labels = append(names.labels, "tag: "+t.Name)
		all[t.Commit] = names
	}
	for _, t := range tracking {
		names := all[t.Head]
		names.Tracking = append(names.Tracking, trackingName(t))
		names.labels = append(names.labels, trackingName(t))
		all[t.Head] = names
	}
	return all
}

func firstLine(message string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(message), "\n")
	return line
}

// showCommit returns a commit's line of the log, with any names that it has.
func showCommit(c repo.Commit, names ...string) string {
	about := firstLine(c.Message)
	if c.Horizon {
		about = "(expired; the log is cut short here) " + about
	} else if c.Expired {
		about = "(expired) " + about
	}
	if len(names) > 0 {
		about = "(" + strings.Join(names, ", ") + ")  " + about
	}
	if c.Author != "" {
		about += "  (by " + c.Author + ")"
	}
	return fmt.Sprintf("%s  %s  %s", c.ID.Short(), timestamp(c.Time), about)
}
