package main

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

type rowVersion = repo.Version[*table.Row]

func (a *app) historyCmd() *cobra.Command {
	var at revisionFlag
	var most uint
	cmd := a.command("history TABLE KEY...", `List the commits that changed one row, newest first.

Give a value for each of the key's columns, or for every column of a keyless table.
Each commit comes with the old and new values, as diff shows them. A merge is listed
only if its row differs from those of both parents. The commits of merged branches are
listed too, and one whose change a merge overruled is marked. The first entry has the
row's value: if the newest change does not, the merge that kept the value comes first.
It goes by the table's name: for the time before a rename, give the old name.

gcgen history users 7
gcgen history flights 2026-03-01 BA117 --at v1 -n 5 --json`, 2, -1, func(args []string) error {
		return a.reading(func(r *repo.Repo) error {
			return a.printHistory(r, cmp.Or(string(at), repo.Head), args[0], args[1:], most)
		})
	})
	a.atFlag(cmd, &at)
	cmd.Flag("at").Usage = "go back from this commit, not from HEAD"
	maxCountFlag(cmd, &most)
	return a.complete(cmd, a.tableNames)
}

func (a *app) printHistory(r *repo.Repo, revision, name string, key []string, most uint) error {
	histories, err := a.histories(r, revision, name, key)
	if err != nil {
		return err
	}
	array, found := a.jsonArray(), uint(0)
	for i := 0; i < len(histories) && found == 0; i++ {
		for v, err := range ifAnyRow(histories[i]) {
			if err != nil {
				return err
			}
			found++
			if found <= most && a.json {
				array.add(versionFields(name, key, v))
			} else if found <= most {
				a.printf("%s", showCommit(v.Commit))
				a.printf("  %s", showVersion(key, v))
			}
			if found >= most {
				break
			}
		}
	}
	if found == 0 {
		return fmt.Errorf("row %s of %q %w in any commit up to %s that has its data", showKey(key), name, chunks.ErrNotFound, revision)
	}
	if a.json {
		array.end()
	}
	return nil
}

// histories returns the history of a row by what the revision has under that name. If
// that is nothing, it may have been a table or a map, and both are returned.
func (a *app) histories(r *repo.Repo, revision, name string, key []string) (histories []iter.Seq2[rowVersion, error], _ error) {
	head, err := r.Resolve(a.ctx, revision)
	if err != nil {
		return nil, err
	}
	revision = head.ID.String()
	histories = append(histories, table.History(a.ctx, r, revision, name, key...))
	if len(key) == 1 {
		histories = append(histories, entryRows(r.History(a.ctx, revision, name, []byte(key[0]))))
	}
	err = r.ViewAt(a.ctx, revision, func(ws *repo.WorkingSet) error {
		t, err := table.Open(ws, name)
		if err == nil {
			histories = histories[:1]
			_, _, err = t.Get(key...) // The table says what is wrong with a key.
			return err
		}
		if errors.Is(err, chunks.ErrNotFound) {
			return nil
		}
		if maps, errMaps := ws.Maps(); errMaps != nil || !slices.Contains(maps, name) {
			return cmp.Or(errMaps, err)
		}
		if len(key) > 1 {
			return fmt.Errorf("an entry of map %q is named by one key, not by %d", name, len(key))
		}
		histories = histories[1:]
		return nil
	})
	return histories, err
}

// ifAnyRow returns a history, or nothing if that has only gaps without the row.
func ifAnyRow(history iter.Seq2[rowVersion, error]) iter.Seq2[rowVersion, error] {
	return func(yield func(rowVersion, error) bool) {
		var held []rowVersion
		seen := false
		for v, err := range history {
			if err != nil {
				yield(v, err)
				return
			}
			held = append(held, v)
			for seen = seen || v.From != nil || v.To != nil; seen && len(held) > 0; held = held[1:] {
				if !yield(held[0], nil) {
					return
				}
			}
		}
	}
}

func entryRows(entries iter.Seq2[repo.Version[*prolly.Entry], error]) iter.Seq2[rowVersion, error] {
	return func(yield func(rowVersion, error) bool) {
		entries(func(v repo.Version[*prolly.Entry], err error) bool {
			return yield(rowVersion{
				Commit: v.Commit, From: entryRow(v.From), To: entryRow(v.To),
				Gap: v.Gap, Overruled: v.Overruled, Kept: v.Kept,
			}, err)
		})
	}
}

func copies(row *table.Row) int {
	if row == nil {
		return 0
	}
	return row.Copies
}

// repeated reports whether a keyless table has several copies of the row, before or after.
func repeated(v rowVersion) bool { return copies(v.From) > 1 || copies(v.To) > 1 }

func showVersion(key []string, v rowVersion) string {
	var line string
	switch {
	case v.Kept:
		line = showState(v.To) + "  (kept by this merge)"
	case v.Gap:
		line = showState(v.To) + "  (cut short: a parent's data has expired)"
	default:
		line = showEdit(key, v)
	}
	if v.Overruled {
		line += "  (overruled by a merge)"
	}
	return line
}

// showState shows a row as a commit has it.
func showState(row *table.Row) string {
	switch {
	case row == nil:
		return "= no such row"
	case row.Copies > 1:
		return fmt.Sprintf("= %s  (%d copies)", showRow(row), row.Copies)
	}
	return "= " + showRow(row)
}

func showEdit(key []string, v rowVersion) string {
	line := rowChange{key: key, from: v.From, to: v.To}.show()
	if repeated(v) {
		line = fmt.Sprintf("%s  (copies: %d -> %d)", cmp.Or(line, "~ "+showKey(key)), copies(v.From), copies(v.To))
	}
	return line
}

func versionFields(name string, key []string, v rowVersion) fields {
	change := rowChange{key: key, from: v.From, to: v.To}.fields(name)
	change["commit"] = v.Commit
	switch {
	case v.Kept:
		change["change"] = "kept"
		delete(change, "columns")
	case v.Gap:
		change["change"] = "unknown"
	}
	if v.Overruled {
		change["overruled"] = true
	}
	if repeated(v) {
		change["from_copies"], change["to_copies"] = copies(v.From), copies(v.To)
	}
	return change
}
