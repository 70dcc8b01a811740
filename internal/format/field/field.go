// Package field encodes the cells of a table's key, so that their bytes sort as the cells should:
// plain integers as numbers, before all text.
//
// A field is a tag, and then for an integer the number of digits and the digits,
// all inverted if it is negative; for text, the text and a zero byte.
package field

import "bytes"

const (
	negativeTag, integerTag, textTag = 1, 2, 3

	maxDigits = 255
)

// isInteger reports whether digits are an integer as it would be printed.
func isInteger(digits []byte) bool {
	for _, c := range digits {
		if c < '0' || c > '9' {
			return false
		}
	}
	return len(digits) > 0 && len(digits) <= maxDigits && (digits[0] != '0' || len(digits) == 1)
}

// Append appends the field of a cell, which has no zero byte.
func Append(b, cell []byte) []byte {
	switch {
	case isInteger(cell):
		return append(append(b, integerTag, byte(len(cell))), cell...)
	case len(cell) > 1 && cell[0] == '-' && cell[1] != '0' && isInteger(cell[1:]):
		b = append(b, negativeTag, ^byte(len(cell)-1))
		for _, c := range cell[1:] {
			b = append(b, ^c)
		}
		return b
	default:
		return append(append(append(b, textTag), cell...), 0)
	}
}

// Cut returns the cell at the front of key, and what follows it.
func Cut(key []byte) (cell, rest []byte, ok bool) {
	switch {
	case len(key) < 2:
	case key[0] == textTag:
		return bytes.Cut(key[1:], []byte{0})
	case key[0] == integerTag && int(key[1]) <= len(key)-2:
		return key[2:][:key[1]], key[2:][key[1]:], true
	case key[0] == negativeTag && int(^key[1]) <= len(key)-2:
		cell = []byte{'-'}
		for _, c := range key[2:][:^key[1]] {
			cell = append(cell, ^c)
		}
		return cell, key[2:][^key[1]:], true
	}
	return nil, nil, false
}
