package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/zeebo/blake3"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/field"
)

// A row is an entry of a map. Its key is the key's cells as fields, whose bytes
// sort as the cells should. Its value is the other cells, with zero bytes between.
const (
	// A keyless row's key is the start of its first cell as a field, a hash of
	// the row, and a count that tells equal rows apart.
	keylessLead, keylessHash, keylessCount = 24, 16, 4

	// An index entry has no value. Its key is the start of the indexed cell as a
	// field, and then the row's key.
	indexLead = 256
)

func isText(s string) bool { return utf8.ValidString(s) && strings.IndexByte(s, 0) < 0 }

func appendIndexPrefix(b, cell []byte) []byte {
	return field.Append(b, cell[:min(len(cell), indexLead)])
}

var errEmptyRow = errors.New("a row needs a cell that is not empty")

// checkSize refuses a row past the limits, and one that a CSV file could not
// tell from a blank line.
func (sh *shape) checkSize(row [][]byte) error {
	var size, keySize int
	for _, cell := range row {
		size += len(cell)
	}
	for _, i := range sh.key {
		keySize += len(row[i])
	}
	switch {
	case size == 0:
		return errEmptyRow
	case size > MaxRowSize:
		return fmt.Errorf("a row of %d bytes is %w: the limit is %d MiB", size, chunks.ErrTooLarge, MaxRowSize>>20)
	case keySize > MaxKeySize:
		return fmt.Errorf("a key of %d bytes is %w: the limit is %d", keySize, chunks.ErrTooLarge, MaxKeySize)
	}
	return nil
}

func (sh *shape) appendValue(b []byte, row [][]byte) []byte {
	for n, i := range sh.rest {
		if n > 0 {
			b = append(b, 0)
		}
		b = append(b, row[i]...)
	}
	return b
}

// appendKey appends the key of a row with that value. That of a keyless row
// lacks its count.
func (sh *shape) appendKey(b []byte, row [][]byte, value []byte) []byte {
	if sh.keyless() {
		hash := blake3.Sum256(value)
		return append(field.Append(b, row[0][:min(len(row[0]), keylessLead)]), hash[:keylessHash]...)
	}
	for _, i := range sh.key {
		b = field.Append(b, row[i])
	}
	return b
}

func appendCount(key []byte, n uint32) []byte { return binary.BigEndian.AppendUint32(key, n) }

var errDamagedRow = fmt.Errorf("a row is %w", chunks.ErrDamaged)

// decode fills row, which has a cell for each column, mostly with parts of key and value.
func (sh *shape) decode(row [][]byte, key, value []byte) error {
	for _, i := range sh.key {
		var ok bool
		row[i], key, ok = field.Cut(key)
		if !ok {
			return errDamagedRow
		}
	}
	for n, i := range sh.rest {
		end := bytes.IndexByte(value, 0)
		if (end < 0) != (n == len(sh.rest)-1) {
			return errDamagedRow
		}
		if end < 0 {
			row[i] = value
		} else {
			row[i], value = value[:end], value[end+1:]
		}
	}
	return nil
}

// row is decode into new strings.
func (sh *shape) row(key, value []byte) ([]string, error) {
	cells := make([][]byte, len(sh.columns))
	if err := sh.decode(cells, key, value); err != nil {
		return nil, err
	}
	return stringsOf(cells), nil
}

// stringsOf returns nil for no cells.
func stringsOf(cells [][]byte) []string {
	if cells == nil {
		return nil
	}
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = string(cell)
	}
	return row
}

func bytesOf(row []string) [][]byte {
	cells := make([][]byte, len(row))
	for i, cell := range row {
		cells[i] = []byte(cell)
	}
	return cells
}
