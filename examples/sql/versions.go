package main

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

func (c *conn) addFunctions() error {
	return errors.Join(
		c.addAction("gcgen_commit", c.commit),
		c.addAction("gcgen_branch", c.createBranch),
		c.addAction("gcgen_switch", c.switchBranch),
		c.addAction("gcgen_merge", c.merge),
		c.db.CreateFunction("gcgen_scanned", 0, 0, func(ctx sqlite3.Context, _ ...sqlite3.Value) {
			ctx.ResultInt64(c.scanned)
			c.scanned = 0
		}),
	)
}

// addAction adds a SQL function of one text, which no rollback could take back.
func (c *conn) addAction(name string, action func(string) (string, error)) error {
	return c.db.CreateFunction(name, 1, sqlite3.DIRECTONLY, func(ctx sqlite3.Context, args ...sqlite3.Value) {
		if !c.db.GetAutocommit() || c.db.TxnState("main") == sqlite3.TXN_WRITE {
			ctx.ResultError(fmt.Errorf("%s works only in a SELECT outside a transaction", name))
		} else if args[0].Type() != sqlite3.TEXT {
			ctx.ResultError(fmt.Errorf("%s takes a text", name))
		} else if outcome, err := action(args[0].Text()); err != nil {
			ctx.ResultError(err)
		} else {
			ctx.ResultText(outcome)
		}
	})
}

func (c *conn) commit(message string) (string, error) {
	id, err := c.repo.Commit(c.ctx, c.branch, message)
	return id.String(), err
}

func (c *conn) createBranch(name string) (string, error) {
	return "created " + name, c.repo.CreateBranch(c.ctx, name, c.branch)
}

// switchBranch moves only this connection, where Repo.Checkout would be for everyone.
func (c *conn) switchBranch(name string) (string, error) {
	name = c.localize(name)
	if err := c.repo.View(c.ctx, name, func(*repo.WorkingSet) error { return nil }); err != nil {
		return "", err
	}
	c.branch = name
	return "on " + name, nil
}

// localize makes HEAD in a revision stand for the branch of this connection.
func (c *conn) localize(revision string) string {
	if rest, ok := strings.CutPrefix(revision, repo.Head); ok && (rest == "" || rest[0] == '~' || rest[0] == '@') {
		return c.branch + rest
	}
	return revision
}

func (c *conn) merge(revision string) (string, error) {
	report, err := c.repo.Merge(c.ctx, c.branch, c.localize(revision), repo.MergeOptions{})
	for _, conflict := range report.Conflicts {
		what := conflict.Name
		if conflict.Key != nil {
			what += " " + formatKey(conflict.Key)
		}
		err = fmt.Errorf("%w\n  %s: %s", err, what, conflict.Reason)
	}
	return report.Head.String(), err
}

func init() { repo.RegisterMerge(kind, mergeRows) }

// mergeRows merges a table that both sides have changed, row by row.
func mergeRows(m *repo.Merging) error {
	ours, err := m.Ours.Open(kind, m.Name)
	if err != nil {
		return err
	}
	theirs, err := m.Theirs.Open(kind, m.Name)
	if err != nil {
		return err
	} else if !bytes.Equal(ours.Meta(), theirs.Meta()) {
		return fmt.Errorf("%w: the definitions differ", repo.ErrConflict)
	}
	from := prolly.Open(m.Base.Chunks(), chunks.Address{}) // empty, if both sides made the table
	base, err := m.Base.Open(kind, m.Name)
	if err == nil && bytes.Equal(base.Meta(), ours.Meta()) {
		from, err = base.Tree()
	}
	if err != nil && !errors.Is(err, chunks.ErrNotFound) {
		return err
	}
	to, err := theirs.Tree()
	if err != nil {
		return err
	}
	for change, err := range prolly.Diff(m.Ours.Context(), from, to) {
		if err == nil {
			err = mergeRow(m, ours, change)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mergeRow brings one of their changes into ours.
func mergeRow(m *repo.Merging, ours *repo.Map, change prolly.Change) error {
	value, present, err := ours.Get(change.Key)
	weHave := func(e *prolly.Entry) bool {
		return present == (e != nil) && (e == nil || bytes.Equal(value, e.Value))
	}
	if err != nil || weHave(change.To) {
		return err
	}
	conflict := repo.Conflict{Name: m.Name, Key: change.Key, Reason: "both sides changed the row"}
	if !weHave(change.From) && m.Settle(conflict) != repo.Theirs {
		return nil
	}
	if change.To == nil {
		return ours.Delete(change.Key)
	}
	return ours.PutEntry(*change.To)
}
