package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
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
	lines := &blameLines{json: a.json, starts: map[blamed][]byte{}}
	for origin, err := range table.Blame(a.ctx, r, revision, name, key...) {
		if err != nil {
			return err
		}
		if origin.CutShort {
			cutShort++
		}
		if a.json {
			array.addEncoded(lines.of(origin))
		} else {
			_, _ = a.out.Write(append(lines.of(origin), '\n'))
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

// blameLines formats each commit and each column's name only once. Done for every row, that would
// take several times as long as the blame itself.
type blameLines struct {
	json   bool
	starts map[blamed][]byte
	labels []string
	line   []byte
}

type blamed struct {
	commit   chunks.Address
	cutShort bool
}

// of returns the line of a row, which lasts until the next call.
func (b *blameLines) of(origin table.Origin) []byte {
	if b.labels == nil {
		b.labels = b.labelsFor(origin.Row.Columns)
	}
	which := blamed{origin.Commit.ID, origin.CutShort}
	if b.starts[which] == nil {
		b.starts[which] = b.startFor(origin)
	}
	b.line = append(b.line[:0], b.starts[which]...)
	if b.json {
		b.line = append(b.line, `"key":[`...)
		b.line = appendJSONCells(b.line, nil, origin.Key)
		b.line = append(b.line, `],"row":{`...)
		b.line = appendJSONCells(b.line, b.labels, origin.Row.Cells)
		b.line = append(b.line, "}}"...)
	} else {
		b.line = appendRow(b.line, b.labels, origin.Row.Cells)
	}
	return b.line
}

func (b *blameLines) labelsFor(columns []string) []string {
	if !b.json {
		return labelsOf(columns)
	}
	var labels []string
	for _, column := range columns {
		labels = append(labels, string(encodeJSON(column, ""))+":")
	}
	return labels
}

func (b *blameLines) startFor(origin table.Origin) []byte {
	if b.json {
		return fmt.Appendf(nil, `{"commit":%s,"cut_short":%t,`, encodeJSON(origin.Commit, ""), origin.CutShort)
	}
	mark := " "
	if origin.CutShort {
		mark = "^"
	}
	start := fmt.Appendf(nil, "%s%s  %s  ", mark, origin.Commit.ID.Short(), timestamp(origin.Commit.Time))
	if origin.Commit.Author != "" {
		start = fmt.Appendf(start, "(%s)  ", escape(origin.Commit.Author))
	}
	return start
}

// appendJSONCells appends strings with commas between, each after its label if there are any.
func appendJSONCells(line []byte, labels, cells []string) []byte {
	for i, cell := range cells {
		if i > 0 {
			line = append(line, ',')
		}
		if labels != nil {
			line = append(line, labels[i]...)
		}
		if isPrintableASCII(cell) && !strings.ContainsAny(cell, `"\`) {
			line = append(line, `"`+cell+`"`...)
		} else {
			line = append(line, encodeJSON(cell, "")...)
		}
	}
	return line
}
