package repo

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// This file has the part of a push that takes something off a remote, and that keeps other
// pushes from bringing it back.

// checkMove fails unless a branch may replace the remote's. If it is not meant, and merely behind, it is skipped.
func (p *pusher) checkMove(r *ref, meant bool) error {
	ahead, behind, err := p.compareHeads(r.To, r.From)
	fastForward := ahead && (meant || !behind)
	cutShort := errors.Is(err, ErrHorizon)
	switch {
	case cutShort && !meant:
		r.Skipped = "the log is too short to tell which side is ahead"
		return nil
	case cutShort && !p.options.Force:
		return fmt.Errorf("the push of branch %q may not be a fast-forward: %w", r.Name, err)
	case err != nil && !cutShort:
		return err
	case behind && !meant:
		r.Skipped = "the remote is ahead"
		return nil
	case !fastForward && !p.options.Force:
		return p.refuseUnlessAgreed(r, behind)
	}
	return p.checkRemoved(r, !fastForward)
}

// refuseUnlessAgreed refuses a branch that lacks commits of the remote's. It skips one that a
// symmetric merge would leave as it is, since no pull could help that.
func (p *pusher) refuseUnlessAgreed(r *ref, behind bool) error {
	ours, errOurs := p.commit(r.To)
	theirs, err := p.commit(r.From)
	if err := cmp.Or(errOurs, err); err != nil {
		return err
	}
	agreed, err := p.nothingToAgreeOn(ours, theirs, behind)
	if agreed || err != nil {
		r.Skipped = "the remote has the same commits, merged in another order"
		return err
	}
	return fmt.Errorf("the push of branch %q %w: the remote has commits that it lacks", r.Name, ErrNotFastForward)
}

// checkRemoved keeps a branch from bringing back what a forced push has taken away, unless it is
// forced too. With removes, it notes what this one takes away.
func (p *pusher) checkRemoved(r *ref, removes bool) error {
	removed, err := p.theirs.marked(forcedPrefix + r.Name)
	if err != nil || !removes && len(removed) == 0 {
		return err
	}
	effect, err := p.effectOf(r)
	if err != nil {
		return err
	}
	comesBack := func(id chunks.Address) bool { return effect.comes[id] }
	back := slices.IndexFunc(removed, comesBack)
	switch {
	case !removes && back < 0 && effect.horizon.IsZero():
		return nil
	case !p.options.Force && back < 0:
		return fmt.Errorf("beyond the end of its log at %s, branch %q may have a commit which %w", effect.horizon.Short(), r.Name, ErrForcedAway)
	case !p.options.Force && slices.Contains(removed, r.To):
		r.Skipped = "a forced push has taken its commits off the remote"
		return nil
	case !p.options.Force:
		return fmt.Errorf("branch %q has commit %s, which %w", r.Name, removed[back].Short(), ErrForcedAway)
	}
	if err := p.checkLease(r); err != nil {
		return err
	}
	r.Forced = true
	// If they are too many, the oldest are kept: any history with a later one has those too.
	p.theirs.mark(forcedPrefix+r.Name, append(slices.DeleteFunc(removed, comesBack), effect.goes...))
	return nil
}

// An effect is what a push does to a branch of the remote.
type effect struct {
	comes map[chunks.Address]bool
	goes  []chunks.Address // newest first

	// horizon is set if one comes. The work of the commits beyond it comes too, and those are unknown.
	horizon chunks.Address
}

func (p *pusher) effectOf(r *ref) (effect, error) {
	commits := p.apart(r.To, r.From)
	if r.From.IsZero() {
		commits = p.history([]chunks.Address{r.To})
	}
	e := effect{comes: map[chunks.Address]bool{}}
	for v, err := range commits {
		switch {
		case err != nil:
			return effect{}, err
		case v.heads.Has(firstSide):
			e.comes[v.ID] = true
			if v.Horizon {
				e.horizon = v.ID
			}
		case !v.blank():
			e.goes = append(e.goes, v.ID)
		}
	}
	return e, nil
}

// checkLease fails unless the remote's branch is where this store last saw it.
func (p *pusher) checkLease(r *ref) error {
	seen, err := p.seen.heads(r.Name)
	if err != nil || r.From.IsZero() || slices.Contains(seen, r.From) {
		return err
	}
	// A store that has kept no note has seen the commits that it has.
	noNote := seen[0].IsZero() && !p.tracks(r.Name)
	if has, err := p.source.HasLocal(p.ctx, r.From); err != nil || has && noNote {
		return err
	}
	return fmt.Errorf("the push of branch %q %w, and the remote's has moved since this store last saw it", r.Name, ErrNotFastForward)
}

// tracks reports whether any tracking ref has the name of a branch. Its commit may have come unseen.
func (p *pusher) tracks(branch string) bool {
	entries, err := p.committed.list(trackingPrefix)
	return err != nil || slices.ContainsFunc(entries, func(e prolly.Entry) bool {
		_, name, _ := strings.Cut(string(e.Key), "/")
		return name == branch
	})
}

func takenThere(r *ref) error {
	return fmt.Errorf("%q %w on the remote as something else: delete it here, or give it another name", r.Name, ErrExists)
}

// checkTag fails if the remote has a tag elsewhere, unless this store may move it. It skips a tag that
// has been moved or deleted there, from where this store has it.
func (p *pusher) checkTag(r *ref) error {
	former, errFormer := p.theirs.marked(formerTagPrefix + r.Name)
	last, _, errLast := p.seen.of(r.seenName())
	wasHere, err := p.formerly(r.Name)
	if err := cmp.Or(errFormer, errLast, err); err != nil {
		return err
	}
	movedHere := last == r.From || wasHere == r.From
	if r.From.IsZero() {
		movedHere = wasHere == r.To // It has been made again.
	}
	stale := slices.Contains(former, r.To)
	switch {
	case r.From.IsZero() && !stale:
	case movedHere && p.options.Force:
		r.Forced = true
		former = slices.DeleteFunc(former, func(id chunks.Address) bool { return id == r.To })
		if !r.From.IsZero() {
			former = append(former, r.From)
		}
		p.theirs.mark(formerTagPrefix+r.Name, former)
	case movedHere && !r.From.IsZero():
		return fmt.Errorf("tag %q %w on the remote, at %s: force the push to move it", r.Name, ErrExists, r.From.Short())
	case stale:
		r.Skipped = "it has been moved or deleted on the remote"
	default:
		return takenThere(r)
	}
	return nil
}

// deleteTags removes those of the options from the remote.
func (p *pusher) deleteTags() error {
	for _, name := range p.options.DeleteTags {
		e, there, errThere := p.theirs.get(tagPrefix + name)
		former, err := p.theirs.marked(formerTagPrefix + name)
		if err := cmp.Or(errThere, err); err != nil {
			return err
		}
		if !there && len(former) == 0 {
			return fmt.Errorf("on the remote: tag %q %w", name, chunks.ErrNotFound)
		}
		if there {
			p.theirs.delete(tagPrefix + name)
			p.theirs.mark(formerTagPrefix+name, append(former, e.Link))
			p.updates = append(p.updates, RefUpdate{Name: name, Tag: true, From: e.Link, Deleted: true})
		}
	}
	return nil
}

// skipIfDeleted skips a branch that has been deleted on the remote, unless it has new commits.
func (p *pusher) skipIfDeleted(r *ref) error {
	deleted, ok, err := p.theirs.get(deletedPrefix + r.Name)
	if !ok {
		return err
	}
	seen, err := p.seen.heads(r.Name)
	for _, old := range append(seen, addressOf(deleted.Value)) {
		within := old == r.To
		if has, errHas := p.source.HasLocal(p.ctx, old); has && !within && err == nil {
			within, err = p.leadsTo([]chunks.Address{old}, r.To)
			within = within || errors.Is(err, ErrHorizon) // In doubt it stays deleted.
			err = unlessCutShort(err)
		} else {
			err = cmp.Or(err, errHas)
		}
		if within {
			r.Skipped = "it has been deleted on the remote"
		}
	}
	return err
}

// deleteBranches removes those of the options from the remote. If a clone would start on one, it
// is given another: ours if that is there.
func (p *pusher) deleteBranches(ours string) error {
	if len(p.options.Delete) == 0 {
		return nil
	}
	for _, name := range p.options.Delete {
		e, there, errThere := p.theirs.get(branchPrefix + name)
		_, deleted, err := p.theirs.get(deletedPrefix + name)
		if err = cmp.Or(errThere, err); err != nil {
			return err
		}
		if !there && !deleted {
			return fmt.Errorf("on the remote: branch %q %w", name, chunks.ErrNotFound)
		}
		if there {
			p.theirs.delete(branchPrefix + name)
			p.theirs.mark(deletedPrefix+name, []chunks.Address{e.Link})
			p.updates = append(p.updates, RefUpdate{Name: name, From: e.Link, Deleted: true})
		}
		p.settled = append(p.settled, ref{RefUpdate: RefUpdate{Name: name, Deleted: true}})
	}
	current, _, errCurrent := p.theirs.get(currentKey)
	branches, err := p.theirs.list(branchPrefix)
	candidates := append([]string{string(current.Value), ours}, p.options.Branches...)
	for _, e := range branches {
		candidates = append(candidates, string(e.Key))
	}
	for i := 0; i < len(candidates) && cmp.Or(err, errCurrent) == nil; i++ {
		var there bool
		if _, there, err = p.theirs.get(branchPrefix + candidates[i]); there {
			p.theirs.put(currentKey, []byte(candidates[i]), chunks.Address{})
			return nil
		}
	}
	return cmp.Or(err, errCurrent, errors.New("the last branch of a remote cannot be deleted"))
}
