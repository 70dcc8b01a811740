package repo

import (
	"cmp"
	"encoding/binary"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// History tells when a branch left a commit only if it left by a plain commit. Other moves, such as a
// fast-forward, a reset, or a symmetric merge with its borrowed time, are known from the reflog. As that is
// trimmed, their times go to a map of their own, so that retention by time has them.

// departures has, for some commits, the last time at which one is known to have
// been the head of a branch.
type departures map[chunks.Address]int64

func (d departures) add(moves []ReflogEntry) {
	for _, m := range moves {
		for _, id := range []chunks.Address{m.From, m.To} {
			if !id.IsZero() && m.Action != commitAction {
				d[id] = max(d[id], m.Time.UnixNano())
			}
		}
	}
}

// left returns the map of the departures that the reflog has lost.
func (s *state) left() (*rootMap, error) {
	e, _, err := s.working.get(leftKey)
	return &rootMap{state: s, stored: prolly.Open(s.source, e.Link)}, err
}

func (s *state) setLeft(left *rootMap) error {
	root, err := left.flush()
	if root.IsZero() {
		s.working.delete(leftKey)
	} else {
		s.working.put(leftKey, nil, root)
	}
	return err
}

func (s *state) departures() (departures, error) {
	left, err := s.left()
	if err != nil {
		return nil, err
	}
	entries, errLeft := left.list("")
	moves, errMoves := s.reflog()
	d := departures{}
	for _, e := range entries {
		d[addressOf(e.Key)], _ = binary.Varint(e.Value)
	}
	d.add(moves)
	return d, cmp.Or(errLeft, errMoves)
}

func addressOf(key []byte) (a chunks.Address) {
	copy(a[:], key)
	return a
}

// rememberDepartures is given the moves that the reflog loses.
func (s *state) rememberDepartures(moves []ReflogEntry) error {
	d := departures{}
	d.add(moves)
	if len(d) == 0 {
		return nil
	}
	left, err := s.left()
	if err != nil {
		return err
	}
	for id, nanos := range d {
		left.put(string(id[:]), binary.AppendVarint(nil, nanos), chunks.Address{})
	}
	return s.setLeft(left)
}

// forgetDepartures forgets those of the commits that have expired or been collected.
func (s *state) forgetDepartures() error {
	left, err := s.left()
	if err != nil {
		return err
	}
	entries, err := left.list("")
	if err != nil {
		return err
	}
	for _, e := range entries {
		gone, err := s.hasLostData(addressOf(e.Key))
		if err != nil {
			return err
		}
		if gone {
			left.delete(string(e.Key))
		}
	}
	return s.setLeft(left)
}
