package repo

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/prolly"
)

// To go back a million first parents one by one takes seconds, so the repository keeps shortcuts.
//
// One commit in 256, by its address, is a landmark. Each has two hops: a near one to the landmark before it,
// and a far one, which is either the same or joins the near hop and two equally long far hops. That is Myers's
// skew-binary list, in which any landmark is reached by a logarithmic number of hops.
//
// A hop follows from the commits alone, so it is never out of date. All are optional: where one is missing
// or does not read, the walk goes on from parent to parent.

func isLandmark(id chunks.Address) bool { return id[len(id)-1] == 0 }

// A landmark is named by its order too, so that new ones go to the end of the map.
type landmark struct {
	id    chunks.Address
	order int64
}

func orderKey(order int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(order)^1<<63) }

func (l landmark) key() string { return string(append(orderKey(l.order), l.id[:]...)) }

// A hop leads from one landmark to an earlier one, along first parents.
type hop struct {
	to landmark
	// Of the commits that it passes, with its start and without its end:
	commits, landmarks uint64
	earliest           int64 // the least of their times
}

// then returns the hop that is h followed by next.
func (h hop) then(next hop) hop {
	return hop{to: next.to, commits: h.commits + next.commits, landmarks: h.landmarks + next.landmarks, earliest: min(h.earliest, next.earliest)}
}

func (h hop) append(b []byte) []byte {
	b = binary.AppendVarint(append(b, h.to.id[:]...), h.to.order)
	b = binary.AppendUvarint(binary.AppendUvarint(b, h.commits), h.landmarks)
	return binary.AppendVarint(b, h.earliest)
}

func readHop(in *wire.Reader) hop {
	return hop{to: landmark{in.Address(), in.Varint()}, commits: in.Uvarint(), landmarks: in.Uvarint(), earliest: in.Varint()}
}

// shortcuts is the map from a landmark to its hops.
type shortcuts struct {
	rootMap
	// floor is the order below which the log has been cut. No hop leads below it.
	floor int64
}

func (s *state) shortcuts() *shortcuts {
	e, _, _ := s.working.get(shortcutsKey) // They are optional.
	all := &shortcuts{rootMap: rootMap{state: s, stored: prolly.Open(s.source, e.Link)}, floor: math.MinInt64}
	if len(e.Value) > 0 {
		all.floor, _ = binary.Varint(e.Value)
	}
	return all
}

func (all *shortcuts) hops(from landmark) (near, far hop, ok bool) {
	e, ok, _ := all.get(from.key()) // They are optional.
	in := wire.NewReader(e.Value)
	near, far = readHop(&in), readHop(&in)
	return near, far, ok && in.Done()
}

// take returns the end of the longest hop from c that fits, and how many commits back that is. If
// there is none, that number is 0.
func (all *shortcuts) take(c Commit, fits func(hop) bool) (Commit, uint64) {
	if !isLandmark(c.ID) || c.Horizon {
		return c, 0
	}
	near, far, ok := all.hops(landmark{c.ID, c.order})
	for _, h := range []hop{far, near} {
		if !ok || !fits(h) || h.to.order < all.floor {
			continue
		}
		if to, err := all.state.commit(h.to.id); err == nil {
			return to, h.commits
		}
	}
	return c, 0
}

// extend gives hops to the landmarks among the first parents of head, back to one that has them. It ends
// early if there is none after the order since. Damage ends it too, for it must not fail a write.
func (all *shortcuts) extend(head chunks.Address, since int64) {
	var found []landmark
	var near []hop // of each of those
	c, err := all.state.commit(head)
	for err == nil && (len(found) > 0 || c.order > since) {
		if isLandmark(c.ID) {
			here := landmark{c.ID, c.order}
			found = append(found, here)
			near = append(near, hop{landmarks: 1, earliest: math.MaxInt64})
			if _, _, done := all.hops(here); done {
				break
			}
		}
		if len(c.keptParents()) == 0 || c.order < all.floor {
			break
		}
		if len(near) > 0 {
			passing := &near[len(near)-1]
			passing.commits++
			passing.earliest = min(passing.earliest, c.Time.UnixNano())
		}
		c, err = all.state.commit(c.Parents[0])
	}
	for i := len(found) - 2; i >= 0; i-- {
		near[i].to = found[i+1]
		all.put(found[i].key(), all.farHop(near[i]).append(near[i].append(nil)), chunks.Address{})
	}
}

// farHop returns the far hop that goes with a near one.
func (all *shortcuts) farHop(near hop) hop {
	_, first, hasFirst := all.hops(near.to)
	_, second, hasSecond := all.hops(first.to)
	if hasFirst && hasSecond && first.landmarks == second.landmarks {
		return near.then(first).then(second)
	}
	return near
}

// store writes the edits. If the map is damaged, it is dropped, and later built again.
func (all *shortcuts) store() error {
	root, err := all.flush()
	damaged := errors.Is(err, chunks.ErrDamaged) || errors.Is(err, chunks.ErrNotFound)
	if root.IsZero() || damaged {
		all.state.working.delete(shortcutsKey)
	} else {
		all.state.working.put(shortcutsKey, binary.AppendVarint(nil, all.floor), root)
	}
	if damaged {
		return nil
	}
	return err
}

// extendShortcuts follows the moves of a transaction that have brought new commits.
func (s *state) extendShortcuts() error {
	for _, m := range s.moves {
		isOneCommit := slices.Contains([]string{commitAction, mergeAction, amendAction, squashAction}, m.Action)
		isMany := slices.Contains([]string{pullAction, fastForwardAction, rebaseAction}, m.Action)
		bringsLandmarks := isMany || isOneCommit && isLandmark(m.To)
		if !bringsLandmarks {
			continue
		}
		since := int64(math.MinInt64)
		if from, err := s.commit(m.From); err == nil && !from.blank() && !m.dropsHead() {
			since = from.order
		}
		all := s.shortcuts()
		all.extend(m.To, since)
		if len(all.edits) == 0 {
			continue
		}
		if err := all.store(); err != nil {
			return err
		}
	}
	return nil
}

// tidyShortcuts forgets the landmarks that have been collected or are below a new floor, and
// adds those of the branches that are missing.
func (s *state) tidyShortcuts(floor int64) error {
	all := s.shortcuts()
	all.floor = max(all.floor, floor)
	heads, err := s.committed.links(branchPrefix)
	if err != nil {
		return err
	}
	entries, _ := all.list("") // They are optional.
	for _, e := range entries {
		split := min(len(orderKey(0)), len(e.Key))
		order, id := e.Key[:split], addressOf(e.Key[split:])
		here, err := s.source.HasLocal(s.ctx, id)
		if err != nil {
			return err
		}
		if !here || bytes.Compare(order, orderKey(all.floor)) < 0 {
			all.delete(string(e.Key))
		}
	}
	for _, head := range heads {
		all.extend(head, math.MinInt64)
	}
	return all.store()
}
