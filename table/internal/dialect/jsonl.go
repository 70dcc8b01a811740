package dialect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	startOfObject = regexp.MustCompile(`^(\[\s*)?\{\s*("([^"\\\r\n]|\\.)*"\s*:|\}\s*[{\]])`)
	commented     = regexp.MustCompile(`^((#|//)[^"\r\n]*[\r\n]+)+\{"`)
)

// commentsAboveJSON returns the size of the comment lines at the front of text, if
// a brace and a quote follow. No line of valid CSV begins so outside quotes.
func commentsAboveJSON(text []byte) int { return max(len(commented.Find(text))-len(`{"`), 0) }

// looksLikeJSON reports whether text begins with an object or an array of them,
// or is nothing but arrays. Unless whole, it is only the start of a file.
func looksLikeJSON(text []byte, whole bool) bool {
	text = bytes.TrimSpace(text)
	if len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return false
	} else if startOfObject.Match(text) {
		return true
	}
	for values := json.NewDecoder(bytes.NewReader(text)); ; {
		var value json.RawMessage
		if err := values.Decode(&value); err != nil || value[0] != '[' {
			return errors.Is(err, io.EOF) || !whole && errors.Is(err, io.ErrUnexpectedEOF)
		}
	}
}

// objects is the state of reading JSON Lines.
type objects struct {
	keys    []string       // of the first object, as they are
	columns map[string]int // by key
	unread  bool           // the members are those of a row yet to be returned

	members   []member
	unescaped []byte // memory for the strings that had escapes
	row       [][]byte

	sparse, nulls, nested tally
}

type member struct{ key, value []byte }

// startJSON skips that many bytes of comments, and takes the keys of the first
// object for the header.
func (r *Reader) startJSON(comments int) error {
	if comments > 0 {
		r.parser.skipLines(comments - 1)
		r.noticef("skipped the comments above line %d", r.parser.nextLine)
	}
	o := &objects{columns: map[string]int{}, unread: true}
	r.objects, r.parser.wholeLines = o, true
	if err := r.readObject(); errors.Is(err, errNoObject) {
		return fmt.Errorf("the file is JSON, but not JSON Lines (%w): write one object on each line, or name the delimiter if it is CSV", err)
	} else if err != nil {
		return err
	} else if len(o.members) == 0 {
		return fmt.Errorf("line %d: the first object has no keys to name the columns", r.Line())
	}
	for i, m := range o.members {
		o.keys = append(o.keys, string(m.key))
		o.columns[o.keys[i]] = i
	}
	o.row = make([][]byte, len(o.keys))
	return r.addColumns(o.keys)
}

func (r *Reader) nextObject() ([][]byte, error) {
	for o := r.objects; ; {
		if o.unread {
			o.unread = false
		} else if err := r.readObject(); err != nil {
			return nil, err
		}
		clear(o.row)
		for i, m := range o.members {
			if i >= len(o.keys) || o.keys[i] != string(m.key) {
				var ok bool
				if i, ok = o.columns[string(m.key)]; !ok {
					i = Find(o.keys, string(m.key))
				}
			}
			if i < 0 {
				return nil, fmt.Errorf("line %d: the key %.60q is not in the first object, which must name every column", r.Line(), m.key)
			} else if o.row[i] != nil {
				return nil, fmt.Errorf("line %d: the key %.60q is repeated", r.Line(), m.key)
			}
			o.row[i] = m.value
		}
		if slices.ContainsFunc(o.row, filled) {
			if len(o.members) < len(o.row) {
				o.sparse.add(r.Line())
			}
			return o.row, nil
		}
	}
}

var errNoObject = errors.New("not one JSON object")

// readObject reads the members of the next line that is not blank.
func (r *Reader) readObject() error {
	var text []byte
	for len(text) == 0 {
		if err := r.nextRecord(); err != nil {
			return err
		}
		text = bytes.Trim(r.parser.record, " \t\r\n")
	}
	if text[0] != '{' {
		return fmt.Errorf("line %d is %w", r.Line(), errNoObject)
	} else if !json.Valid(text) {
		return fmt.Errorf("line %d is %w: %w", r.Line(), errNoObject, json.Unmarshal(text, new(struct{})))
	} else if err := r.objects.split(text[1:], r.Line()); err != nil {
		return fmt.Errorf("line %d: %w", r.Line(), err)
	}
	return nil
}

// split cuts what follows the opening brace of a valid object into members.
// Decoding it with encoding/json would lose their order, hide a repeated key, and
// replace half a surrogate pair in silence.
func (o *objects) split(text []byte, line int) (err error) {
	o.members, o.unescaped = o.members[:0], o.unescaped[:0]
	for {
		if text = bytes.TrimLeft(text, " \t,"); text[0] == '}' {
			return nil
		} else if len(o.members) == MaxColumns {
			return errTooManyColumns
		}
		var m member
		if m.key, text, err = o.cutString(text); err != nil {
			return err
		}
		switch text = bytes.TrimLeft(text, " \t:"); text[0] {
		case '"':
			if m.value, text, err = o.cutString(text); err != nil {
				return err
			}
		case 'n':
			m.value, text = text[:0], text[len("null"):]
			o.nulls.add(line)
		case '{', '[':
			size := nestedSize(text)
			m.value, text = text[:size], text[size:]
			o.nested.add(line)
		default:
			size := bytes.IndexAny(text, " \t,}")
			m.value, text = text[:size], text[size:]
		}
		o.members = append(o.members, m)
	}
}

// stringSize returns the bytes of the valid string at the front of text.
func stringSize(text []byte) int {
	for end := 1; ; end++ {
		end += bytes.IndexByte(text[end:], '"')
		if backslashes := end - len(bytes.TrimRight(text[:end], `\`)); backslashes%2 == 0 {
			return end + 1
		}
	}
}

// nestedSize returns the bytes of the valid object or array at the front of text.
func nestedSize(text []byte) int {
	for at, depth := 0, 0; ; at++ {
		switch text[at] {
		case '"':
			at += stringSize(text[at:]) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return at + 1
			}
		}
	}
}

// cutString returns the value of the valid string at the front of text, and what
// follows it.
func (o *objects) cutString(text []byte) (value, rest []byte, err error) {
	size := stringSize(text)
	value, rest = text[1:size-1], text[size:]
	start := len(o.unescaped)
	for {
		plain, escape, ok := bytes.Cut(value, []byte{'\\'})
		if !ok && start == len(o.unescaped) {
			return value, rest, nil
		} else if o.unescaped = append(o.unescaped, plain...); !ok {
			return o.unescaped[start:], rest, nil
		}
		r, n := unescape(escape)
		if r == 0 || utf16.IsSurrogate(r) {
			return nil, nil, fmt.Errorf(`\%s is not text, and a cell cannot hold it`, escape[:n])
		}
		o.unescaped, value = utf8.AppendRune(o.unescaped, r), escape[n:]
	}
}

// unescape reads the valid escape that follows a backslash.
func unescape(text []byte) (r rune, size int) {
	if i := bytes.IndexByte([]byte("bfnrt"), text[0]); i >= 0 {
		return rune("\b\f\n\r\t"[i]), 1
	} else if text[0] != 'u' {
		return rune(text[0]), 1
	}
	hex := func(digits []byte) rune {
		n, _ := strconv.ParseUint(string(digits[:4]), 16, 16) // They have been checked.
		return rune(n)
	}
	if r = hex(text[1:]); utf16.IsSurrogate(r) && bytes.HasPrefix(text[5:], []byte(`\u`)) {
		if pair := utf16.DecodeRune(r, hex(text[7:])); pair != utf8.RuneError {
			return pair, 11
		}
	}
	return r, 5
}
