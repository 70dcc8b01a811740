package view

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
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
	Table    *tableset.Table // nil unless it is a local table file
	Remote   *remote.Table   // nil unless it is a remote one
}

// RemoteSources returns a Source for each table.
func RemoteSources(tables []*remote.Table) []*Source {
	sources := make([]*Source, len(tables))
	for i, t := range tables {
		sources[i] = &Source{Source: t.Table, ID: t.Table, File: t.Label, Layer: Remote, Size: t.Listed.Size, Expiries: t.Expiries(), Remote: t}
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

// TableSource returns the Source of a table file in folder.
func TableSource(folder tableset.Folder, t *tableset.Table, in Layer) *Source {
	return &Source{
		Source: t.Table, ID: t.Table, File: folder.Label(t.Listed.Name), Layer: in, Size: t.Listed.Size,
		Expiries: t.Expiries(), Dead: t.Dead, Table: t,
	}
}

// holds reports whether the source has a live record n, and that is the one at a.
func (s *Source) holds(n int, a chunks.Address) bool {
	if n >= s.Len() || s.Dead.Has(n) {
		return false
	}
	e, err := s.Entry(n)
	return err == nil && e.Address == a
}

// Provisional reports whether the source's records should be compressed again
// when they are copied.
func (s *Source) Provisional() bool {
	return s.Remote == nil && (s.Table == nil || s.Table.Provisional())
}
