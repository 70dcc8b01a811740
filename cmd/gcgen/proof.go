package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// A proof file is a question, as one line of JSON, and then the proof that [repo.Repo.Prove] gives for it.

// A question asks for some rows, as get does.
type question struct {
	Table  string   `json:"table"`
	By     string   `json:"by,omitempty"`
	Values []string `json:"values"`
}

// An answer is held back until the proof is known to hold.
type answer struct {
	rows   bytes.Buffer
	absent [][]string // keys
}

// ask returns the read that answers q.
func (q question) ask(format table.Format, into *answer) func(*repo.WorkingSet) error {
	return withTable(q.Table, func(t *table.Table) error {
		if q.By != "" {
			return t.WriteRows(&into.rows, format, t.Lookup(q.By, q.Values[0]))
		}
		var rows [][]string
		err := eachKey(t, q.Values, func(key []string) (bool, error) {
			row, ok, err := t.Get(key...)
			if ok {
				rows = append(rows, row)
			} else {
				into.absent = append(into.absent, key)
			}
			return true, err
		})
		if err != nil {
			return err
		}
		return t.WriteRows(&into.rows, format, func(yield func([]string, error) bool) {
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
		})
	})
}

func (a *app) printAnswer(q question, commit chunks.Address, found *answer) error {
	if q.By != "" {
		a.noticef("proved for %s %s in table %s, at commit %s", q.By, showCell(q.Values[0]), q.Table, commit)
	} else {
		a.noticef("proved for table %s, at commit %s", q.Table, commit)
	}
	for _, key := range found.absent {
		a.noticef("proved that there is no row %s", showKey(key))
	}
	_, err := a.rowOutput().Write(found.rows.Bytes())
	return err
}

// prove is get with --proof. An empty revision is the current branch, which must be clean.
func (a *app) prove(r *repo.Repo, revision string, q question, format table.Format, path string) error {
	if slices.ContainsFunc(q.Values, func(value string) bool { return !utf8.ValidString(value) }) {
		return usagef("a value to prove must be UTF-8 text")
	}
	if revision == "" {
		b, err := r.Branch(a.ctx, repo.Head)
		if err != nil {
			return err
		}
		if b.Uncommitted {
			return fmt.Errorf("only a commit can be proved, and branch %q has uncommitted changes: commit them, or give --at HEAD", b.Name)
		}
		revision = b.Head.String()
	}
	c, err := r.Resolve(a.ctx, revision)
	if err != nil {
		return err
	}
	var found answer
	proof, err := r.Prove(a.ctx, c.ID.String(), q.ask(format, &found))
	if err != nil {
		return err
	}
	if err := checkReplaceable(path); err != nil {
		return err
	}
	if err := os.WriteFile(path, slices.Concat(encodeJSON(q, ""), []byte("\n"), proof), 0o666); err != nil {
		return err
	}
	return a.printAnswer(q, c.ID, &found)
}

// checkReplaceable fails if path is a file that holds something other than a proof. The flag's
// value is easily left out, and the next argument then taken for it.
func checkReplaceable(path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // If anything is wrong, the write says so.
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	_, proof, _ := bytes.Cut(data, []byte("\n"))
	if !bytes.HasPrefix(proof, []byte("gcgen proof")) {
		return fmt.Errorf("%s %w, and is not a proof", path, repo.ErrExists)
	}
	return nil
}

func (a *app) checkProofCmd() *cobra.Command {
	var format func() table.Format
	cmd := a.command("check-proof COMMIT FILE [TABLE KEY...]", `Check a proof from get --proof, and print its rows.

It needs no store. COMMIT is a whole address, from someone whom you trust; the file
may come from anyone, and - is standard input. It succeeds only if the proof holds. A
key that is proved to have no row is named on standard error.

The file says which table and keys it is about. To be sure that it answers your own
question, give those too.

gcgen check-proof "$commit" ada.proof
gcgen check-proof "$commit" ada.proof users 7 --json`, 2, -1, func(args []string) error {
		commit, err := chunks.ParseAddress(strings.ToLower(args[0]))
		if err != nil {
			return usagef("%w, and only a whole one can be trusted", err)
		}
		if len(args) == 3 {
			return usagef("give a key after the table")
		}
		q, proof, err := a.readProofFile(args[1])
		if err != nil {
			return err
		}
		if len(args) > 3 {
			q = question{Table: args[2], Values: args[3:]}
		}
		var found answer
		if err := repo.CheckProof(a.ctx, commit, proof, q.ask(format(), &found)); err != nil {
			return err
		}
		return a.printAnswer(q, commit, &found)
	})
	format = a.formatFlag(cmd)
	cmd.ValidArgsFunction = func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 1 {
			return nil, cobra.ShellCompDirectiveDefault
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return cmd
}

func (a *app) readProofFile(path string) (q question, proof []byte, err error) {
	var data []byte
	if path == "-" {
		data, err = io.ReadAll(a.cancellable(os.Stdin))
	} else {
		data, err = os.ReadFile(path)
	}
	if err != nil {
		return q, nil, err
	}
	line, proof, _ := bytes.Cut(data, []byte("\n"))
	if json.Unmarshal(line, &q) != nil || len(q.Values) == 0 {
		return q, nil, fmt.Errorf("%w: %s is not a file from 'gcgen get --proof'", repo.ErrBadProof, path)
	}
	return q, proof, nil
}
