// Package dialect reads CSV files as people save them: zipped or not, in several
// encodings, with several delimiters and line ends, with titles and blank rows.
// It reports each guess that it makes, and refuses what it would have to misread.
// Cells come back exactly as they are; only column names are trimmed.
package dialect

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Options override what would be guessed.
type Options struct {
	Encoding  string
	Delimiter byte

	// Expect has names that the header probably holds.
	Expect []string
}

// A Reader reads the rows below a header.
type Reader struct {
	Header []string

	parser  parser
	notices []string

	padded, firstPadded int
}

// SameName reports whether two column names differ at most in case and outer spaces.
func SameName(a, b string) bool { return strings.EqualFold(strings.TrimSpace(a), strings.TrimSpace(b)) }

// Find returns the index of name among columns, or -1.
func Find(columns []string, name string) int {
	if i := slices.Index(columns, name); i >= 0 {
		return i
	}
	return slices.IndexFunc(columns, func(column string) bool { return SameName(column, name) })
}

// Repeated returns the indexes of two columns of the same name, if there are any.
func Repeated(columns []string) (first, second int, ok bool) {
	seen := make(map[string]int, len(columns))
	for i, name := range columns {
		folded := strings.ToLower(strings.ToUpper(name))
		if first, ok := seen[folded]; ok {
			return first, i, true
		}
		seen[folded] = i
	}
	return 0, 0, false
}

// NewReader reads a file as far as its header.
func NewReader(file io.Reader, options Options) (*Reader, error) {
	r := &Reader{}
	text, err := decode(file, options.Encoding, func(notice string) { r.notices = append(r.notices, notice) })
	if err != nil {
		return nil, err
	}
	p := &r.parser
	*p = parser{in: text, nextLine: 1}
	for p.err == nil && (p.buf == nil || countLines(p.rest) < 2 && len(p.rest) < 16*bufferSize) {
		if err := p.fill(); err != nil {
			return nil, err
		}
	}

	if options.Delimiter == 0 && looksLikeJSON(p.rest) {
		return nil, errors.New("the file is JSON, not CSV")
	}
	delimiters := Delimiters
	if declared, size := declaredDelimiter(p.rest); size > 0 {
		delimiters, p.rest, p.nextLine = string(declared), p.rest[size:], 2
	}
	if options.Delimiter != 0 {
		delimiters = string(options.Delimiter)
	}
	l := sniff(p.rest, errors.Is(p.err, io.EOF), delimiters, options.Expect)
	p.delimiter = l.delimiter
	return r, r.readHeader(l.titles)
}

// looksLikeJSON reports whether text begins with an object, or an array of them.
func looksLikeJSON(text []byte) bool {
	start := bytes.Join(bytes.Fields(text[:min(len(text), 64)]), nil)
	return bytes.HasPrefix(bytes.TrimPrefix(start, []byte("[")), []byte(`{"`))
}

// declaredDelimiter reads Excel's "sep=" line at the front of text, and returns
// its size, or 0 if there is none.
func declaredDelimiter(text []byte) (delimiter byte, size int) {
	size = indexLineEnd(text)
	line := text[:size]
	if len(line) < 5 || !bytes.EqualFold(line[:4], []byte("sep=")) || line[4] == '"' || line[4] >= 0x80 ||
		len(bytes.Trim(line[5:], Delimiters+" ")) > 0 {
		return 0, 0
	}
	if bytes.HasPrefix(text[size:], []byte("\r\n")) {
		size++
	}
	return line[4], min(size+1, len(text))
}

func (r *Reader) readHeader(titles int) error {
	p := &r.parser
	for skip := titles; skip >= 0; {
		if err := p.next(); errors.Is(err, io.EOF) {
			return errors.New("the file is empty: it needs a line of column names")
		} else if err != nil {
			return err
		}
		if slices.ContainsFunc(p.cells, func(cell []byte) bool { return len(bytes.TrimSpace(cell)) > 0 }) {
			skip--
		}
	}
	if titles > 0 {
		r.notices = append(r.notices, fmt.Sprintf("skipped %s above the header on line %d", count(titles, "title line"), p.line))
	}
	for _, cell := range p.cells {
		r.Header = append(r.Header, string(bytes.TrimSpace(cell)))
	}
	for r.Header[len(r.Header)-1] == "" {
		r.Header = r.Header[:len(r.Header)-1]
	}
	for i, name := range r.Header {
		if name == "" {
			r.Header[i] = fmt.Sprintf("column_%d", i+1)
			r.notices = append(r.notices, fmt.Sprintf("column %d has no name, and is called %s", i+1, r.Header[i]))
		}
	}
	if first, second, ok := Repeated(r.Header); ok {
		return fmt.Errorf("line %d: the column name %.60q is repeated, in columns %d and %d", p.line, r.Header[first], first+1, second+1)
	}
	return nil
}

// Next returns the next row that is not blank, with a cell for each column, or
// [io.EOF]. The row is valid until the next call.
func (r *Reader) Next() ([][]byte, error) {
	p, width := &r.parser, len(r.Header)
	filled := func(cell []byte) bool { return len(cell) > 0 }
	for {
		if err := p.next(); err != nil {
			return nil, err
		}
		// A line of only spaces is blank too, as is the Ctrl-Z that ends a DOS file.
		if slices.ContainsFunc(p.cells, filled) && (len(p.cells) > 1 || width == 1 || filled(bytes.Trim(p.cells[0], " \t\x1a"))) {
			break
		}
	}
	if len(p.cells) < width {
		if r.padded++; r.padded == 1 {
			r.firstPadded = p.line
		}
		p.cells = append(p.cells, make([][]byte, width-len(p.cells))...)
	}
	if i := slices.IndexFunc(p.cells[width:], filled); i >= 0 {
		return nil, fmt.Errorf("line %d: the row has an extra cell, %.40q, after the header's %s: a cell that holds %q must begin and end with a quote",
			p.line, p.cells[width+i], count(width, "column"), p.delimiter)
	}
	return p.cells[:width], nil
}

// Line returns the line on which the last row began.
func (r *Reader) Line() int { return r.parser.line }

// Notices returns what has been guessed or mended so far.
func (r *Reader) Notices() []string {
	notices := append([]string{}, r.notices...)
	if r.padded > 0 {
		notices = append(notices, fmt.Sprintf("padded %s with too few cells, the first on line %d", count(r.padded, "row"), r.firstPadded))
	}
	return notices
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
