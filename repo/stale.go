package repo

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/gcgen/gcgen/internal/format/field"
	"github.com/gcgen/gcgen/repo/internal/catalog"
	"github.com/gcgen/gcgen/tuple"
)

// ErrStale means that something which a [Tx] read or wrote has changed since it began.
// Nothing was saved: begin another and try again.
var ErrStale = errors.New("has changed since the transaction began")

// A StaleError is an [ErrStale] that names the first thing found changed. Its text
// shows a key as text, as the cells of a row, as a tuple, or else in hexadecimal.
type StaleError struct {
	Map  string // or table; empty if it is the branch that has moved or gone
	Part string // of that map, such as the column of an index; mostly empty
	Key  []byte // as it is stored; nil if the change is not that of one key

	what string
}

func (e *StaleError) Error() string { return e.what + " " + ErrStale.Error() }

// Unwrap returns [ErrStale].
func (e *StaleError) Unwrap() error { return ErrStale }

func staleError(stale *catalog.Stale) *StaleError {
	e := &StaleError{Key: stale.Key}
	e.Map, e.Part, _ = strings.Cut(stale.Name, "\x00")
	e.what = fmt.Sprintf("%s %q", catalog.Noun(stale.Kind), strings.ReplaceAll(stale.Name, "\x00", "/"))
	switch {
	case stale.Key != nil:
		e.what = "key " + showKey(stale.Kind, stale.Key) + " of " + e.what
	case stale.Aspect != "":
		e.what = stale.Aspect + " " + e.what
	}
	return e
}

// showKey returns a key of some kind of map in the form that its user is likeliest to know.
func showKey(kind string, key []byte) string {
	if kind == catalog.Table || kind == catalog.Part {
		// The key of a keyless row goes on with a hash.
		cells, rest := cellsOf(key)
		if len(rest) == 0 && len(cells) > 0 {
			return showValues(cells)
		}
		if len(cells) > 0 && kind == catalog.Table {
			return fmt.Sprintf("(%.60q, ...)", cells[0])
		}
	}
	isControl := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if utf8.Valid(key) && !strings.ContainsFunc(string(key), isControl) {
		return fmt.Sprintf("%.60q", key)
	}
	if values, err := tuple.Decode(key); err == nil {
		return showValues(values)
	}
	return fmt.Sprintf("%#.32x", key)
}

// cellsOf returns the fields at the front of key.
func cellsOf(key []byte) (cells []any, rest []byte) {
	for {
		cell, after, ok := field.Cut(key)
		if !ok {
			return cells, key
		}
		cells = append(cells, string(cell))
		key = after
	}
}

func showValues(values []any) string {
	shown := make([]string, len(values))
	for i, value := range values {
		switch value.(type) {
		case string:
			shown[i] = fmt.Sprintf("%.60q", value)
		case []byte:
			shown[i] = fmt.Sprintf("%#.32x", value)
		default:
			shown[i] = fmt.Sprint(value)
		}
	}
	return "(" + strings.Join(shown, ", ") + ")"
}
