package table

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
	"github.com/gcgen/gcgen/internal/dialect"
	"github.com/gcgen/gcgen/internal/extsort"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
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

	// Encoding and Delimiter override what is worked out from the file.
	Encoding  string
	Delimiter rune

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// An ImportReport says what an import did.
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

// Import reads a CSV file into a table in a branch's working set, in one
// transaction. The file may be of any size and in any order: it is sorted in
// bounded memory before the transaction begins, and each node is written once.
func Import(ctx context.Context, r *repo.Repo, branch, name string, file io.Reader, options ImportOptions) (ImportReport, error) {
	switch d := options.Delimiter; {
	case options.Keyless && len(options.Key) > 0:
		return ImportReport{}, errors.New("a table cannot both have a key and be keyless")
	case d < 0 || d >= 0x80 || d == '"' || d == '\n' || d == '\r':
		return ImportReport{}, fmt.Errorf("%q cannot be the delimiter: use an ASCII character other than a quote or a line end", d)
	}
	im := &importer{ImportOptions: options, name: name}
	var config catalog.Config
	err := r.View(ctx, branch, func(ws *repo.WorkingSet) error {
		t, err := find(catalogOf(ws), name)
		if config = catalogOf(ws).Config(); t != nil {
			im.before = t.shape
		}
		return err
	})
	if err != nil {
		return ImportReport{}, err
	} else if config.ReadOnly {
		return ImportReport{}, store.ErrReadOnly
	}
	im.sorter = extsort.New(ctx, config.Scratch, config.Budget)
	defer im.sorter.Close()
	if err := im.read(ctx, file); err != nil {
		return ImportReport{}, err
	}
	if err := r.Update(ctx, config.Branch, im.write); err != nil {
		return ImportReport{}, err
	}
	return im.report, nil
}

type importer struct {
	ImportOptions
	name   string
	report ImportReport

	before, after *shape // before is nil for a new table
	presorted     []int  // the indexes whose entries are sorted with the rows
	sorter        *extsort.Sorter
	sorted        extsort.Reader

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
	if im.unreported += int64(bytes); im.unreported >= progressStep && im.Progress != nil {
		im.unreported = 0
		im.Progress(im.progress)
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// sizeOf returns the size of a file, or 0 if it does not tell.
func sizeOf(file io.Reader) int64 {
	switch f := file.(type) {
	case interface{ Size() int64 }:
		return f.Size()
	case fs.File:
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}

// read parses and sorts the file.
func (im *importer) read(ctx context.Context, file io.Reader) error {
	im.startStep("reading", sizeOf(file))
	expect := im.Key
	if im.before != nil && !im.Replace {
		expect = im.before.columns
	} else if im.before != nil && len(expect) == 0 {
		expect = im.before.schema().Key
	}
	in, err := dialect.NewReader(readerFunc(func(p []byte) (int, error) {
		if ctx.Err() != nil {
			return 0, context.Cause(ctx)
		}
		n, err := file.Read(p)
		im.advance(n)
		return n, err
	}), dialect.Options{Encoding: im.Encoding, Delimiter: byte(im.Delimiter), Expect: expect})
	if err != nil {
		return err
	}
	if im.after, err = im.plan(in.Header); err != nil {
		return err
	}
	// An upsert learns only from the table which index entries change, and a
	// keyless row gets its key only once it is sorted.
	if (im.before == nil || im.Replace) && !im.after.keyless() {
		im.presorted = im.after.indexes
	}
	if err := im.sortRows(in); err != nil {
		return err
	}
	im.report.Notices = append(in.Notices(), im.report.Notices...)
	im.sorted, err = im.sorter.Sorted()
	return err
}

// sortRows gives the sorter each row, with its line at the front of the value.
func (im *importer) sortRows(in *dialect.Reader) error {
	sh := im.after
	sources := make([]int, len(sh.columns))
	for i, name := range sh.columns {
		if sources[i] = i; name != in.Header[i] {
			sources[i] = dialect.Find(in.Header, name)
		}
	}
	row := make([][]byte, len(sh.columns))
	var key, value, entry []byte
	for ; ; im.report.Rows++ {
		cells, err := in.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for i, source := range sources {
			row[i] = cells[source]
		}
		if err := sh.checkSize(row); err != nil {
			return fmt.Errorf("line %d: %w", in.Line(), err)
		}
		value = binary.AppendUvarint(value[:0], uint64(in.Line()))
		lineSize := len(value)
		value = sh.appendValue(value, row)
		key = sh.appendKey(appendStream(key[:0], 0), row, value[lineSize:])
		err = im.sorter.Add(key, value)
		for i := 0; i < len(im.presorted) && err == nil; i++ {
			column := im.presorted[i]
			entry = append(appendIndexPrefix(appendStream(entry[:0], column+1), row[column]), key[streamSize:]...)
			err = im.sorter.Add(entry, nil)
		}
		if err != nil {
			return err
		}
	}
}

// write is the transaction.
func (im *importer) write(ws *repo.WorkingSet) error {
	c, sh := catalogOf(ws), im.after
	t, err := find(c, im.name)
	if err != nil {
		return err
	} else if (t == nil) != (im.before == nil) || t != nil && !bytes.Equal(t.encode(), im.before.encode()) {
		return fmt.Errorf("someone else created, dropped or reshaped table %q while the file was read: import it again", im.name)
	}
	old, indexes, err := t.roots()
	if err != nil {
		return err
	}
	base, inherited := old, []int(nil)
	if t != nil && !im.Replace {
		inherited = t.indexes
	} else {
		base, indexes = prolly.Map{}, map[int]chunks.Address{}
	}

	im.startStep("writing", im.sorter.Size())
	sorted := &peeker{reader: im.sorted, taken: im.advance}
	rows, err := im.writeRows(prolly.NewEditor(c.Config().Ctx, c.Config().Tx, base.Address()), sorted)
	if err != nil {
		return err
	} else if err := applyIndexEdits(c.Config(), indexes, sorted); err != nil {
		return err
	}
	im.sorter.Close()
	if err := sh.reindex(c.Config(), indexes, inherited, base, rows); err != nil {
		return err
	} else if err := sh.reindex(c.Config(), indexes, without(sh.indexes, slices.Concat(inherited, im.presorted)), prolly.Map{}, rows); err != nil {
		return err
	} else if err := im.countChanges(c.Config().Ctx, old, rows); err != nil {
		return err
	}
	_, err = install(c, im.name, sh, rows.Address(), indexes)
	return err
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
		} else if !ok || streamOf(key) != 0 {
			sorted.again = true
			return editor.Finish()
		}
		line, size := binary.Uvarint(value)
		key, value = key[streamSize:], value[size:]
		if !bytes.Equal(key, last) {
			last, lastLine, equal = append(last[:0], key...), line, 0
		} else if equal++; !im.after.keyless() {
			row, _ := im.after.row(key, value) // It has just been encoded.
			return prolly.Map{}, fmt.Errorf("lines %d and %d: %w %s in %s", min(line, lastLine), max(line, lastLine),
				ErrDuplicateKey, list(im.after.keyOf(row)), list(im.after.schema().Key))
		}
		if im.after.keyless() {
			counted = appendCount(append(counted[:0], key...), equal)
			key = counted
		}
		if err := editor.Put(prolly.Entry{Key: key, Value: value}); err != nil {
			return prolly.Map{}, err
		}
	}
}

func (im *importer) countChanges(ctx context.Context, old, rows prolly.Map) error {
	if old.Address().IsZero() {
		im.report.Added = im.report.Rows
		return nil
	}
	for change, err := range prolly.Diff(ctx, old, rows) {
		switch {
		case err != nil:
			return err
		case change.From == nil:
			im.report.Added++
		case change.To == nil:
			im.report.Removed++
		default:
			im.report.Changed++
		}
	}
	return nil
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
