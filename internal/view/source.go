package view

import (
	"bytes"
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/format/tablefile"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/tableset"
)

// A Layer is how old a source is.
type Layer uint8

// The layers, youngest first.
const (
	Newgen Layer = iota
	Oldgen
	Remote
)

// A Source is a table file or a journal, with its place in the store.
type Source struct {
	record.Source
	File     string // for messages
	ID       any    // the same in every snapshot in which the records have the same numbers
	Layer    Layer
	Size     int64
	Expiries int
	Dead     bitset.Set
	Pinned   bitset.Set      // on a remote: the entries that the store's pin covers
	Listed   manifest.Table  // of a table file
	Table    *tableset.Table // nil unless it is a local table file
	Remote   *remote.Table   // nil unless it is a remote one
}

// RemoteSources returns a Source for each table.
func RemoteSources(tables []*remote.Table) []*Source {
	sources := make([]*Source, len(tables))
	for i, t := range tables {
		sources[i] = &Source{
			Source: t.Table, ID: t.Table, File: t.Label, Layer: Remote, Size: t.Listed.Size, Expiries: t.Expiries(),
			Dead: t.Dead, Pinned: t.Pinned, Listed: t.Listed, Remote: t,
		}
	}
	return sources
}

// Fetch is Read for any source.
func (s *Source) Fetch(ctx context.Context, n int, buf *record.Buffer) (record.Record, error) {
	if s.Remote != nil {
		return s.Remote.Fetch(ctx, n, buf)
	}
	return s.Read(n, buf)
}

// FetchLinks is Fetch for a caller that needs no payload. From a remote it gets one all the same, since
// only the whole chunk can be checked against its address.
func (s *Source) FetchLinks(ctx context.Context, n int, buf *record.Buffer) (record.Record, error) {
	if table, ok := s.Source.(*tablefile.Table); ok && s.Layer != Remote {
		return table.ReadLinks(n, buf)
	}
	return s.Fetch(ctx, n, buf)
}

// TableSource returns the Source of a table file in folder.
func TableSource(folder tableset.Folder, t *tableset.Table, in Layer) *Source {
	return &Source{
		Source: t.Table, ID: t.Table, File: folder.Label(t.Listed.Name), Layer: in, Size: t.Listed.Size,
		Expiries: t.Expiries(), Dead: t.Dead, Listed: t.Listed, Table: t,
	}
}

// NotDead returns the entries that are not marked dead.
func (s *Source) NotDead() bitset.Set { return s.Dead.Complement(s.Len()) }

// SizeOf returns the bytes that some entries take.
func (s *Source) SizeOf(numbers bitset.Set) (int64, error) {
	var size int64
	for n := range numbers.All() {
		e, err := s.Entry(n)
		if err != nil {
			return 0, err
		}
		size += e.Size
	}
	return size, nil
}

// WithOverhead returns the size of some entries with their share of what the file has besides, such
// as its dictionaries.
func (s *Source) WithOverhead(size int64) float64 {
	table, ok := s.Source.(*tablefile.Table)
	if !ok || table.Len() == 0 {
		return float64(size)
	}
	return float64(size) * float64(s.Size) / float64(table.EntriesSize())
}

// LogSize returns the bytes, with overhead, of those among some entries for which [record.Record.IsLog] holds.
func (s *Source) LogSize(ctx context.Context, numbers bitset.Set) (int64, error) {
	if table, ok := s.Source.(*tablefile.Table); ok && numbers.Count() == s.Len() {
		if size, known := table.LogSize(); known {
			return int64(s.WithOverhead(size)), nil
		}
	}
	var size int64
	var buf record.Buffer
	for n := range numbers.All() {
		e, err := s.Entry(n)
		isLog := e.Kind == record.Expiry
		if err == nil && e.Kind == record.Inner && !e.Delta {
			var r record.Record
			r, err = s.FetchLinks(ctx, n, &buf)
			isLog = r.IsLog()
		}
		if err != nil {
			return 0, err
		}
		if isLog {
			size += e.Size
		}
	}
	return int64(s.WithOverhead(size)), nil
}

// hasLive reports whether the source has an entry n that is live and has the address a, and whether that is a delta.
func (s *Source) hasLive(n int, a *chunks.Address) (has, delta bool) {
	if n >= s.Len() || s.Dead.Has(n) {
		return false, false
	}
	if table, ok := s.Source.(*tablefile.Table); ok {
		return table.HasAt(n, a)
	}
	e, err := s.Entry(n)
	return err == nil && e.Address == *a, e.Delta
}

// EachDelta calls fn with each delta among some entries.
func (s *Source) EachDelta(numbers bitset.Set, fn func(n int, e record.Entry) error) error {
	if s.Deltas() == 0 {
		return nil
	}
	for n := range numbers.All() {
		e, err := s.Entry(n)
		if err == nil && e.Delta {
			err = fn(n, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// EachBetween calls fn with each entry that is not dead, and whose address is from low to high.
func (s *Source) EachBetween(low, high chunks.Address, fn func(n int, e record.Entry) error) error {
	var near []int
	if table, ok := s.Source.(*tablefile.Table); ok {
		var err error
		near, err = table.Near(low, high)
		if err != nil {
			return err
		}
	} else {
		near = slices.Collect(s.NotDead().All())
	}
	for _, n := range near {
		e, err := s.Entry(n)
		within := bytes.Compare(low[:], e.Address[:]) <= 0 && bytes.Compare(e.Address[:], high[:]) <= 0
		if err == nil && within && !s.Dead.Has(n) {
			err = fn(n, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Provisional reports whether the source's records should be compressed again
// when they are copied.
func (s *Source) Provisional() bool {
	return s.Remote == nil && (s.Table == nil || s.Table.Provisional())
}
