package dialect

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
)

// Delimiters are those that are recognized, the likeliest first.
const Delimiters = ",;\t|"

const (
	sampleRows = 100
	maxTitles  = 20
)

// A sampled row is one that is not blank, with its cells trimmed.
type sampled struct {
	cells      []string
	filled     int // cells that are not empty
	width      int // up to the last of those
	afterBlank bool
	prose      bool // a space follows each delimiter
}

// A layout is one way to read the start of a file.
type layout struct {
	delimiter byte
	titles    int // rows above the header that are not blank
	width     int
	prose     bool    // in the header, a space follows each delimiter
	expected  bool    // the header has the names that the caller expects
	fit       float64 // how well the rows below fit the header, from 0 to 1
}

// sniff returns the likeliest layout of text, which is the start of a file or,
// if whole, all of it.
func sniff(text []byte, whole bool, delimiters string, expect []string) layout {
	best := layout{delimiter: delimiters[0]}
	for _, delimiter := range []byte(delimiters) {
		rows := sample(text, whole, delimiter)
		if len(rows) == 0 {
			continue
		}
		l := layout{delimiter: delimiter}
		if l.titles = expectedHeader(rows, expect); l.titles >= 0 {
			l.expected = true
		} else {
			l.titles = likelyHeader(rows)
		}
		l.width, l.fit = rows[l.titles].width, fit(rows[l.titles], rows[l.titles+1:])
		if l.prose = rows[l.titles].prose; l.titles > 0 {
			l.fit *= 0.7 // Any header is a title to the wrong delimiter.
		}
		if delimiter == delimiters[0] || l.width > 1 && l.beats(best) || l.expected && !best.expected {
			best = l
		}
	}
	return best
}

func (l layout) beats(other layout) bool {
	if l.expected != other.expected {
		return l.expected
	}
	if other.width <= 1 {
		return !other.expected || l.titles <= other.titles
	}
	order := cmp.Or(cmp.Compare(l.fit, other.fit), cmp.Compare(l.width, other.width))
	return order > 0 || order == 0 && other.prose && !l.prose
}

func sample(text []byte, whole bool, delimiter byte) []sampled {
	p := parser{delimiter: delimiter, rest: text, err: errors.New("end of the sample")}
	if whole {
		p.err = io.EOF
	}
	var rows []sampled
	for afterBlank := false; len(rows) < sampleRows && p.next() == nil; {
		row := sampled{afterBlank: afterBlank, prose: len(p.cells) > 1}
		for i, cell := range p.cells {
			row.prose = row.prose && (i == 0 || bytes.HasPrefix(cell, []byte(" ")))
			if row.cells = append(row.cells, string(bytes.TrimSpace(cell))); row.cells[i] != "" {
				row.filled, row.width = row.filled+1, i+1
			}
		}
		if afterBlank = row.filled == 0; !afterBlank {
			rows = append(rows, row)
		}
	}
	return rows
}

// expectedHeader returns the first row that has all the expected names and only
// narrower rows above it, or -1.
func expectedHeader(rows []sampled, expect []string) int {
	widest := 0
	for i, row := range rows[:min(len(rows), maxTitles+1)] {
		lacks := func(name string) bool { return Find(row.cells, name) < 0 }
		if len(expect) > 0 && row.filled > widest && !slices.ContainsFunc(expect, lacks) {
			return i
		}
		widest = max(widest, row.filled)
	}
	return -1
}

// likelyHeader returns the first row, unless a later one is wider than all above
// it, looks like a header, and has rows below that fit it. In doubt it skips
// nothing, and a row wider than the header is then an error.
func likelyHeader(rows []sampled) int {
	header := 0
	for i := 1; i < min(len(rows), maxTitles+1); i++ {
		row, title, below := rows[i], rows[header], rows[i+1:]
		if row.width <= title.width && title.filled > 1 || row.filled <= title.filled || isNumber(row.cells[0]) {
			continue
		}
		namesOverNumbers := len(below) > 0 && !slices.ContainsFunc(row.cells, isNumber) && slices.ContainsFunc(below[0].cells, isNumber)
		setOff := row.afterBlank || namesOverNumbers
		if (setOff || 2*title.filled <= row.filled && len(below) > 0 && !row.prose) && fit(row, below) > 0.5 && !hasData(rows[header:i]) {
			header = i
		}
	}
	return header
}

// hasData reports whether some rows look like a header with rows of its own.
func hasData(rows []sampled) bool {
	for _, row := range rows[1:] {
		if isNumber(row.cells[0]) && len(row.cells) == len(rows[0].cells) && row.filled > 1 {
			return true
		}
	}
	return len(rows) > 5 && rows[0].filled > 1
}

func isNumber(cell string) bool {
	return strings.ContainsAny(cell, "0123456789") && strings.Trim(cell, "0123456789+-.,:/ ") == ""
}

func fit(header sampled, below []sampled) float64 {
	score := 1.0
	if len(below) > 0 {
		score = 0
	}
	for _, row := range below {
		switch {
		case row.width > header.width:
		case len(row.cells) >= header.width:
			score += 1 / float64(len(below))
		case len(row.cells) > 1:
			score += 0.75 / float64(len(below))
		default:
			score += 0.25 / float64(len(below))
		}
	}
	// The wrong delimiter leaves the real header whole, or cuts through its quotes.
	if len(below) > 0 && len(below[0].cells) == 1 && header.width > 1 {
		score /= 2
	}
	if slices.ContainsFunc(header.cells, func(cell string) bool { return strings.Count(cell, `"`)%2 == 1 }) {
		score *= 0.9
	}
	return score
}
