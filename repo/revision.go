package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/timetext"
)

const minPrefix = 4

// Resolve returns the commit that a revision names.
func (r *Repo) Resolve(ctx context.Context, revision string) (Commit, error) {
	return query(ctx, r, func(s *state) (Commit, error) { return s.resolve(revision) })
}

func (s *state) resolve(revision string) (Commit, error) {
	if _, _, conditional := cutCondition(revision); conditional {
		return Commit{}, fmt.Errorf("%q names a branch to change, and is no revision: give the address alone", revision)
	}
	// A name may have ^ in it, though no ~. The longest name wins.
	start, _, _ := strings.Cut(revision, "~")
	c, err := s.resolveStart(start)
	for err == nil && c.ID.IsZero() {
		caret := strings.LastIndex(start, "^")
		if caret < 0 {
			return c, notFound("revision", revision)
		}
		start = start[:caret]
		c, err = s.resolveStart(start)
	}
	for steps := revision[len(start):]; steps != "" && err == nil; {
		end := 1 + strings.IndexAny(steps[1:]+"~", "~^")
		c, err = s.stepBack(c, steps[:end], revision)
		steps = steps[end:]
	}
	if s.tx != nil && err == nil {
		err = s.bringHome(c.ID)
	}
	return c, err
}

// stepBack takes one step of a revision from c: ~N for N first parents, or ^N for the Nth parent.
func (s *state) stepBack(c Commit, step, revision string) (Commit, error) {
	n, err := strconv.ParseUint(cmp.Or(step[1:], "1"), 10, 63)
	if err != nil {
		return Commit{}, fmt.Errorf("%w: a number of commits must follow %c", notFound("revision", revision), step[0])
	}
	if step[0] == '^' && n > 1 {
		return s.parent(c, n, revision)
	}
	shortcuts := s.shortcuts()
	for n > 0 && err == nil {
		if to, passed := shortcuts.take(c, func(h hop) bool { return h.commits <= n }); passed > 0 {
			c, n = to, n-passed
			continue
		}
		c, err = s.parent(c, 1, revision)
		n--
	}
	return c, err
}

// parent returns the nth parent of c, counted from 1, on the way to a revision.
func (s *state) parent(c Commit, n uint64, revision string) (Commit, error) {
	switch {
	case len(c.Parents) == 0 && n == 1:
		return Commit{}, fmt.Errorf("%w: history does not go back that far", notFound("revision", revision))
	case n > uint64(len(c.Parents)):
		return Commit{}, fmt.Errorf("%w: commit %s has no parent %d", notFound("revision", revision), c.ID.Short(), n)
	case c.Horizon:
		return Commit{}, fmt.Errorf("%w: %w", notFound("revision", revision), c.cutShort())
	}
	return s.commit(c.Parents[n-1])
}

// resolveStart resolves a name with an optional time. It returns the zero Commit for
// a name that is unknown.
func (s *state) resolveStart(start string) (Commit, error) {
	id, err := s.resolveName(start)
	var until string
	if at := strings.LastIndex(start, "@{"); err == nil && id.IsZero() && at >= 0 && strings.HasSuffix(start, "}") {
		until = start[at+1:]
		id, err = s.resolveName(start[:at])
	}
	if err != nil || id.IsZero() {
		return Commit{}, err
	}
	c, err := s.commit(id)
	if err != nil || until == "" {
		return c, err
	}
	t, err := timetext.Parse(strings.Trim(until, "{}"))
	if err != nil {
		return Commit{}, fmt.Errorf("%w: %w", notFound("revision", start), err)
	}
	shortcuts := s.shortcuts()
	for err == nil && c.Time.After(t) {
		if to, passed := shortcuts.take(c, func(h hop) bool { return time.Unix(0, h.earliest).After(t) }); passed > 0 {
			c = to
			continue
		}
		c, err = s.parent(c, 1, start)
	}
	return c, err
}

// bringHome copies in the commits of a history that only the remote has, before
// a ref comes to lead to them: the log of every ref is on the local disk.
func (s *state) bringHome(head chunks.Address) error {
	for pending := []chunks.Address{head}; len(pending) > 0; pending = pending[1:] {
		if local, err := s.tx.HasLocal(s.ctx, pending[0]); err != nil {
			return err
		} else if local {
			continue
		}
		c, errCommit := s.commit(pending[0])
		chunk, err := s.tx.Get(s.ctx, pending[0])
		if err = cmp.Or(errCommit, err); err == nil {
			_, err = s.tx.Put(s.ctx, chunk)
		}
		if err == nil && c.Horizon {
			err = s.tx.SetHorizon(s.ctx, c.ID)
		} else if err == nil && c.Expired {
			err = s.tx.Expire(s.ctx, c.ID)
		}
		if err != nil {
			return err
		}
		pending = append(pending, c.keptParents()...)
	}
	return nil
}

// resolveData is resolve for a commit whose data is needed.
func (s *state) resolveData(revision string) (Commit, error) {
	c, err := s.resolve(revision)
	if err == nil {
		err = c.checkData()
	}
	return c, err
}

// resolveName returns the zero address for a name that is unknown.
func (s *state) resolveName(name string) (id chunks.Address, err error) {
	digits := strings.ToLower(name)
	if whole, err := chunks.ParseAddress(digits); err == nil {
		// A whole address means its commit, whatever has been named after it.
		if _, err = s.commit(whole); !errors.Is(err, chunks.ErrNotFound) && !errors.Is(err, errNotCommit) {
			return whole, err
		}
	} else if name == Head {
		if name, err = s.current(); err != nil {
			return id, err
		}
	}
	_, id, err = s.committed.named(name)
	if !id.IsZero() || err != nil {
		return id, err
	}
	if e, ok, err := s.committed.get(trackingPrefix + name); ok || err != nil {
		return e.Link, err
	}
	if len(digits) < minPrefix || len(digits) >= 2*len(id) || strings.Trim(digits, "0123456789abcdef") != "" {
		return id, nil
	}
	return s.resolvePrefix(digits)
}

// resolvePrefix looks among all commits that have not been collected.
func (s *state) resolvePrefix(digits string) (found chunks.Address, _ error) {
	snap, err := s.repo.store.Snapshot()
	if err != nil {
		return found, err
	}
	defer snap.Close()
	candidates, err := snap.Expirables(s.ctx, digits)
	if err != nil {
		return found, err
	}
	for _, id := range candidates {
		_, err := s.commit(id)
		switch {
		case errors.Is(err, errNotCommit), errors.Is(err, chunks.ErrNotFound):
		case err != nil:
			return found, err
		case !found.IsZero() && found != id: // Two files may have the same commit.
			return found, fmt.Errorf("revision %q could be %s or %s: give more digits", digits, found.Short(), id.Short())
		default:
			found = id
		}
	}
	return found, nil
}
