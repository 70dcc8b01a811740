package repo

import (
	"encoding/binary"
	"time"

	"github.com/gcgen/gcgen/chunks"
)

// noteDropped notes that a name no longer leads to head, and starts its grace. mayStrand is true
// unless another name is known to lead there. A collection of oldgen is then worthwhile.
func (s *state) noteDropped(head chunks.Address, mayStrand bool) error {
	if mayStrand {
		s.noteGarbage()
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

// spareIfThere spares a head that was dropped earlier, unless it is too late. That is so once
// it has left the local disk: the store has not pinned the remote's copy.
func (s *state) spareIfThere(head chunks.Address, dropped time.Time) error {
	gone, err := s.hasLostData(head)
	if gone || err != nil {
		return err
	}
	s.spare(head, dropped)
	return s.bringHome(head)
}

// hasLostData reports whether a commit has expired, or has been collected from the local disk.
func (s *state) hasLostData(id chunks.Address) (bool, error) {
	local, err := s.source.HasLocal(s.ctx, id)
	if !local || err != nil {
		return true, err
	}
	return s.source.Expired(s.ctx, id)
}

// spareRecent applies a new grace to the heads that were dropped before it was set.
func (s *state) spareRecent(grace time.Duration) error {
	moves, err := s.reflog()
	for i := len(moves) - 1; i >= 0 && err == nil; i-- {
		if m := moves[i]; m.dropsHead() && s.repo.options.Now().Sub(m.Time) < grace {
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
			s.noteGarbage()
		}
	}
	return spared, err
}

// headsInGrace is endGrace under the stored settings, but changes nothing.
func (s *state) headsInGrace() ([]chunks.Address, error) {
	config, err := s.config()
	if err != nil {
		return nil, err
	}
	return s.alone().endGrace(config.grace(config.Retention))
}
