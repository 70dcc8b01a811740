package repo

import (
	"testing"

	"github.com/gcgen/gcgen/chunks"
)

// A merge does not find such a base by its commits. If it took it for a part, it would ask for the same base again.
func TestAKeptBaseWithItsCommitsOutOfOrderIsNoPart(t *testing.T) {
	a, b := chunks.Address{1}, chunks.Address{2}
	damaged := &keptBase{commits: []chunks.Address{b, a}, Whole: true}
	if parts, _ := partsAmong([]*keptBase{damaged}, []chunks.Address{a, b}); len(parts) > 0 {
		t.Errorf("got the parts %v", parts)
	}
}
