package dialect

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sync"

	"github.com/gcgen/gcgen/internal/cause"
)

const jsonSpace = " \t\r\n"

// linesAboveArray matches a few lines, and then an array of objects that is spread over
// more. Read as CSV, those would pass for the rows of one column. It is compiled when needed,
// since a counted repeat would delay the start of every program.
var linesAboveArray = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^((?:[^\r\n]*[\r\n]+){1,20}?)\[\s*[\r\n]\s*\{\s*"[^"\r\n]*"\s*:`)
})

// arrayBelowTitles returns the line on which such an array begins, if there is one.
func (p *parser) arrayBelowTitles() (line int, ok bool) {
	groups := linesAboveArray().FindSubmatch(p.rest[:min(len(p.rest), windowSize)])
	if groups == nil {
		return 0, false
	}
	return p.nextLine + countLines(groups[1]), true
}

// scanToken is scan for a JSON array. A record is a run of white space, a bracket or
// comma of the array, or one whole object. Anything else is a record to the end of its line.
func scanToken(data []byte, atEOF bool) (size, lines int, err error) {
	switch {
	case len(data) == 0:
	case data[0] == '{':
		size = objectSize(data)
	case data[0] == '[' || data[0] == ',' || data[0] == ']':
		size = 1
	default:
		size = len(data) - len(bytes.TrimLeft(data, jsonSpace))
		if size == 0 {
			size = indexLineEnd(data)
		}
	}
	if size == len(data) && !atEOF {
		return 0, 0, errIncomplete
	}
	return size, countLines(data[:size]), nil
}

// objectSize returns the bytes of the object at the front of data, or all of data if it
// does not end. The object is not yet known to be valid. It ends early with a string
// that is open at the end of its line, so that one lost quote does not swallow the file.
func objectSize(data []byte) int {
	depth, inString := 0, false
	for at := 0; at < len(data); at++ {
		switch c := data[at]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			at++
		case inString && (c == '\n' || c == '\r'):
			return at
		case inString:
		case c == '{':
			depth++
		case c == '}':
			depth--
			if depth == 0 {
				return at + 1
			}
		}
	}
	return len(data)
}

// nextToken returns the next record of an array that is not white space.
func (r *Reader) nextToken() ([]byte, error) {
	for {
		if err := r.nextRecord(); err != nil {
			return nil, err
		}
		if token := bytes.TrimLeft(r.parser.record, jsonSpace); len(token) > 0 {
			return token, nil
		}
	}
}

// tokenInArray is nextToken where the file must not end.
func (r *Reader) tokenInArray() ([]byte, error) {
	token, err := r.nextToken()
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("line %d: the JSON array is never closed: the file may be cut short", r.Line())
	}
	return token, err
}

// nextElement returns the text of the array's next object, or [io.EOF].
func (r *Reader) nextElement() ([]byte, error) {
	before, err := r.tokenInArray()
	if err != nil {
		return nil, err
	}
	first := !r.objects.opened
	r.objects.opened = true
	switch {
	case before[0] == ']':
		return nil, r.afterArray()
	case before[0] != ',' && !first:
		return nil, fmt.Errorf("line %d: the JSON array needs a comma or a closing bracket before %.20q", r.Line(), before)
	}

	element, err := r.tokenInArray()
	switch {
	case err != nil:
		return nil, err
	case element[0] == ']' && first:
		return nil, r.afterArray()
	case element[0] == ']':
		return nil, fmt.Errorf("line %d: the JSON array has a comma after its last object", r.Line())
	case element[0] != '{':
		return nil, cause.Delimiter.Mark(fmt.Errorf("line %d: the JSON array must hold an object for each row, and has %.20q: name the delimiter if the file is CSV", r.Line(), element))
	}
	return element, nil
}

// afterArray returns [io.EOF] if the rest of the file is blank. More text might be
// more rows, and is not dropped.
func (r *Reader) afterArray() error {
	if _, err := r.nextToken(); err != nil {
		return err
	}
	return fmt.Errorf("line %d: there is text after the end of the JSON array: remove it", r.Line())
}
