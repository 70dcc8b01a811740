package repo

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/wire"
	"github.com/gcgen/gcgen/prolly"
)

// A ReflogEntry is one move of a branch. It keeps neither commit alive.
type ReflogEntry struct {
	Time   time.Time      `json:"time"`
	Branch string         `json:"branch"`
	Action string         `json:"action"`        // such as "commit", "reset" or "delete"
	From   chunks.Address `json:"from,omitzero"` // zero for a new branch
	To     chunks.Address `json:"to,omitzero"`   // zero for a deleted one
}

const (
	deleteAction = "delete"
	resetAction  = "reset"

	// The reflog keeps at least reflogSize entries, and is trimmed in batches.
	reflogSize, reflogBatch = 1000, 250
)

// Reflog returns the last thousand moves of branches or so, newest first.
func (r *Repo) Reflog(ctx context.Context) ([]ReflogEntry, error) {
	return query(ctx, r, (*state).reflog)
}

func (s *state) reflog() ([]ReflogEntry, error) {
	log, _, err := s.working.get(reflogKey)
	if err != nil {
		return nil, err
	}
	moves := []ReflogEntry{}
	for e, err := range prolly.Open(s.source, log.Link).Scan(s.ctx, prolly.Range{Reverse: true}) {
		if err != nil {
			return nil, err
		}
		in := wire.NewReader(e.Value)
		moves = append(moves, ReflogEntry{
			Time: time.Unix(0, in.Varint()).UTC(), Branch: string(in.Bytes()), Action: string(in.Bytes()), From: in.Address(), To: in.Address(),
		})
		if !in.Done() {
			return nil, fmt.Errorf("the reflog is %w", chunks.ErrDamaged)
		}
	}
	return moves, nil
}

func (s *state) flushReflog() error {
	if len(s.moves) == 0 {
		return nil
	}
	log, _, err := s.working.get(reflogKey)
	if err != nil {
		return err
	}
	first, _ := binary.Uvarint(log.Value)
	moves := s.moves[max(len(s.moves)-reflogSize, 0):]
	end := first + uint64(len(moves))
	key := func(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }
	oldest := func(end uint64) uint64 { return (max(end, reflogSize) - reflogSize) / reflogBatch * reflogBatch }

	editor := prolly.NewEditor(s.ctx, s.tx, log.Link)
	for n := oldest(first); n < oldest(end); n++ {
		_ = editor.Delete(key(n)) // Finish reports it.
	}
	for i, m := range moves {
		value := wire.AppendBytes(wire.AppendBytes(binary.AppendVarint(nil, m.Time.UnixNano()), m.Branch), m.Action)
		_ = editor.Put(prolly.Entry{Key: key(first + uint64(i)), Value: append(append(value, m.From[:]...), m.To[:]...)})
	}
	flushed, err := editor.Finish()
	s.working.put(reflogKey, binary.AppendUvarint(nil, end), flushed.Address())
	return err
}

// drop notes that a name no longer leads to head. If that may strand commits,
// collecting oldgen becomes worthwhile.
func (s *state) drop(head chunks.Address, strands bool) error {
	if strands {
		s.working.put(droppedKey, nil, chunks.Address{})
	}
	config, err := s.config()
	if config.Grace > 0 {
		s.spare(head, s.repo.options.Now())
	}
	return err
}

// spare keeps head alive until the grace after it was dropped has run out.
func (s *state) spare(head chunks.Address, dropped time.Time) {
	s.committed.put(gracePrefix+string(head[:]), binary.AppendVarint(nil, dropped.UnixNano()), head)
}

// spareRecent applies a new grace to the heads that were dropped before it was
// set, as far as they are still there.
func (s *state) spareRecent(grace time.Duration) error {
	moves, err := s.reflog()
	for i := len(moves) - 1; i >= 0 && err == nil; i-- {
		if m := moves[i]; (m.Action == deleteAction || m.Action == resetAction) && s.repo.options.Now().Sub(m.Time) < grace {
			var ok bool
			if ok, err = s.source.Has(s.ctx, m.From); ok {
				s.spare(m.From, m.Time)
			}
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
