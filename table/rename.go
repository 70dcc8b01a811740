package table

import (
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/repo"
)

// Rename gives a table another name, and rewrites no row. If that name is taken, the error is
// [repo.ErrExists]. A [Table] opened before must be opened again.
func Rename(ws *repo.WorkingSet, name, newName string) error {
	t, err := Open(ws, name)
	if err != nil {
		return err
	}
	if _, err := Create(ws, newName, t.schema()); err != nil {
		return err
	}
	rows, indexes, err := t.roots()
	if err != nil {
		return err
	}
	if err := install(ws, newName, t.shape, rows, indexes); err != nil {
		return err
	}
	return ws.Drop(name)
}

// RenameColumn gives a column another name, and rewrites no row and no index. If another column
// has that name, the error is [repo.ErrExists]. A [Table] opened before must be opened again.
func RenameColumn(ws *repo.WorkingSet, name, column, newName string) error {
	t, err := Open(ws, name)
	if err != nil {
		return err
	}
	at, err := t.column(column)
	if err != nil {
		return err
	}
	if other, err := t.column(newName); err == nil && other != at {
		return fmt.Errorf("column %q of table %q %w", t.columns[other], name, repo.ErrExists)
	}
	renamed := *t.shape
	renamed.columns = slices.Clone(t.columns)
	renamed.columns[at] = newName
	sh, err := newShape(renamed.schema()) // It checks the name.
	if err != nil {
		return err
	}
	rows, indexes, err := t.roots()
	if err != nil {
		return err
	}
	return install(ws, name, sh, rows, indexes)
}
