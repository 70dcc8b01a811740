// Package oldgen is the old generation of a store: immutable table files of
// chunks that were committed when a collection ran. No chunk in them refers to
// newgen, so a walk may stop at any of them.
//
// A collection fills it by a [Promotion], and keeps it small and tidy by one [Step]
// of a [Planner] after another, all at a [Pace] that leaves the disk to writers. Package store decides
// what is live, and publishes the results.
//
// The package is for store, and not for users: its types come from internal packages,
// and those that docs/api.txt does not list may change. A Gen does not change, and is
// safe for concurrent use. The other types are each for one goroutine.
package oldgen

import (
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
)

// Folder returns where the store in dir keeps oldgen.
func Folder(fsys vfs.FS, dir string) tableset.Folder {
	return tableset.Folder{FS: fsys, Store: dir, Name: "oldgen"}
}

// A Gen is oldgen as one manifest lists it.
type Gen struct {
	Tables tableset.Set
}

// Open opens the files that m lists, sharing those that prior has open. It goes
// on past those that it cannot open.
func Open(folder tableset.Folder, m *manifest.Manifest, prior Gen) (Gen, []tableset.Fault) {
	tables, faults := folder.Open(m.Oldgen, prior.Tables)
	return Gen{Tables: tables}, faults
}

// Close closes the files that no other Gen shares.
func (g Gen) Close() { g.Tables.Close() }
