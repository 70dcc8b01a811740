package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

// An Origin is a row with the commit that last changed it.
type Origin struct {
	Key    []string
	Row    Row
	Commit repo.Commit

	// CutShort says that the row may be from another commit, since a parent of this one has expired, or one
	// of a merge on the way to it.
	CutShort bool
}

// Blame yields each row that a table has in a revision, in key order, with the commit that last changed
// it. With key cells it yields that row alone, or fails with [chunks.ErrNotFound].
//
// As in git, a row is traced to the first parent that has it alike, and on from there. A renamed table or
// column changes no row, and to add or drop a column changes them all. It takes one pass over the
// differences between commits, and holds the keys that have changed in memory. An error is the last thing that it yields.
func Blame(ctx context.Context, r *repo.Repo, revision, name string, key ...string) iter.Seq2[Origin, error] {
	return func(yield func(Origin, error) bool) {
		if err := blame(ctx, r, revision, name, key, yield); err != nil {
			yield(Origin{}, err)
		}
	}
}

func blame(ctx context.Context, r *repo.Repo, revision, name string, key []string, yield func(Origin, error) bool) error {
	head, err := r.BeginAt(ctx, revision)
	if err != nil {
		return err
	}
	defer head.Close()
	t, err := Open(head.WorkingSet(), name)
	if err != nil {
		return err
	}
	wanted, rows, err := t.rowsToBlame(key)
	if err != nil {
		return err
	}
	b := &blamer{ctx: ctx, repo: r, pending: map[chunks.Address][]*suspects{}, singled: map[string]*verdict{}}
	b.pending[head.Base().ID] = []*suspects{wanted}
	if err := b.run(head.Base().ID); err != nil {
		return err
	}

	for e, err := range t.rows.Scan(rows) {
		if err != nil {
			return err
		}
		cells, err := t.row(e.Key, e.Value)
		if err != nil {
			return err
		}
		v := cmp.Or(b.singled[string(e.Key)], b.rest)
		origin := Origin{Key: t.keyOf(cells), Row: Row{Columns: t.columns, Cells: cells, Copies: 1}, Commit: v.commit, CutShort: v.cutShort}
		if !yield(origin, nil) {
			break
		}
	}
	return nil
}

// rowsToBlame returns all rows, or the one with some key cells.
func (t *Table) rowsToBlame(key []string) (*suspects, prolly.Range, error) {
	wanted := &suspects{table: t.name, keys: map[string]bool{}, rest: len(key) == 0}
	if wanted.rest {
		return wanted, prolly.Range{}, nil
	}
	stored, value, err := t.locate(key)
	if err != nil {
		return nil, prolly.Range{}, err
	}
	if value == nil {
		return nil, prolly.Range{}, fmt.Errorf("row %s of table %q %w", list(key), t.name, chunks.ErrNotFound)
	}
	wanted.keys[string(stored)] = true
	return wanted, prolly.Range{Start: stored, End: []byte(string(stored) + "\x00")}, nil
}

// suspects are rows that a commit has as the revision does, and so may have written.
type suspects struct {
	table string          // what the commit calls it
	keys  map[string]bool // as they are stored
	rest  bool            // also all rows that have not been singled out; true of one commit at a time

	cutShort bool // they have passed a merge whose earlier parent has expired, and may have had them too
}

func (s *suspects) none() bool { return len(s.keys) == 0 && !s.rest }

type verdict struct {
	commit   repo.Commit
	cutShort bool
}

// A blamer hands suspects from each commit to its parents. Those that no parent takes are the commit's own.
type blamer struct {
	ctx  context.Context
	repo *repo.Repo

	pending map[chunks.Address][]*suspects // those that are alike but for their keys are joined

	// Most rows stay together, and are never named. One is singled out when it first differs from a parent.
	singled map[string]*verdict
	rest    *verdict
}

func (b *blamer) run(head chunks.Address) error {
	for c, err := range b.repo.Log(b.ctx, head.String()) {
		if err != nil {
			return err
		}
		for _, s := range b.pending[c.ID] {
			if err := b.visit(c, s); err != nil {
				return err
			}
		}
		delete(b.pending, c.ID)
		if len(b.pending) == 0 {
			break
		}
	}
	return nil
}

func (b *blamer) visit(c repo.Commit, s *suspects) error {
	tx, err := b.repo.BeginAt(b.ctx, c.ID.String())
	if err != nil {
		return err
	}
	defer tx.Close()
	t, err := Open(tx.WorkingSet(), s.table)
	if err != nil {
		return err
	}
	for i := 0; i < len(c.Parents) && !s.none(); i++ {
		err := b.offer(s, t, c.Parents[i])
		if errors.Is(err, chunks.ErrExpired) {
			var parent repo.Commit
			parent, err = b.repo.Resolve(b.ctx, c.Parents[i].String())
			s.cutShort = s.cutShort || !parent.Data.IsZero()
		}
		if err != nil {
			return err
		}
	}
	v := &verdict{commit: c, cutShort: s.cutShort}
	for key := range s.keys {
		b.singled[key] = v
	}
	if s.rest {
		b.rest = v
	}
	return nil
}

// offer moves to a parent those suspects that it has as t does.
func (b *blamer) offer(s *suspects, t *Table, parent chunks.Address) error {
	tx, err := b.repo.BeginAt(b.ctx, parent.String())
	if err != nil {
		return err
	}
	defer tx.Close()
	step, err := newStep(tx.WorkingSet(), t)
	if step == nil {
		return err
	}
	kept, err := b.differingSuspects(s, step)
	if err != nil {
		return err
	}
	for key := range kept {
		delete(s.keys, key)
	}
	b.handOver(parent, &suspects{table: step.olderName, keys: s.keys, rest: s.rest, cutShort: s.cutShort})
	s.keys, s.rest = kept, false
	return nil
}

// differingSuspects returns the suspects that a step has changed.
func (b *blamer) differingSuspects(s *suspects, step *step) (map[string]bool, error) {
	const fewKeys = 16 // To look these up is quicker than to find all that has changed.
	changes := step.allChanges(b.ctx)
	if !s.rest && len(s.keys) <= fewKeys {
		changes = step.changesOf(b.ctx, maps.Keys(s.keys))
	}
	differing := map[string]bool{}
	for row, err := range changes {
		if err != nil {
			return nil, err
		}
		key := string(row.key)
		_, wasSingled := b.singled[key]
		amongRest := s.rest && !wasSingled
		if amongRest {
			b.singled[key] = nil
		}
		isThere := row.values[1] != nil
		if s.keys[key] || amongRest && isThere {
			differing[key] = true
		}
	}
	return differing, nil
}

func (b *blamer) handOver(to chunks.Address, s *suspects) {
	if s.none() {
		return
	}
	for _, held := range b.pending[to] {
		if held.table != s.table || held.cutShort != s.cutShort {
			continue
		}
		if len(s.keys) > len(held.keys) {
			held.keys, s.keys = s.keys, held.keys // The smaller set is copied.
		}
		maps.Copy(held.keys, s.keys)
		held.rest = held.rest || s.rest
		return
	}
	b.pending[to] = append(b.pending[to], s)
}
