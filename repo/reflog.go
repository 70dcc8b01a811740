package repo

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/prolly"
)

// A ReflogEntry is one move of a branch. It keeps neither commit alive.
type ReflogEntry struct {
	Time   time.Time      `json:"time"`
	Branch string         `json:"branch"`
	Action string         `json:"action"`        // such as "commit", "reset" or "delete"
	From   chunks.Address `json:"from,omitzero"` // zero for a new branch
	To     chunks.Address `json:"to,omitzero"`   // zero for a deleted one

	// These say that a commit has been collected since. See [Config.Grace].
	FromGone bool `json:"from_gone,omitempty"`
	ToGone   bool `json:"to_gone,omitempty"`
}

const (
	commitAction      = "commit"
	mergeAction       = "merge"
	deleteAction      = "delete"
	resetAction       = "reset"
	pullAction        = "pull"
	fastForwardAction = "fast-forward"
	branchAction      = "branch"
	renameAction      = "rename"
	amendAction       = "amend"
	squashAction      = "squash"
	rebaseAction      = "rebase"

	// The reflog keeps at least reflogSize entries, and is trimmed in batches.
	reflogSize, reflogBatch = 1000, 250
)

// dropsHead reports whether a move is of a kind that leaves the old head behind.
func (m *ReflogEntry) dropsHead() bool {
	return slices.Contains([]string{deleteAction, resetAction, amendAction, squashAction, rebaseAction}, m.Action)
}

// Reflog returns the last thousand moves of branches or so, newest first.
func (r *Repo) Reflog(ctx context.Context) ([]ReflogEntry, error) {
	return query(ctx, r, func(s *state) ([]ReflogEntry, error) {
		moves, err := s.reflog()
		for i := 0; i < len(moves) && err == nil; i++ {
			err = s.markGone(&moves[i])
		}
		return moves, err
	})
}

func (s *state) markGone(move *ReflogEntry) error {
	hasFrom, errFrom := s.source.Has(s.ctx, move.From)
	hasTo, errTo := s.source.Has(s.ctx, move.To)
	move.FromGone = !hasFrom && !move.From.IsZero()
	move.ToGone = !hasTo && !move.To.IsZero()
	return cmp.Or(errFrom, errTo)
}

func (s *state) reflog() ([]ReflogEntry, error) {
	log, _, err := s.working.get(reflogKey)
	if err != nil {
		return nil, err
	}
	return s.readMoves(log.Link, prolly.Range{Reverse: true})
}

func (s *state) readMoves(log chunks.Address, r prolly.Range) ([]ReflogEntry, error) {
	moves := []ReflogEntry{}
	for e, err := range prolly.Open(s.source, log).Scan(s.ctx, r) {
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

	lost := s.moves[:len(s.moves)-len(moves)]
	if oldest(first) < oldest(end) {
		trimmed, err := s.readMoves(log.Link, prolly.Range{End: key(oldest(end))})
		lost = append(trimmed, lost...)
		if err != nil {
			return err
		}
	}
	if err := s.rememberDepartures(lost); err != nil {
		return err
	}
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
