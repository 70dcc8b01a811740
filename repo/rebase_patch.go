package repo

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/zeebo/blake3"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A commit that was picked into another branch may have been changed again there. To repeat it
// would then conflict, or bring back what was undone. So a rebase knows it by its patch: the
// changes that it made to its parent.

// A patchIndex finds commits by their patches.
type patchIndex struct {
	*state
	byStart  map[patchHash][]patch
	cutShort bool // some patches have expired
}

type patch struct{ from, to chunks.Address }

type patchHash [32]byte

// patchStart is how many changes of each map are hashed at first. Only patches that begin
// alike are read to their ends.
const patchStart = 8

// indexPatches passes over merges, and the commits whose patches have expired.
func (s *state) indexPatches(commits []Commit) (*patchIndex, error) {
	index := &patchIndex{state: s, byStart: map[patchHash][]patch{}}
	for _, c := range commits {
		index.cutShort = index.cutShort || c.Horizon
		if len(c.Parents) != 1 || c.Horizon {
			continue
		}
		parent, err := s.commit(c.Parents[0])
		if err != nil {
			return nil, err
		}
		if c.Expired || parent.lacksData() {
			index.cutShort = true
			continue
		}
		p := patch{parent.Data, c.Data}
		start, err := index.hash(p, patchStart)
		if err != nil {
			return nil, err
		}
		index.byStart[start] = append(index.byStart[start], p)
	}
	return index, nil
}

// has reports whether a commit of the index has made the changes that c made to parent.
func (x *patchIndex) has(parent, c Commit) (bool, error) {
	wanted := patch{parent.Data, c.Data}
	start, err := x.hash(wanted, patchStart)
	if err != nil || len(x.byStart[start]) == 0 {
		return false, err
	}
	whole, err := x.hash(wanted, math.MaxInt)
	if err != nil {
		return false, err
	}
	for _, candidate := range x.byStart[start] {
		other, err := x.hash(candidate, math.MaxInt)
		if err != nil || other == whole {
			return err == nil, err
		}
	}
	return false, nil
}

// hash hashes a patch, with at most limit changes of each map.
func (x *patchIndex) hash(p patch, limit int) (patchHash, error) {
	from := x.openView(x.source, p.from)
	defer from.close()
	to := x.openView(x.source, p.to)
	defer to.close()
	hasher := blake3.New()
	for changed, err := range prolly.Diff(x.ctx, prolly.Open(x.source, p.from), prolly.Open(x.source, p.to)) {
		if err != nil {
			return patchHash{}, err
		}
		if err := writeChanges(hasher, from, to, string(changed.Key), limit); err != nil {
			return patchHash{}, err
		}
	}
	return patchHash(hasher.Sum(nil)), nil
}

// writeChanges writes how a map or a part differs. Writing to a hash cannot fail.
func writeChanges(hasher io.Writer, from, to *WorkingSet, name string, limit int) error {
	before, errBefore := from.catalog.Lookup(name)
	after, errAfter := to.catalog.Lookup(name)
	if err := cmp.Or(errBefore, errAfter); err != nil {
		return err
	}
	_, _ = fmt.Fprintf(hasher, "%q %q %q %q %q\n", name, before.Kind, before.Meta, after.Kind, after.Meta)
	written := 0
	for change, err := range (&Map{after}).Diff(&Map{before}) {
		if err != nil || written == limit {
			return err
		}
		for _, e := range []*prolly.Entry{change.From, change.To} {
			value, link := split(e)
			_, _ = fmt.Fprintf(hasher, "%q %t %d %s %s\n", change.Key, e != nil, len(value), value, link)
		}
		written++
	}
	return nil
}
