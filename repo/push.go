package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// PushOptions say how to push.
type PushOptions struct {
	// Branches, if set, limits the push to these branches and no tags.
	Branches []string

	// Delete has branches to remove from the remote. Then only those of Branches are sent.
	Delete []string

	// DeleteTags is Delete for tags. Another copy that still has one does not push it again.
	DeleteTags []string

	// Force lets a branch replace the remote's though it is no fast-forward, but only if that
	// is still where this store saw it at its last fetch, pull or push. It moves a tag that this
	// store has moved, on the same condition. And it brings back commits that a forced push took away.
	Force bool

	// Create says that the remote at the URL is meant, though the store has known another there.
	// See [TransferReport.Replaced]. A first push does not need it.
	Create bool

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// Push sends all branches and tags to the remote at url, which is the name of one of
// [Repo.Remotes], the path of a folder, or a URL for [store.Options.Dial]. An empty url is "origin", which
// the first push sets. It sends no working set. A branch that has been deleted there
// is sent only if it has new commits, or is named. It does not undo a forced push, nor the move or
// deletion of a tag.
//
// If a branch has parted from the remote's, or the current one is behind it,
// nothing is changed and the error is [ErrNotFastForward].
func (r *Repo) Push(ctx context.Context, url string, options PushOptions) (report TransferReport, err error) {
	for _, name := range options.Delete {
		if slices.Contains(options.Branches, name) {
			return report, fmt.Errorf("branch %q cannot be both pushed and deleted", name)
		}
	}
	p := &pusher{options: options}
	err = r.withPeer(ctx, url, func(peer *store.Peer) (err error) {
		report, err = p.try(ctx, r, peer)
		return err
	})
	if err != nil {
		return report, err
	}
	return report, r.write(ctx, func(s *state) error { return p.noteResult(s, report) })
}

// noteResult notes in the store where the remote's branches and tags are now.
func (p *pusher) noteResult(s *state, report TransferReport) error {
	seen, errSeen := s.seenAt(report.URL)
	name, errName := s.nameOf(report.URL)
	if err := cmp.Or(errSeen, errName); err != nil {
		return err
	}
	seen.forget(p.needless...)
	for _, r := range p.settled {
		if r.Deleted {
			seen.forget(r.Name)
		} else {
			seen.note(r.seenName(), r.To)
		}
		if r.Tag && r.Forced {
			seen.forgetDeletion(r.Name) // That move has been made, and allows no other.
		}
		// The branch may have been deleted and collected during the push.
		here, err := s.source.HasLocal(s.ctx, r.To)
		tracked := name != "" && !r.Tag && (here || r.Deleted)
		if tracked && err == nil {
			_, err = s.track(name, r.Name, r.To)
		}
		if err != nil {
			return err
		}
	}
	return cmp.Or(seen.noteIdentity(p.peer.ID(), report.Replaced), seen.store())
}

// try pushes to the remote as peer has read it.
func (p *pusher) try(ctx context.Context, r *Repo, peer *store.Peer) (report TransferReport, err error) {
	report.URL = peer.URL()
	isNew := peer.Roots() == (store.Roots{})
	if p.options.Create {
		peer.Accept()
	} else {
		report.Replaced, err = query(ctx, r, func(s *state) (bool, error) { return s.hasKnownAnother(peer) })
		if err != nil {
			return report, err
		}
	}
	transfer := store.TransferOptions{Progress: p.options.Progress}
	report.Transfer, err = peer.Push(ctx, transfer, func(tx *store.Tx) error {
		p.state = r.newState(ctx, tx)
		p.peer, p.other = peer, peer
		return p.push()
	})
	report.Refs = p.updates
	report.Created = isNew && err == nil
	if errors.Is(err, errRevive) {
		err = cmp.Or(peer.ReviveThere(ctx, p.expired, transfer), store.ErrRemoteMoved)
	}
	return report, err
}

// A pusher is one try of a push.
type pusher struct {
	*state
	peer    *store.Peer
	options PushOptions
	theirs  rootMap
	seen    *seen

	updates  []RefUpdate
	settled  []ref            // what is alike on both sides afterwards
	expired  []chunks.Address // commits whose data must be sent first
	needless []string         // see [seen.needless]
}

func (p *pusher) push() (err error) {
	p.theirs = rootMap{state: p.state, stored: prolly.Open(p.tx, p.peer.Roots().Committed)}
	p.updates, p.settled, p.expired = []RefUpdate{}, nil, nil
	current, errCurrent := p.current()
	var refs []ref
	if len(p.options.Delete)+len(p.options.DeleteTags) == 0 || len(p.options.Branches) > 0 {
		refs, err = p.committed.branchesAndTags(p.options.Branches)
	}
	if err = cmp.Or(err, errCurrent); err != nil {
		return err
	}
	p.seen, err = p.seenAt(p.peer.URL())
	if err != nil {
		return err
	}
	for _, ref := range refs {
		if err := p.check(&ref, ref.Name == current); err != nil {
			return err
		}
		if ref.Skipped == "" {
			p.settled = append(p.settled, ref)
		}
		if ref.From == ref.To {
			continue
		}
		p.updates = append(p.updates, ref.RefUpdate)
		if ref.Skipped == "" {
			p.theirs.put(ref.key, nil, ref.To)
			p.theirs.delete(deletedPrefix + ref.Name)
		}
	}
	if len(p.expired) > 0 {
		return errRevive
	}
	if err := cmp.Or(p.deleteBranches(current), p.deleteTags()); err != nil {
		return err
	}
	if err := cmp.Or(p.respectHorizons(), p.limitMarks()); err != nil {
		return err
	}
	p.needless, err = p.seen.needless(&p.theirs)
	if err != nil {
		return err
	}
	if p.peer.Roots() == (store.Roots{}) {
		p.theirs.put(currentKey, []byte(append(slices.Clone(p.options.Branches), current)[0]), chunks.Address{})
	}
	committed, err := p.theirs.flush()
	if err != nil {
		return err
	}
	working, err := p.shareBases(committed)
	p.tx.SetRoots(store.Roots{Committed: committed, Working: working})
	return err
}

// check fails if the remote cannot take r. It skips a branch that is merely behind, unless that
// is the current one or is named, and one that has been deleted there.
func (p *pusher) check(r *ref, isCurrent bool) error {
	clash, err := p.theirs.lookUp(r)
	named := len(p.options.Branches) > 0
	switch {
	case err != nil || r.From == r.To:
		return err
	case clash:
		return takenThere(r)
	case r.Tag:
		err = p.checkTag(r)
	case !r.From.IsZero():
		err = p.checkMove(r, named || isCurrent)
	case !named:
		err = p.skipIfDeleted(r)
	}
	isNewBranch := !r.Tag && r.From.IsZero() && r.Skipped == ""
	if isNewBranch && err == nil {
		err = p.checkRemoved(r, false)
	}
	if err != nil || r.Skipped != "" {
		return err
	}
	there, errThere := p.peer.Expired(p.ctx, r.To)
	here, err := p.source.Expired(p.ctx, r.To)
	if there && here {
		return fmt.Errorf("%q cannot be pushed: on the remote, the data of commit %s has %w", r.Name, r.To.Short(), chunks.ErrExpired)
	}
	if err := cmp.Or(errThere, err); err != nil {
		return err
	}
	if there {
		p.expired = append(p.expired, r.To)
	}
	if here {
		return p.checkDataIsThere(r, named)
	}
	return nil
}

// checkDataIsThere refuses or skips a ref whose data this store has lost, unless the remote has it.
func (p *pusher) checkDataIsThere(r *ref, named bool) error {
	_, err := p.peer.Get(p.ctx, r.To)
	if !errors.Is(err, chunks.ErrNotFound) {
		return err
	}
	if named {
		return fmt.Errorf("%q cannot be pushed: the data of commit %s has %w", r.Name, r.To.Short(), chunks.ErrExpired)
	}
	r.Skipped = "its data has expired here"
	return nil
}
