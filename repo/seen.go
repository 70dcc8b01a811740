package repo

import (
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// seen is where the branches of one remote were when this store last saw them.
type seen struct {
	rootMap
	prefix string
}

func (s *state) seenAt(url string) (*seen, error) {
	e, _, err := s.working.get(seenKey)
	return &seen{rootMap{state: s, stored: prolly.Open(s.source, e.Link)}, url + "\x00"}, err
}

// of returns the zero address for a branch that has never been seen. gone says that the user has
// been told of its deletion.
func (s *seen) of(branch string) (head chunks.Address, gone bool, _ error) {
	e, _, err := s.get(s.prefix + branch)
	return addressOf(e.Value), len(e.Value) > len(head), err
}

func (s *seen) note(branch string, head chunks.Address) {
	s.put(s.prefix+branch, head[:], chunks.Address{})
}

func (s *seen) noteGone(branch string, head chunks.Address) {
	s.put(s.prefix+branch, append(head[:], 1), chunks.Address{})
}

func (s *seen) store() error {
	root, err := s.flush()
	if !root.IsZero() {
		s.state.working.put(seenKey, nil, root)
	}
	return err
}
