package repo

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
)

// This file judges the renames among names that stay in use. Copies and edits can look the same.

// A chain is the names through which renames lead, in their order. It is a swap if the last leads to the first.
type chain []string

// chainFrom follows the renames from a name. No two lead to one name, so they end, or come back to the first.
func chainFrom(first string, renamed map[string]string) chain {
	c := chain{first}
	for name := renamed[first]; name != "" && name != first; name = renamed[name] {
		c = append(c, name)
	}
	return c
}

func (c chain) last() string { return c[len(c)-1] }

// completeSwaps finds each chain that begins with a name which holds another map now, and ends on one which
// held another before. That is a swap if those two are one map, rewritten, and nothing can tell. So it adds the
// missing rename, and returns the names as unclear.
func (f *renameFinder) completeSwaps(renamed map[string]string) (names []string) {
	arrivals := slices.Collect(maps.Values(renamed))
	for _, first := range slices.Sorted(maps.Keys(renamed)) {
		if slices.Contains(arrivals, first) {
			continue
		}
		c := chainFrom(first, renamed)
		newcomer, displaced := f.after[first], f.before[c.last()]
		if hasLikeness(displaced) && displaced.Kind == newcomer.Kind {
			renamed[c.last()] = first
			names = append(names, c...)
		}
	}
	return names
}

// dropHalfSwaps removes each rename from or to a name that both versions have, unless another rename
// accounts for that name. Such a map may as well have been copied.
func (f *renameFinder) dropHalfSwaps(renamed map[string]string) {
	for count := -1; count != len(renamed); {
		count = len(renamed)
		arrivals := slices.Collect(maps.Values(renamed))
		maps.DeleteFunc(renamed, func(from, to string) bool {
			sourceIsStillThere := !f.after[from].absent() && !slices.Contains(arrivals, from)
			targetWasTaken := !f.before[to].absent() && renamed[to] == ""
			return sourceIsStillThere || targetWasTaken
		})
	}
}

// unclearChains returns the names of each swap or chain that may as well be edits.
func (f *renameFinder) unclearChains(renamed map[string]string) (names []string, _ error) {
	for first := range renamed {
		c := chainFrom(first, renamed)
		isClear, err := f.isClear(c, renamed)
		if err != nil {
			return nil, err
		}
		if !isClear {
			names = append(names, c...)
		}
	}
	return names, nil
}

// isClear reports whether each map of a chain has surely left its name, if that is still in use.
func (f *renameFinder) isClear(c chain, renamed map[string]string) (bool, error) {
	for _, from := range c {
		to := renamed[from]
		if to == "" || f.after[from].absent() {
			continue
		}
		if isSure, err := isSurelyOne(f.before[from], f.after[to]); !isSure || err != nil {
			return false, err
		}
	}
	isSwap := renamed[c.last()] == c[0]
	return !isSwap || !f.headersDeny(c, renamed), nil
}

// headersDeny reports whether the maps of a swap had different headers, and none of those has moved with its entries.
// A map's header is its Meta.
func (f *renameFinder) headersDeny(swap chain, renamed map[string]string) bool {
	differed := false
	for _, from := range swap {
		to := renamed[from]
		if bytes.Equal(f.before[from].Meta, f.before[to].Meta) {
			continue
		}
		if bytes.Equal(f.before[from].Meta, f.after[to].Meta) {
			return false
		}
		differed = true
	}
	return differed
}

// isSurelyOne reports whether two maps that are alike are more alike than chance would make them.
func isSurelyOne(before, after family) (bool, error) {
	const enoughUntouched, enoughEdited = 2, 16
	countBefore, errBefore := (&Map{before.Map}).Count()
	countAfter, errAfter := (&Map{after.Map}).Count()
	enough := int64(enoughEdited)
	if before.Root == after.Root {
		enough = enoughUntouched
	}
	return min(countBefore, countAfter) >= enough, cmp.Or(errBefore, errAfter)
}
