package main

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/gcgen/gcgen/repo"
)

// kind marks the maps that hold our tables. Their metadata is the table's definition.
const kind = "sql"

// A table is a SQLite virtual table on one map.
type table struct {
	*conn
	schema
	name, definition string
}

// The binding finds these at run time, and would pass over a wrong signature.
var _ interface {
	sqlite3.VTabUpdater
	sqlite3.VTabDestroyer
	sqlite3.VTabSavepointer
} = (*table)(nil)

var nameSyntax = regexp.MustCompile(`^\w+$`)

func (c *conn) connectTable(db *sqlite3.Conn, _, database, name string, args ...string) (*table, error) {
	if database != "main" || !nameSyntax.MatchString(name) {
		return nil, fmt.Errorf("table %s.%s: want a name of letters, digits and _, in the main database", database, name)
	}
	s, err := parseSchema(args)
	if err != nil {
		return nil, err
	}
	if err := db.DeclareVTab(s.declaration()); err != nil {
		return nil, err
	}
	t := &table{c, s, strings.ToLower(name), strings.Join(args, ", ")}
	return t, db.VTabConfig(sqlite3.VTAB_CONSTRAINT_SUPPORT, true)
}

func (c *conn) createTable(db *sqlite3.Conn, module, database, name string, args ...string) (*table, error) {
	t, err := c.connectTable(db, module, database, name, args...)
	if err != nil {
		return nil, err
	}
	if c.tx != nil {
		if _, err := c.tx.WorkingSet().Define(kind, t.name, []byte(t.definition)); err != nil {
			return nil, err
		}
		c.dirty = true
	}
	c.declared[t.name] = t.definition
	return t, nil
}

// Destroy leaves the work to conn.end, as the binding would lose the text of an error.
func (t *table) Destroy() error {
	delete(t.declared, t.name)
	if t.tx != nil {
		t.dropped, t.dirty = t.name, true
	}
	return nil
}

// Update deletes, inserts or replaces a row. args has the _id of the old row, or NULL
// if there is none; then, if there is a new row, its _id and its columns.
// A violation changes nothing.
func (t *table) Update(args ...sqlite3.Value) (rowid int64, _ error) {
	m, err := t.tx.WorkingSet().Open(kind, t.name)
	if err != nil {
		return 0, err
	}
	revision, oldKey, hasOld := bytes.Cut(args[0].Blob(nil), []byte{0})
	if len(revision) > 0 || len(args) > 1 && args[2+len(t.columns)].Type() != sqlite3.NULL {
		return 0, errors.New("a revision can only be read")
	}
	t.dirty = true
	if len(args) == 1 {
		return 0, m.Delete(oldKey)
	}
	key, value, err := t.encode(args[2:])
	if err != nil {
		return 0, err
	}
	replace := !hasOld && t.db.VTabOnConflict() == sqlite3.VTAB_REPLACE
	moved := !bytes.Equal(key, oldKey)
	if moved && !replace {
		if err := t.checkFree(m, key); err != nil {
			return 0, err
		}
	}
	if err := m.Put(key, value); err != nil || !moved || !hasOld {
		return 0, err
	}
	return 0, m.Delete(oldKey)
}

func (t *table) checkFree(m *repo.Map, key []byte) error {
	_, taken, err := m.Get(key)
	if taken {
		return violation(fmt.Sprintf("%s already has the key %s", t.name, formatKey(key)))
	}
	return err
}
