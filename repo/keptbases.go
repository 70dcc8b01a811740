package repo

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// Branches that keep merging each other have two merge bases, whose own merge has two bases, and so
// on to the beginning. So a merge keeps the virtual base that it has made. The next one goes on from
// there, and retention can let go of all below it.
//
// The data of a single base that has expired here, and has been fetched again, is kept in the same way.

// A keptBase is the data to merge against, for some merge bases.
type keptBase struct {
	commits []chunks.Address // newest first
	data    chunks.Address

	// Used is when a merge or a fetch last had it, in nanoseconds. Sides has the heads of that merge.
	Used  int64            `json:"used"`
	Sides []chunks.Address `json:"sides,omitempty"`

	// Needed says that the last collection of oldgen has counted on it. Shared says that a merge
	// of the heads as they were then needs it, so that it must be pushed with them. A fetch sets
	// both on a base that it brings for its heads.
	Needed bool `json:"needed,omitempty"`
	Shared bool `json:"shared,omitempty"`
	// Whole says that a retention, here or on another copy, has counted on it in place of the bases of its
	// commits. Those may have expired, so the mark is for good.
	Whole bool `json:"whole,omitempty"`

	// One of Markers begins each value of it that is in dispute.
	Markers [][]byte `json:"markers,omitempty"`

	// These tell whether another merge would have made the same: the kinds that had a merge rule, and
	// a sample of what Resolve answered.
	Rules   []string `json:"rules,omitempty"`
	Answers []answer `json:"answers,omitempty"`
	// Unsure says that the answers have been removed. A merge then uses the base only if it cannot make its own.
	Unsure bool `json:"unsure,omitempty"`
}

// removeAnswers removes values that may be those of commits which have expired since.
func (k *keptBase) removeAnswers() {
	k.Unsure = k.Unsure || len(k.Answers) > 0
	k.Answers = nil
}

// An answer is what [MergeOptions.Resolve] made of one conflict.
type answer struct {
	Conflict Conflict `json:"conflict"`
	Value    []byte   `json:"value"`
	Settled  bool     `json:"settled"`
}

// keptBases is the map of those under one working root.
type keptBases struct {
	rootMap
	working *rootMap
}

func (s *state) keptBases() (*keptBases, error) { return keptBasesOf(&s.working, s.source) }

func keptBasesOf(working *rootMap, source chunks.Reader) (*keptBases, error) {
	e, _, err := working.get(basesKey)
	return &keptBases{rootMap{state: working.state, stored: prolly.Open(source, e.Link)}, working}, err
}

func decodeKeptBase(e prolly.Entry) (*keptBase, error) {
	k := &keptBase{data: e.Link}
	if json.Unmarshal(e.Value, k) != nil {
		return nil, fmt.Errorf("a kept merge base is %w", chunks.ErrDamaged)
	}
	for id := range slices.Chunk(e.Key, len(chunks.Address{})) {
		k.commits = append(k.commits, addressOf(id))
	}
	return k, nil
}

// find returns what is kept for some commits, or nil.
func (b *keptBases) find(commits []chunks.Address) (*keptBase, error) {
	e, ok, err := b.get(joinAddresses(commits))
	if !ok {
		return nil, err
	}
	return decodeKeptBase(e)
}

// all does not see edits.
func (b *keptBases) all() ([]*keptBase, error) {
	entries, err := b.list("")
	all := make([]*keptBase, len(entries))
	for i := 0; i < len(entries) && err == nil; i++ {
		all[i], err = decodeKeptBase(entries[i])
	}
	return all, err
}

func (b *keptBases) keep(k *keptBase) {
	const maxCommits = 256 // More would not fit in a key.
	if len(k.commits) <= maxCommits {
		value, _ := json.Marshal(k) // No field can fail to encode.
		b.put(joinAddresses(k.commits), value, k.data)
	}
}

func (b *keptBases) forget(k *keptBase) { b.delete(joinAddresses(k.commits)) }

// maxSpareBases is how many are kept only to save time, between two collections of oldgen. Two
// branches need a handful, but 40 that all merge one another need thousands.
const maxSpareBases = 1 << 14

// store writes the edits, and forgets the oldest spare bases if there are too many.
func (b *keptBases) store() error {
	if len(b.edits) == 0 {
		return nil
	}
	crowd, err := b.allIfMoreThan(maxSpareBases)
	if err != nil {
		return err
	}
	b.forgetOldest(crowd, maxSpareBases)
	root, err := b.flush()
	if root.IsZero() {
		b.working.delete(basesKey)
	} else {
		b.working.put(basesKey, nil, root)
	}
	return err
}

func (b *keptBases) allIfMoreThan(limit int) ([]*keptBase, error) {
	count, err := b.stored.Count(b.state.ctx)
	if err != nil || count <= int64(limit) {
		return nil, err
	}
	return b.all()
}

// forgetOldest forgets the older half of the bases that are not needed, if those are more than limit.
func (b *keptBases) forgetOldest(all []*keptBase, limit int) {
	spare := slices.DeleteFunc(all, func(k *keptBase) bool {
		_, justUsed := b.edits[joinAddresses(k.commits)]
		return k.Needed || justUsed
	})
	if len(spare) <= limit {
		return
	}
	slices.SortFunc(spare, func(a, b *keptBase) int { return cmp.Compare(b.Used, a.Used) })
	for _, k := range spare[limit/2:] {
		b.forget(k)
	}
}
