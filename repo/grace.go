package repo

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/gcgen/gcgen/chunks"
)

// drop notes that a name no longer leads to head. If that may strand commits,
// collecting oldgen becomes worthwhile.
func (s *state) drop(head chunks.Address, strands bool) error {
	if strands {
		s.working.put(droppedKey, nil, chunks.Address{})
	}
	config, err := s.config()
	if config.grace(config.Retention) > 0 {
		s.spare(head, s.repo.options.Now())
	}
	return err
}

// spare keeps head alive until the grace after it was dropped has run out.
func (s *state) spare(head chunks.Address, dropped time.Time) {
	s.committed.put(gracePrefix+string(head[:]), binary.AppendVarint(nil, dropped.UnixNano()), head)
}

// spareIfThere spares a head that was dropped earlier, unless it is too late.
func (s *state) spareIfThere(head chunks.Address, dropped time.Time) error {
	c, err := s.commit(head)
	if errors.Is(err, chunks.ErrNotFound) || c.Expired {
		return nil
	} else if err == nil {
		err = s.bringHome(head)
		s.spare(head, dropped)
	}
	return err
}

// spareRecent applies a new grace to the heads that were dropped before it was set.
func (s *state) spareRecent(grace time.Duration) error {
	moves, err := s.reflog()
	for i := len(moves) - 1; i >= 0 && err == nil; i-- {
		if m := moves[i]; (m.Action == deleteAction || m.Action == resetAction) && s.repo.options.Now().Sub(m.Time) < grace {
			err = s.spareIfThere(m.From, m.Time)
		}
	}
	return err
}

// endGrace lets go of the heads whose grace has run out, and returns the others.
func (s *state) endGrace(grace time.Duration) ([]chunks.Address, error) {
	entries, err := s.committed.list(gracePrefix)
	var spared []chunks.Address
	for _, e := range entries {
		if dropped, _ := binary.Varint(e.Value); grace > 0 && s.repo.options.Now().Sub(time.Unix(0, dropped)) < grace {
			spared = append(spared, e.Link)
		} else {
			s.committed.delete(gracePrefix + string(e.Key))
			s.working.put(droppedKey, nil, chunks.Address{})
		}
	}
	return spared, err
}
