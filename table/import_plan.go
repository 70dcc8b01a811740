package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/internal/dialect"
)

// ErrSchema means that a file does not fit the table that it is to be added to.
var ErrSchema = errors.New("does not fit table")

// plan returns the shape that the table has after a file with this header.
func (im *importer) plan(header []string) (*shape, error) {
	schema := Schema{Columns: header, Key: im.Key, Indexes: im.Indexes}
	chosen := im.Keyless || len(im.Key) > 0
	if im.before == nil {
		if !chosen {
			schema.Key = header[:1]
		}
		return newShape(schema)
	}

	old := im.before.schema()
	extra, missing := lacking(old.Columns, header), lacking(header, old.Columns)
	if !im.Replace {
		schema.Columns = old.Columns
	}
	if !im.Replace && len(extra)+len(missing) > 0 {
		var differences []string
		if len(extra) > 0 {
			differences = append(differences, "only the file has "+list(extra))
		}
		if len(missing) > 0 {
			differences = append(differences, "only the table has "+list(missing))
		}
		return nil, fmt.Errorf("the file %w %q: %s", ErrSchema, im.name, strings.Join(differences, ", and "))
	}
	if !chosen {
		if gone := lacking(header, old.Key); len(gone) > 0 {
			return nil, fmt.Errorf("the file lacks %s, which is in the key of table %q: name another key", list(gone), im.name)
		}
		schema.Key = old.Key
	}
	dropped := lacking(header, old.Indexes)
	if len(dropped) > 0 {
		im.report.Notices = append(im.report.Notices, "dropped the index on "+list(dropped)+", which the file lacks")
	}
	schema.Indexes = slices.Concat(without(old.Indexes, dropped), im.Indexes)

	sh, err := newShape(schema)
	if err == nil && !im.Replace && !sh.sameRows(im.before) {
		if err = fmt.Errorf("that key %w %q, whose key is %s", ErrSchema, im.name, list(old.Key)); im.before.keyless() {
			err = fmt.Errorf("a key %w %q, which is keyless", ErrSchema, im.name)
		}
	}
	return sh, err
}

// lacking returns the names that are not among columns.
func lacking(columns, names []string) []string {
	if slices.Equal(columns, names) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return dialect.Find(columns, name) >= 0 })
}
