package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gcgen/gcgen/table"
)

// This file shows rows, cells and their changes.

// eachCell calls fn for the cells that differ, matched by their columns' names. A nil
// cell is in a column that its side lacks.
func (c rowChange) eachCell(fn func(column string, from, to []byte)) {
	from, to := c.from.Columns, c.to.Columns
	if c.renamed != nil {
		from = c.renamed
	}
	for i, column := range to {
		at := i
		if i >= len(from) || from[i] != column {
			at = slices.Index(from, column)
		}
		if at < 0 {
			fn(column, nil, []byte(c.to.Cells[i]))
		} else if c.from.Cells[at] != c.to.Cells[i] {
			fn(column, []byte(c.from.Cells[at]), []byte(c.to.Cells[i]))
		}
	}
	for i, column := range from {
		if (i >= len(to) || to[i] != column) && !slices.Contains(to, column) {
			fn(column, []byte(c.from.Cells[i]), nil)
		}
	}
}

// show returns c as a line, which is empty if no cell differs.
func (c rowChange) show() string {
	if c.from == nil {
		return "+ " + showRow(c.to)
	}
	if c.to == nil {
		return "- " + showRow(c.from)
	}
	var cells []string
	c.eachCell(func(column string, from, to []byte) {
		cells = append(cells, fmt.Sprintf("%s: %s -> %s", showCell(column), showValue(from), showValue(to)))
	})
	if len(cells) == 0 {
		return ""
	}
	return fmt.Sprintf("~ %s  %s", showKey(c.key), strings.Join(cells, ", "))
}

func (c rowChange) fields(name string) fields {
	change := fields{"table": name, "key": c.key}
	if c.from != nil {
		change["change"], change["from"] = "removed", cellsByColumn(c.from)
	}
	if c.to != nil {
		change["change"], change["to"] = "added", cellsByColumn(c.to)
	}
	if c.from != nil && c.to != nil {
		columns := []string{}
		c.eachCell(func(column string, _, _ []byte) { columns = append(columns, column) })
		change["change"], change["columns"] = "changed", columns
	}
	return change
}

// showCell quotes a cell if it could be taken for two, or for none.
func showCell(cell string) string {
	if needsQuotes(cell) {
		return strconv.Quote(cell)
	}
	return cell
}

func needsQuotes(cell string) bool {
	for i := range len(cell) {
		switch cell[i] {
		case ' ', ',', '=', '"', '\\', '(':
			return true
		}
	}
	return cell == "" || escape(cell) != cell
}

func showValue(value []byte) string {
	if value == nil {
		return "(none)"
	}
	return showCell(string(value))
}

func showKey(key []string) string {
	shown := make([]string, len(key))
	for i, cell := range key {
		shown[i] = showCell(cell)
	}
	return strings.Join(shown, ",")
}

func showRow(row *table.Row) string {
	return string(appendRow(nil, labelsOf(row.Columns), row.Cells))
}

// labelsOf returns what stands before each cell of a row.
func labelsOf(columns []string) []string {
	labels := make([]string, len(columns))
	for i, column := range columns {
		labels[i] = showCell(column) + "="
	}
	return labels
}

func appendRow(line []byte, labels, cells []string) []byte {
	for i, cell := range cells {
		if i > 0 {
			line = append(line, ' ')
		}
		line = append(line, labels[i]...)
		if needsQuotes(cell) {
			line = strconv.AppendQuote(line, cell)
		} else {
			line = append(line, cell...)
		}
	}
	return line
}

func cellsByColumn(row *table.Row) fields {
	cells := fields{}
	for i, column := range row.Columns {
		cells[column] = row.Cells[i]
	}
	return cells
}
