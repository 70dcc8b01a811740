package repo

import (
	"bytes"
	"cmp"
)

// symmetricMessage is that of every symmetric merge. Addresses depend on it, so it can never change.
const symmetricMessage = "Merge both ways"

// before reports whether c comes before another commit, in the order on which all copies agree.
func (c *Commit) before(other Commit) bool {
	return cmp.Or(cmp.Compare(c.order, other.order), bytes.Compare(c.ID[:], other.ID[:])) < 0
}

func (c *Commit) isSymmetricMerge() bool {
	return len(c.Parents) == 2 && c.Message == symmetricMessage && c.Author == ""
}

// nothingToAgreeOn reports whether a symmetric merge leaves our head where it is. Without this, copies
// that have merged the same commits in different orders would go on merging their merges.
func (s *state) nothingToAgreeOn(ours, theirs Commit, behind bool) (bool, error) {
	switch {
	case behind:
		return false, nil
	case theirs.blank():
		return !ours.blank() || theirs.before(ours), nil // The other side gives up a blank history.
	case ours.blank() || ours.Data != theirs.Data:
		return false, nil
	}
	for v, err := range s.apart(ours.ID, theirs.ID) {
		if err != nil || !v.isSymmetricMerge() || v.Horizon {
			return false, err
		}
	}
	return true, nil
}
