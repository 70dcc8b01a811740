package repo

import (
	"cmp"
	"errors"
	"time"

	"github.com/gcgen/gcgen/chunks"
)

// A candidate is a commit that could expire.
type candidate struct {
	id, data chunks.Address
	order    int64

	// until is when a child last took its place, as far as history tells. It goes
	// by the order of commits, so that none is taken for older than its parents.
	until int64

	stray bool // no ref leads to it, only a head that was dropped within the period
}

// within reports whether a time lies in the period of keep.
func (s *state) within(keep Retention, nanos int64) bool {
	return keep.KeepFor > 0 && s.repo.options.Now().UnixNano()-nanos < int64(keep.KeepFor)
}

// recentHeads returns the commits that a branch has left within the period of keep,
// as far as they are still there.
func (s *state) recentHeads(keep Retention) (heads []chunks.Address, _ error) {
	left, err := s.departures()
	for id, when := range left {
		var there bool
		if err == nil && s.within(keep, when) {
			there, err = s.source.HasLocal(s.ctx, id)
		}
		if there {
			heads = append(heads, id)
		}
	}
	return heads, err
}

// A census is the commits that have their data, as of one moment. To read all of history takes
// a while, so it is taken before the transaction that expires some.
type census struct {
	candidates []candidate // newest first
	heads      []chunks.Address
	commits    int // with the expired ones
}

// takeCensus reads all of history. With a limit above 0, it reads only so many commits, and stops at
// those that have expired.
func (s *state) takeCensus(keep Retention, limit int) (*census, error) {
	found, err := s.countCommits(keep, limit, false)
	// If the record of a horizon is lost, the log leads to a commit that is long gone. The way to mend that is
	// to cut the log again. Should the new horizon not hide the hole, the collection still stops at it.
	mayCutOffHole := limit == 0 && keep.expires() && keep.cutsLog()
	if errors.Is(err, chunks.ErrNotFound) && mayCutOffHole {
		return s.countCommits(keep, limit, true)
	}
	return found, err
}

func (s *state) countCommits(keep Retention, limit int, skipMissing bool) (*census, error) {
	heads, errHeads := s.committed.allLinks()
	branches, errBranches := s.committed.links(branchPrefix)
	recent, errRecent := s.recentHeads(keep)
	if err := cmp.Or(errHeads, errBranches, errRecent); err != nil {
		return nil, err
	}
	// A head may have a child by the time that it is judged.
	current := map[chunks.Address]int64{}
	for _, id := range branches {
		current[id] = s.repo.options.Now().UnixNano()
	}

	const fromRoots = 0 // the first group of the walk
	found := &census{heads: heads}
	for v, err := range s.walk([][]chunks.Address{heads, recent}) {
		if err != nil {
			return nil, err
		}
		found.commits++
		if !v.Expired {
			until := max(v.order, v.replaced, current[v.ID])
			found.candidates = append(found.candidates, candidate{id: v.ID, data: v.Data, order: v.order, until: until, stray: !v.heads.Has(fromRoots)})
		} else if limit > 0 {
			v.Parents = nil
		}
		if found.commits == limit {
			break
		}
		if skipMissing {
			v.Parents, err = s.thoseStored(v.Parents)
		}
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// thoseStored returns those of some commits that the store has.
func (s *state) thoseStored(commits []chunks.Address) (stored []chunks.Address, _ error) {
	for _, id := range commits {
		there, err := s.source.Has(s.ctx, id)
		if err != nil {
			return nil, err
		}
		if there {
			stored = append(stored, id)
		}
	}
	return stored, nil
}

// expire expires the candidates that are not among kept or within the period of keep, and returns them.
func (s *state) expire(candidates []candidate, keep Retention, kept map[chunks.Address]bool) ([]chunks.Address, error) {
	expired := []chunks.Address{}
	left, err := s.departures()
	if err != nil {
		return expired, err
	}
	for _, c := range candidates {
		until := max(c.until, left[c.id])
		if !c.stray {
			delete(left, c.id)
		}
		if kept[c.id] || s.within(keep, until) {
			continue
		}
		expired = append(expired, c.id)
	}
	expired, err = s.expireAll(expired)
	if err != nil {
		return expired, err
	}
	// No ref leads to the rest, or they have expired.
	for id, when := range left {
		if s.within(keep, when) {
			if err := s.spareIfThere(id, time.Unix(0, when)); err != nil {
				return expired, err
			}
		}
	}
	return expired, nil
}

// expireAll expires some commits, and returns those that had their data still. Another collection may have
// come since they were chosen.
func (s *state) expireAll(commits []chunks.Address) ([]chunks.Address, error) {
	expired := []chunks.Address{}
	for _, id := range commits {
		there, errThere := s.source.Has(s.ctx, id)
		already, errAlready := s.source.Expired(s.ctx, id)
		if err := cmp.Or(errThere, errAlready); err != nil {
			return expired, err
		}
		if !there || already {
			continue
		}
		if err := s.tx.Expire(s.ctx, id); err != nil {
			return expired, err
		}
		s.noteGarbage()
		expired = append(expired, id)
	}
	return expired, nil
}

// expireYoung applies a retention to the newest commits, so that a collection of newgen does not
// promote their data.
func (s *state) expireYoung(keep Retention, candidates []candidate, spared []chunks.Address) ([]chunks.Address, error) {
	if len(candidates) <= keep.KeepLast || s.within(keep, candidates[len(candidates)-1].until) {
		return []chunks.Address{}, nil
	}
	kept, err := s.retainedSince(candidates[len(candidates)-1].order, keep.KeepLast, spared)
	if err != nil {
		return nil, err
	}
	return s.expire(candidates, keep, kept)
}

// inOrder returns some of the candidates, newest first.
func (c *census) inOrder(some []chunks.Address) []chunks.Address {
	among := setOf(some)
	ordered := []chunks.Address{}
	for _, each := range c.candidates {
		if among[each.id] {
			ordered = append(ordered, each.id)
		}
	}
	return ordered
}
