package table

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table/internal/extsort"
)

// ImportOptions say how to import a file.
type ImportOptions struct {
	// Key has the key's columns. The default is the table's key, or for a new
	// table its first column.
	Key []string

	// Keyless makes a table without a key.
	Keyless bool

	// Indexes has columns to index, beyond those that the table has indexed.
	Indexes []string

	// Replace makes the table equal to the file, columns and all. Without it,
	// the file's rows are added, or replace those with their keys.
	Replace bool

	// Partial lets the file have the key and only some other columns of a table,
	// which must exist and have a key. It sets those cells and keeps the rest, which
	// in a new row are empty. It cannot be combined with Replace.
	Partial bool

	// Encoding and Delimiter override what is worked out from the file. With a
	// Delimiter the file is CSV, and a space after the delimiter is part of the cell.
	Encoding  string
	Delimiter rune

	// DryRun reports what the import would do, with the same errors, and changes nothing.
	DryRun bool

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// An ImportReport says what an import did. Its counts compare cells by the names of
// their columns.
type ImportReport struct {
	Rows    int64 `json:"rows"` // in the file
	Added   int64 `json:"added"`
	Changed int64 `json:"changed"`
	Removed int64 `json:"removed"`

	// Notices say what was guessed about the file, or mended.
	Notices []string `json:"notices"`
}

// ErrDuplicateKey means that two rows of a file have the same key.
var ErrDuplicateKey = errors.New("duplicate key")

// Import reads a file of CSV, JSON Lines or a JSON array of objects into a table in a
// branch's working set, in one transaction. The file may be of any size and in any order:
// it is sorted in bounded memory before the transaction begins, and each node is written once.
// Where a file can be read in two ways, Import refuses it or gives a notice.
func Import(ctx context.Context, r *repo.Repo, branch, name string, file io.Reader, options ImportOptions) (ImportReport, error) {
	switch d := options.Delimiter; {
	case options.Keyless && len(options.Key) > 0:
		return ImportReport{}, errors.New("a table cannot both have a key and be keyless")
	case options.Partial && options.Replace:
		return ImportReport{}, errors.New("an import cannot both be partial and replace the table")
	case d < 0 || d >= 0x80 || strings.ContainsRune("\"\n\r", d):
		return ImportReport{}, fmt.Errorf("%q cannot be the delimiter: use an ASCII character other than a quote or a line end", d)
	}
	im := &importer{ImportOptions: options, name: name}
	branch, err := im.look(ctx, r, branch)
	if err != nil {
		return ImportReport{}, err
	}
	im.sorter = im.newSorter()
	defer func() { im.sorter.Close() }()
	if err := im.read(ctx, file); err != nil {
		return ImportReport{}, err
	}
	if options.DryRun {
		err = im.rehearse(ctx, r, branch)
	} else {
		err = r.Update(ctx, branch, im.write)
	}
	if err != nil {
		return ImportReport{}, err
	}
	return im.report, nil
}

// rehearse writes in a transaction that is never saved.
func (im *importer) rehearse(ctx context.Context, r *repo.Repo, branch string) error {
	tx, err := r.Begin(ctx, branch)
	if err != nil {
		return err
	}
	defer tx.Close()
	return im.write(tx.WorkingSet())
}

// look learns how the table is before the file is read, and returns the branch's own name.
func (im *importer) look(ctx context.Context, r *repo.Repo, branch string) (_ string, err error) {
	if branch == repo.Head {
		if branch, err = r.CurrentBranch(ctx); err != nil {
			return "", err
		}
	}
	tx, err := r.Begin(ctx, branch) // Unlike a view, it fails if nothing can be written.
	if err != nil {
		return "", err
	}
	defer tx.Close()
	room := tx.WorkingSet().Scratch()
	im.newSorter = func() *extsort.Sorter { return newSorter(ctx, room, 1) }
	t, err := find(tx.WorkingSet(), im.name)
	if t != nil {
		im.before = t.shape
		im.rowsBefore, err = t.Count()
	}
	return branch, cmp.Or(err, im.checkPartial())
}

type importer struct {
	ImportOptions
	name   string
	report ImportReport

	before, after *shape // before is nil for a new table
	rowsBefore    int64
	json          bool  // the file's rows are objects
	presorted     []int // the indexes whose entries are sorted with the rows
	newSorter     func() *extsort.Sorter
	sorter        *extsort.Sorter
	sorted        extsort.Reader
	completer     *completer // for a partial import

	key, value, entry []byte // memory for add

	progress   store.Progress
	unreported int64
}

func (im *importer) startStep(step string, total int64) {
	im.progress, im.unreported = store.Progress{Step: step, Total: total}, progressStep
	im.advance(0)
}

const progressStep = 1 << 20

func (im *importer) advance(bytes int) {
	im.progress.Done += int64(bytes)
	im.unreported += int64(bytes)
	if im.unreported >= progressStep && im.Progress != nil {
		im.unreported = 0
		im.Progress(im.progress)
	}
}

// write is the transaction.
func (im *importer) write(ws *repo.WorkingSet) error {
	sh := im.after
	t, err := find(ws, im.name)
	if err != nil {
		return err
	}
	if (t == nil) != (im.before == nil) || t != nil && !bytes.Equal(t.encode(), im.before.encode()) {
		return fmt.Errorf("someone else created, dropped or reshaped table %q while the file was read: import it again", im.name)
	}
	old, indexes, err := t.roots()
	if err != nil {
		return err
	}
	base, were, inherited := old, indexes, []int(nil)
	if t != nil && !im.Replace {
		inherited = t.indexes
	} else {
		base, indexes = prolly.Map{}, map[int]prolly.Map{}
	}
	if im.Partial {
		im.completer = newCompleter(ws.Context(), sh, base)
	}

	im.startStep("writing", im.sorter.Size())
	sorted := &peeker{reader: im.sorted, taken: im.advance}
	rows, err := im.writeRows(newEditor(ws, base, old), sorted)
	if err != nil {
		return err
	}
	if err := applyIndexEdits(ws, indexes, were, sorted); err != nil {
		return err
	}
	im.sorter.Close()
	if err := sh.reindex(ws, indexes, were, inherited, base, rows); err != nil {
		return err
	}
	if err := sh.reindex(ws, indexes, were, without(sh.indexes, slices.Concat(inherited, im.presorted)), prolly.Map{}, rows); err != nil {
		return err
	}
	if err := im.countChanges(ws, old, rows); err != nil {
		return err
	}
	return install(ws, im.name, sh, rows, indexes)
}

// writeRows applies the sorted rows, and stops at the first index entry.
func (im *importer) writeRows(editor *prolly.Editor, sorted *peeker) (prolly.Map, error) {
	var last, counted []byte
	var lastLine uint64
	var equal uint32
	for {
		key, value, ok, err := sorted.Next()
		if err != nil {
			return prolly.Map{}, err
		}
		if !ok || streamOf(key) != 0 {
			sorted.again = true
			return editor.Finish()
		}
		line, size := binary.Uvarint(value)
		key, value = key[streamSize:], value[size:]
		switch {
		case !bytes.Equal(key, last):
			last = append(last[:0], key...)
			lastLine, equal = line, 0
		case im.after.keyless():
			equal++
		default:
			row, _ := im.after.row(key, value) // It has just been encoded.
			return prolly.Map{}, fmt.Errorf("lines %d and %d: %w %s in %s", min(line, lastLine), max(line, lastLine),
				ErrDuplicateKey, list(im.after.keyOf(row)), list(im.after.schema().Key))
		}
		if im.after.keyless() {
			counted = appendCount(append(counted[:0], key...), equal)
			key = counted
		} else if im.completer != nil {
			if value, err = im.completer.complete(key, value); err != nil {
				return prolly.Map{}, fmt.Errorf("line %d: %w", line, err)
			}
		}
		if err := editor.Put(prolly.Entry{Key: key, Value: value}); err != nil {
			return prolly.Map{}, err
		}
	}
}

// A peeker is a reader that can give its last pair again.
type peeker struct {
	reader extsort.Reader
	taken  func(bytes int)
	again  bool

	key, value []byte
	ok         bool
}

func (p *peeker) Next() (key, value []byte, ok bool, err error) {
	if !p.again {
		p.key, p.value, p.ok, err = p.reader.Next()
		p.taken(len(p.key) + len(p.value))
	}
	p.again = false
	return p.key, p.value, p.ok, err
}
