package repo

import (
	"maps"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
)

// retained returns the commits that keep their data whatever their age. It counts on some kept bases,
// and sets the marks of each.
func (s *state) retained(last int, spared []chunks.Address, keptBases []*keptBase) (map[chunks.Address]bool, error) {
	found, err := s.walkLines(max(last, 1), keptBases)
	if err != nil {
		return nil, err
	}
	return s.retainedBy(found, spared, keptBases)
}

// retainedSince is retained for the commits from some order on, and walks no further. So it cannot tell
// what the kept bases make needless, and keeps more.
func (s *state) retainedSince(order int64, last int, spared []chunks.Address) (map[chunks.Address]bool, error) {
	found := newLineWalk(nil)
	if err := found.run(s, max(last, 1), order); err != nil {
		return nil, err
	}
	return s.retainedBy(found, slices.AppendSeq(slices.Clone(spared), maps.Keys(found.symmetric)), nil)
}

func (s *state) retainedBy(found *lineWalk, spared []chunks.Address, keptBases []*keptBase) (map[chunks.Address]bool, error) {
	roots, err := s.committed.list("")
	if err != nil {
		return nil, err
	}
	kept := map[chunks.Address]bool{}
	for _, e := range roots {
		// The grace of some has just ended. The others are among the spared.
		if !strings.HasPrefix(string(e.Key), gracePrefix) {
			kept[e.Link] = true
		}
	}
	for _, id := range slices.Concat(spared, idsOf(found.recent)) {
		kept[id] = true
	}
	for id := range found.bases {
		kept[id] = true
	}
	// What has been merged here, the other side may have merged too, unseen. If both were symmetric,
	// that is the same commit, and the next base. If not, the next bases are the two sides.
	isOtherSide := func(id chunks.Address) bool { return found.bases[id] || found.tracked[id] }
	for id, parents := range found.symmetric {
		kept[id] = kept[id] || slices.ContainsFunc(parents, isOtherSide)
	}
	for _, k := range keptBases {
		areBases := found.needs(k)
		k.Needed = areBases || slices.ContainsFunc(k.Sides, isOtherSide)
		k.Shared = areBases
	}
	for _, k := range found.countedOn {
		k.Whole = true
	}
	return kept, nil
}

// tidyBases forgets the kept bases that no merge can need. With scrub, it also forgets those that only
// a merge on another copy could, and the answers of the rest. It then returns how many virtual ones are left.
func (s *state) tidyBases(scrub bool) (unscrubbed int, _ error) {
	bases, err := s.keptBases()
	if err != nil {
		return 0, err
	}
	all, err := bases.all()
	if err != nil || len(all) == 0 {
		return 0, err
	}
	if _, err := s.retained(1, nil, all); err != nil {
		return 0, err
	}
	for _, k := range all {
		stays := k.Shared || k.Needed && !scrub
		if !stays {
			bases.forget(k)
			continue
		}
		if scrub && len(k.commits) > 1 {
			k.removeAnswers()
			unscrubbed++
		}
		bases.keep(k)
	}
	return unscrubbed, bases.store()
}

// allKeptBases returns the kept bases of a repository.
func (s *state) allKeptBases() ([]*keptBase, error) {
	bases, err := s.keptBases()
	if err != nil {
		return nil, err
	}
	return bases.all()
}
