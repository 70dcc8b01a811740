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

// chainsOf returns each chain once, and each swap once from each of its names. No two renames lead
// to one name, so they end, or come back to the first.
func chainsOf(renamed map[string]string) (chains []chain) {
	arrivals := slices.Collect(maps.Values(renamed))
	for first := range renamed {
		c := chain{first}
		for name := renamed[first]; name != "" && name != first; name = renamed[name] {
			c = append(c, name)
		}
		if c.isSwap(renamed) || !slices.Contains(arrivals, first) {
			chains = append(chains, c)
		}
	}
	return chains
}

func (c chain) last() string { return c[len(c)-1] }

func (c chain) isSwap(renamed map[string]string) bool { return renamed[c.last()] == c[0] }

// judgeChains removes the renames that count as copies. It returns the names of each chain that may as well be edits.
func (f *renameFinder) judgeChains(renamed map[string]string) (unclear []string, _ error) {
	for _, c := range chainsOf(renamed) {
		// Nothing says where the first name's new map has come from, or where the last one's former map has gone.
		hasNewcomer := !c.isSwap(renamed) && !f.after[c[0]].absent()
		hasDisplaced := !c.isSwap(renamed) && !f.before[c.last()].absent()
		keepsHeader := bytes.Equal(f.before[c[0]].Meta, f.after[c[0]].Meta)
		if hasNewcomer && keepsHeader && !hasDisplaced && len(c) == 2 {
			delete(renamed, c[0]) // It was copied to a new name, and goes on under its own.
			continue
		}
		isSure, err := f.haveSurelyMoved(c, renamed)
		if err != nil {
			return nil, err
		}
		if hasNewcomer || hasDisplaced || !isSure {
			unclear = append(unclear, c...)
		}
	}
	return unclear, nil
}

// haveSurelyMoved reports whether each map of a chain has surely left its name, if that is still in use.
func (f *renameFinder) haveSurelyMoved(c chain, renamed map[string]string) (bool, error) {
	for _, from := range c {
		to := renamed[from]
		if to == "" || f.after[from].absent() {
			continue
		}
		if isSure, err := isSurelyOne(f.before[from], f.after[to]); !isSure || err != nil {
			return false, err
		}
	}
	return !c.isSwap(renamed) || !f.headersDeny(c, renamed), nil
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
