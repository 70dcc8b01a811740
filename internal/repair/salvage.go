package repair

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/view"
)

// readAhead is how much of a file is read at once, where all of it is wanted.
const readAhead = 1 << 20

// salvageAll fills the view with the sound files, and with what still reads of the others.
func (r *repair) salvageAll(ctx context.Context) error {
	meter := r.job.Tell.Meter("reading")
	for _, f := range r.job.Files {
		meter.Expect(f.Listed.Size)
	}
	for _, f := range r.job.Files {
		src, err := openSound(ctx, f)
		if errors.Is(err, chunks.ErrDamaged) {
			r.Damaged = append(r.Damaged, f)
			r.changed = true
			err = r.salvage(ctx, f)
		} else if err == nil {
			r.add(src)
		}
		if err != nil {
			return err
		}
		meter.Add(f.Listed.Size)
	}
	return nil
}

// openSound opens a file, and fails with [chunks.ErrDamaged] if any of it is wrong.
func openSound(ctx context.Context, f File) (*view.Source, error) {
	if f.Bytes == nil {
		return nil, chunks.ErrDamaged
	}
	table, err := tablefile.Open(f.Label, patientReader{f.Bytes}, f.Listed.Size)
	if err != nil {
		return nil, err
	}
	if !f.Sound {
		if err := checkAll(ctx, table, f); err != nil {
			return nil, err
		}
	}
	dead, err := bitset.Decode(f.Listed.Dead, table.Len())
	return &view.Source{
		Source: table, ID: table, File: f.Label, Layer: f.Layer, Size: f.Listed.Size,
		Expiries: table.Expiries(), Dead: dead, Listed: f.Listed,
	}, err
}

func checkAll(ctx context.Context, table *tablefile.Table, f File) error {
	if n, _ := f.Bytes.ReadAt(make([]byte, 1), f.Listed.Size); n > 0 {
		return fmt.Errorf("%w: it has grown", chunks.ErrDamaged)
	}
	if err := table.CheckIndex(); err != nil {
		return err
	}
	buf := &record.Buffer{ReadAhead: readAhead}
	for n := range table.Len() {
		if _, err := readChecked(ctx, table, n, buf); err != nil {
			return err
		}
	}
	return nil
}

// readChecked returns record n, having checked it against its address, unless it is a delta.
func readChecked(ctx context.Context, from record.Source, n int, buf *record.Buffer) (record.Record, error) {
	if ctx.Err() != nil {
		return record.Record{}, context.Cause(ctx)
	}
	stored, err := from.Read(n, buf)
	if err == nil && !stored.IsDelta() {
		_, err = stored.Check(nil)
	}
	return stored, err
}

// salvage writes the records of a damaged file that still read to a new one.
func (r *repair) salvage(ctx context.Context, f File) error {
	table, err := openDamaged(f)
	if err != nil {
		return err
	}
	if table == nil {
		return r.noteLostCuts(ctx, f)
	}
	dead, err := bitset.Decode(f.Listed.Dead, table.Len())
	if err != nil {
		return err
	}
	b := r.newBuilder(f.Layer, tablefile.MaxSize)
	b.Provisional = table.Provisional()
	var stillDead []chunks.Address
	lostAny := false
	// It reads no further than it must, so that a bad sector costs only the records on it.
	buf := &record.Buffer{}
	for n := range table.Len() {
		stored, err := readChecked(ctx, table, n, buf)
		if errors.Is(err, chunks.ErrDamaged) {
			buf = &record.Buffer{}
			stored, err = readChecked(ctx, table, n, buf)
		}
		if errors.Is(err, chunks.ErrDamaged) {
			r.noteLost(table, n, f.Layer, dead.Has(n))
			lostAny = true
			continue
		}
		if err != nil {
			return err
		}
		if n < table.Loose() {
			err = b.Copy(&stored)
		} else {
			err = b.Pack(stored.Clone())
		}
		if err != nil {
			return err
		}
		if dead.Has(n) {
			stillDead = append(stillDead, stored.Address)
		}
	}
	if lostAny {
		if err := r.noteLostCuts(ctx, f); err != nil {
			return err
		}
	}
	_ = table.CheckIndex() // This only counts the wrong bytes in the pages that copying does not read.
	r.Corrected += table.Corrected()

	sources, err := r.finish(b, f.Layer)
	for i := 0; i < len(sources) && err == nil; i++ {
		sources[i].Dead, err = entriesOf(sources[i], stillDead)
		r.unproven[sources[i]] = true
	}
	return err
}

// openDamaged returns nil if nothing of the file can be read.
func openDamaged(f File) (*tablefile.Table, error) {
	if f.Bytes == nil {
		return nil, nil
	}
	table, err := tablefile.OpenDamaged(f.Label, patientReader{f.Bytes}, f.Listed.Size)
	if errors.Is(err, chunks.ErrDamaged) {
		return nil, nil
	}
	return table, err
}

// noteLost notes an entry whose record does not read.
func (r *repair) noteLost(table *tablefile.Table, n int, layer view.Layer, dead bool) {
	if dead {
		return
	}
	if e, err := table.Entry(n); err == nil {
		r.lost[e.Address] = lostEntry{kind: e.Kind, layer: layer}
		return
	}
	// The kind of a packed record is lost with its directory, but its address is not.
	if a, err := table.Address(n); err == nil && n >= table.Loose() {
		r.lost[a] = lostEntry{layer: layer}
	}
}

// entriesOf returns the entries that src has of some chunks.
func entriesOf(src *view.Source, addresses []chunks.Address) (bitset.Set, error) {
	if len(addresses) == 0 {
		return nil, nil
	}
	entries := bitset.New(src.Len())
	for _, a := range addresses {
		n, err := src.Find(a)
		if err != nil {
			return nil, err
		}
		if n >= 0 {
			entries.Add(n)
		}
	}
	return entries, nil
}

// A patientReader takes an I/O error for a bad sector, and so for damage, only if it lasts.
type patientReader struct{ io.ReaderAt }

func (r patientReader) ReadAt(p []byte, offset int64) (n int, err error) {
	const tries = 3
	for range tries {
		n, err = r.ReaderAt.ReadAt(p, offset)
		if !errors.Is(err, syscall.EIO) {
			return n, err
		}
	}
	return n, fmt.Errorf("the disk is %w: %w", chunks.ErrDamaged, err)
}
