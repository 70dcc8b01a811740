// Package oldgen is the old generation of a store: immutable table files of
// chunks that were committed when a collection ran. No chunk in them refers to
// newgen, so a walk may stop at any of them.
//
// Package store is its only intended user. It decides which entries are dead;
// this package decides which files are worth writing again. A Gen does not
// change, and is safe for concurrent use.
package oldgen

import (
	"cmp"
	"slices"

	"github.com/gcgen/gcgen/internal/manifest"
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

// Adopt gives the table file at path a second name in folder, which promotes it
// without a copy. It fails on a file system that has no hard links.
func Adopt(folder tableset.Folder, path string, size int64) (manifest.Table, error) {
	adopted := manifest.Table{Name: vfs.UniqueName() + manifest.TableSuffix, Size: size}
	return adopted, folder.FS.Link(path, folder.Path(adopted.Name))
}

// A Rewrite replaces some table files by one that has their live entries.
type Rewrite struct {
	Tables tableset.Set
	Size   int64 // of the result, roughly
}

// Purges returns a rewrite for each file in which more than maxUnused percent
// are dead. The smallest come first, to win room for the others.
func (g Gen) Purges(maxUnused float64) ([]Rewrite, error) {
	var purges []Rewrite
	for _, t := range g.Tables {
		live, err := t.LiveSize()
		if err != nil {
			return nil, err
		}
		if float64(t.Listed.Size-live)*100 > maxUnused*float64(t.Listed.Size) {
			purges = append(purges, Rewrite{Tables: tableset.Set{t}, Size: live})
		}
	}
	slices.SortStableFunc(purges, func(a, b Rewrite) int { return cmp.Compare(a.Size, b.Size) })
	return purges, nil
}

// Merge returns the next merge of small files into one of at most limit bytes,
// if one is due. A file is merged once those smaller than it add up to half its
// size. So the number of small files, and the number of times that a chunk is
// copied, both grow with the logarithm of limit.
func (g Gen) Merge(limit int64) (Rewrite, bool) {
	bySize := slices.SortedStableFunc(slices.Values(g.Tables), func(a, b *tableset.Table) int {
		return cmp.Compare(a.Listed.Size, b.Listed.Size)
	})
	var merge Rewrite
	var sum int64
	for i, t := range bySize {
		size := t.Listed.Size
		if sum+size > limit {
			break
		}
		if size <= 2*sum {
			merge = Rewrite{Tables: bySize[:i+1], Size: sum + size}
		}
		sum += size
	}
	// The manifest's order has children before parents, which packs references best.
	merged := merge.Tables
	merge.Tables = slices.DeleteFunc(slices.Clone(g.Tables), func(t *tableset.Table) bool { return !slices.Contains(merged, t) })
	return merge, len(merged) > 0
}
