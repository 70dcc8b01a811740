package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// Errors of writing to a.out stay in it, and run reports them at its last flush.

// fields is a JSON object.
type fields map[string]any

// isControl reports whether r could make a terminal show something that is not there.
func isControl(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// escape spells out the control characters in s, and bytes that are not UTF-8.
func escape(s string) string { return escapeExcept(s, "") }

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func escapeExcept(s, keep string) string {
	if isPrintableASCII(s) || utf8.ValidString(s) && !strings.ContainsFunc(s, isControl) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		control := isControl(r) && !strings.ContainsRune(keep, r)
		invalid := r == utf8.RuneError && n == 1
		if control || invalid {
			quoted := strconv.QuoteToASCII(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteString(s[:n])
		}
		s = s[n:]
	}
	return b.String()
}

// printf prints one line of a result for a person.
func (a *app) printf(format string, args ...any) {
	a.bar.finish()
	_, _ = fmt.Fprintln(a.out, escape(fmt.Sprintf(format, args...)))
}

func (a *app) noticef(format string, args ...any) {
	a.bar.finish()
	fmt.Fprintln(os.Stderr, "gcgen:", escape(fmt.Sprintf(format, args...)))
}

// result prints value if JSON is asked for, and otherwise a line.
func (a *app) result(value any, format string, args ...any) {
	if !a.printJSON(value) {
		a.printf(format, args...)
	}
}

// printJSON prints value if JSON is asked for, and reports whether it is.
func (a *app) printJSON(value any) bool {
	if a.json {
		a.bar.finish()
		_, _ = a.out.Write(append(encodeJSON(value, "  "), '\n'))
	}
	return a.json
}

func encodeJSON(value any, indent string) []byte {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", indent)
	_ = enc.Encode(value) // No result has a type that can fail.
	// The encoder leaves some control characters as they are.
	var safe []byte
	for _, r := range strings.TrimSpace(b.String()) {
		if r >= 0x7f && isControl(r) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	return safe
}

// A jsonArray prints an array of any length, an element a line.
type jsonArray struct {
	out    io.Writer
	before string
}

func (a *app) jsonArray() *jsonArray { return &jsonArray{out: a.out, before: "[\n"} }

func (j *jsonArray) add(value any) { j.addEncoded(encodeJSON(value, "")) }

func (j *jsonArray) addEncoded(element []byte) {
	_, _ = fmt.Fprintf(j.out, "%s%s", j.before, element)
	j.before = ",\n"
}

func (j *jsonArray) end() {
	if j.before == ",\n" {
		_, _ = fmt.Fprintln(j.out, "\n]")
	} else {
		_, _ = fmt.Fprintln(j.out, "[]")
	}
}

// printColumns prints rows with their cells lined up.
func (a *app) printColumns(rows [][]string) {
	a.bar.finish()
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = escape(row[i])
		}
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t"))
	}
	_ = w.Flush()
	for line := range strings.Lines(b.String()) {
		_, _ = fmt.Fprintln(a.out, strings.TrimRight(line, " \n"))
	}
}

// rowOutput returns where rows go: exact to a file or pipe, escaped to a terminal.
func (a *app) rowOutput() io.Writer {
	if term.IsTerminal(int(os.Stdout.Fd())) {
		return escapingWriter{a.out}
	}
	return a.out
}

// An escapingWriter must be given whole characters.
type escapingWriter struct{ io.Writer }

func (w escapingWriter) Write(p []byte) (int, error) {
	_, err := io.WriteString(w.Writer, escapeExcept(strings.ReplaceAll(string(p), "\r\n", "\n"), "\n\t"))
	return len(p), err
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

func timestamp(t time.Time) string { return t.Local().Format("2006-01-02 15:04") }
