package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// PullOptions say how to pull.
type PullOptions struct {
	// Branches, if set, limits the pull to these branches and no tags.
	Branches []string

	// Merge says how to merge the current branch, if both sides have new commits. Its Check
	// also sees each other branch that is fast-forwarded.
	Merge MergeOptions

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// A PullReport says what a pull did.
type PullReport struct {
	TransferReport
	Merge MergeReport // of the current branch

	// Gone has the branches that are here, and have been deleted on the remote since the last pull.
	Gone []string

	// Tracking has the tracking refs that have moved, as [Repo.Fetch] reports them.
	Tracking []RefUpdate
}

// Pull is [Repo.Fetch], and then brings the branches up to date.
// It merges the current branch with the remote's as [Repo.Merge]
// does, creates the branches and tags that are new, and fast-forwards the other
// branches where it can. It changes all of those or none; after a conflict or [ErrHorizon], only the tracking refs
// have moved. It deletes no branch or tag, and one that has been deleted here comes back only if it has
// moved there, or is named.
//
// If it needs a commit whose data has expired here but not there, that has its data again.
func (r *Repo) Pull(ctx context.Context, url string, options PullOptions) (report PullReport, err error) {
	p := &puller{options: options}
	report, err = r.runPuller(ctx, url, p)
	if errors.Is(err, ErrConflict) || errors.Is(err, ErrHorizon) {
		// The user will want to look at the other side.
		look := &puller{options: options, onlyTrack: true, unasked: true}
		seen, _ := r.runPuller(ctx, url, look)
		report.Tracking = seen.Tracking
	}
	if _, lost := errors.AsType[lostBaseError](err); lost || errors.Is(err, chunks.ErrExpired) {
		err = fmt.Errorf("%w; nothing was changed, and the commits here can be pushed as a branch of another name", err)
	}
	return report, err
}

// runPuller tries p until the remote holds still.
func (r *Repo) runPuller(ctx context.Context, url string, p *puller) (report PullReport, err error) {
	err = r.withPeer(ctx, url, func(peer *store.Peer) error {
		p.peer = peer
		h, err := readRemote(ctx, peer, p.options.Branches)
		if err != nil {
			return err
		}
		heads, err := query(ctx, r, func(s *state) ([]chunks.Address, error) { return p.wanted(s, h.refs) })
		if err != nil {
			return err
		}
		horizons, err := r.horizonsToFetch(ctx, peer, heads)
		if err != nil {
			return err
		}
		options := store.FetchOptions{Horizons: horizons, Progress: p.options.Progress}
		pull := func(s *state) error { return p.pull(s, h) }
		transfer, err := r.fetch(ctx, peer, heads, options, pull)
		if _, lost := errors.AsType[lostBaseError](err); lost && p.onlyTrack {
			p.basesAreGone = true
			transfer, err = r.fetch(ctx, peer, heads, options, pull)
		}
		report = p.report
		report.Transfer = transfer
		if errors.Is(err, errRevive) {
			err = cmp.Or(peer.Revive(ctx, p.expired, store.TransferOptions{Progress: p.options.Progress}), store.ErrRemoteMoved)
		}
		return err
	})
	if err != nil {
		report.Refs, report.Tracking = []RefUpdate{}, []RefUpdate{} // None has moved.
		report.Gone = []string{}
	}
	return report, err
}

// A puller is a pull, a fetch or a clone.
type puller struct {
	*state
	peer    *store.Peer
	options PullOptions
	seen    *seen

	onlyTrack    bool // it moves no branch
	unasked      bool // it follows a pull that has failed, and changes only the tracking refs
	basesAreGone bool // the remote lacks them too, so a fetch goes on without

	report  PullReport
	expired []chunks.Address // commits whose data must be fetched first
}

// wanted returns the commits to fetch for some refs.
func (p *puller) wanted(s *state, refs []ref) (heads []chunks.Address, err error) {
	p.state = s
	p.seen, err = s.seenAt(p.peer.URL())
	for i := 0; i < len(refs) && err == nil; i++ {
		var deleted bool
		deleted, err = p.deletedHere(&refs[i])
		unwanted := refs[i].Tag && (deleted || p.unasked)
		if !unwanted {
			heads = append(heads, refs[i].To)
		}
	}
	return heads, err
}

// deletedHere reports whether this store has had r just so, and has deleted it.
func (p *puller) deletedHere(r *ref) (bool, error) {
	_, here, errHere := p.committed.get(r.key)
	if r.Tag {
		former, err := p.formerly(r.Name)
		return !here && former == r.To, cmp.Or(errHere, err)
	}
	last, gone, err := p.seen.of(r.Name)
	unchanged := last == r.To && !gone
	return !here && unchanged && len(p.options.Branches) == 0, cmp.Or(errHere, err)
}

func (p *puller) pull(s *state, h remoteHead) (err error) {
	p.state, p.expired = s, nil
	p.report = PullReport{TransferReport: TransferReport{URL: p.peer.URL(), Refs: []RefUpdate{}}, Gone: []string{}, Tracking: []RefUpdate{}}
	p.seen, err = s.seenAt(p.peer.URL())
	if err != nil {
		return err
	}
	p.report.Replaced, err = s.hasKnownAnother(p.peer)
	if err != nil {
		return err
	}
	if err := p.seen.noteIdentity(p.peer.ID(), p.report.Replaced); err != nil {
		return err
	}
	if err := p.trackBranches(h); err != nil {
		return err
	}
	for _, ref := range h.refs {
		if ref.Tag && p.unasked {
			continue
		}
		if !ref.Tag && p.onlyTrack {
			p.noteFetched(ref)
			continue
		}
		head := ref.To
		if err := p.pullRef(&ref, h); err != nil {
			return err
		}
		if ref.From != ref.To {
			p.report.Refs = append(p.report.Refs, ref.RefUpdate)
		}
		hasBranch := !ref.Tag && !ref.From.IsZero()
		if ref.Skipped == "" || hasBranch {
			p.seen.note(ref.seenName(), head)
		}
	}
	if len(p.expired) > 0 {
		return errRevive
	}
	if !p.onlyTrack {
		err = cmp.Or(p.noteGone(h), p.noteHead())
	}
	needless, errNotes := p.seen.needless(h.root)
	p.seen.forget(needless...)
	return cmp.Or(err, errNotes, p.seen.store())
}

// noteFetched notes that the user has asked to see a branch, and so may force a push over it.
func (p *puller) noteFetched(r ref) {
	if !p.unasked {
		p.seen.note(seenFetchedPrefix+r.Name, r.To)
	}
}

// noteHead completes the report on the current branch, if that had nothing to merge.
func (p *puller) noteHead() error {
	current, err := p.current()
	if err != nil || !p.report.Merge.Head.IsZero() {
		return err
	}
	head, _, err := p.committed.get(branchPrefix + current)
	inReport := slices.ContainsFunc(p.report.Refs, func(r RefUpdate) bool { return r.Name == current })
	p.report.Merge = MergeReport{Head: head.Link, UpToDate: !inReport}
	return err
}

// noteGone reports, once, each branch that is here and has been deleted on the remote.
func (p *puller) noteGone(h remoteHead) error {
	names := slices.Clone(h.deleted)
	for _, update := range p.report.Tracking {
		if update.Deleted && p.peer.ID() == "" {
			_, name, _ := strings.Cut(update.Name, "/")
			names = append(names, name) // Another store keeps no list of those.
		}
	}
	for _, name := range names {
		_, here, errHere := p.committed.get(branchPrefix + name)
		last, told, err := p.seen.of(name)
		if err = cmp.Or(errHere, err); err != nil {
			return err
		}
		if here && !told {
			p.report.Gone = append(p.report.Gone, name)
			p.seen.noteGone(name, last)
		}
	}
	return nil
}

// lacksData reports whether the data of c has expired here. If it has not there, it notes c.
func (p *puller) lacksData(c Commit) (bool, error) {
	if !c.Expired {
		return false, nil
	}
	there, err := p.peer.Expired(p.ctx, c.ID)
	if !there {
		p.expired = append(p.expired, c.ID)
	}
	return true, err
}

// pullRef brings one ref up to date. It leaves r.To at where the ref ends up, unless
// it skips it.
func (p *puller) pullRef(r *ref, h remoteHead) error {
	if deleted, err := p.deletedHere(r); deleted || err != nil {
		r.Skipped = "it has been deleted here"
		if !r.Tag {
			r.Skipped += ", and comes back if it is named"
		}
		return err
	}
	clash, errLookUp := p.committed.lookUp(r)
	theirs, errCommit := p.commit(r.To)
	switch err := cmp.Or(errLookUp, errCommit); {
	case err != nil:
		return err
	case r.From == r.To:
		_, err := p.lacksData(theirs) // A lazy clone may have lost it.
		return err
	case clash:
		r.Skipped = "the name is taken here"
		return nil
	case r.From.IsZero():
	case !r.Tag:
		return p.pullBranch(r, theirs)
	default:
		if follows, err := p.followsMove(r, h); !follows {
			r.Skipped = "the name is taken here"
			return err
		}
		r.Forced = true
	}
	lacks, err := p.lacksData(theirs)
	switch {
	case lacks:
		r.Skipped = "its data has expired here"
	case r.Tag:
		p.committed.put(r.key, nil, r.To)
		if r.Forced {
			err = p.noteDropped(r.From, true)
		}
	default:
		p.move(r.Name, r.From, r.To, pullAction)
	}
	return err
}

// followsMove reports whether a tag has been moved on the remote from where this store has it. It
// has not if this store has seen that move, and moved it back.
func (p *puller) followsMove(r *ref, h remoteHead) (bool, error) {
	former, errFormer := h.root.marked(formerTagPrefix + r.Name)
	last, _, err := p.seen.of(r.seenName())
	err = cmp.Or(errFormer, err)
	return err == nil && slices.Contains(former, r.From) && last != r.To, err
}

func (p *puller) pullBranch(r *ref, theirs Commit) error {
	b, errBranch := p.branch(r.Name)
	current, errCurrent := p.current()
	ahead, behind, err := p.alone().compareHeads(r.From, r.To)
	cutShort := errors.Is(err, ErrHorizon)
	switch err := cmp.Or(errBranch, errCurrent, unlessCutShort(err)); {
	case err != nil:
		return err
	case ahead && !behind:
		r.To = r.From
		return nil
	case r.Name == current:
	case cutShort:
		r.Skipped = "the log is too short to tell which side is ahead: check it out and merge"
		return nil
	case !behind:
		r.Skipped = "both sides have new commits: check it out and merge"
		return nil
	case b.dirty():
		r.Skipped = "it has uncommitted changes"
		return nil
	}
	lacks, err := p.lacksData(theirs)
	switch {
	case err != nil || len(p.expired) > 0:
	case r.Name == current:
		err = p.merge(b, theirs, p.options.Merge.withMessage(mergeMessage(r.Name)), &p.report.Merge)
		r.To = p.report.Merge.Head
	case lacks:
		r.Skipped = "its data has expired here"
	default:
		r.To, err = p.fastForward(b, theirs)
	}
	return err
}

// fastForward moves a branch that is not the current one, and returns its new head. That is
// a merge commit if the check of the options changes anything.
func (p *puller) fastForward(b *branch, theirs Commit) (chunks.Address, error) {
	given := p.options.Merge
	if given.Check == nil {
		p.move(b.name, b.head.ID, theirs.ID, pullAction)
		return theirs.ID, nil
	}
	options := MergeOptions{Check: given.Check, Author: given.Author, Time: given.Time, Symmetric: given.Symmetric}
	var report MergeReport
	err := p.merge(b, theirs, options.withMessage(mergeMessage(b.name)), &report)
	return report.Head, err
}

func mergeMessage(branch string) string { return fmt.Sprintf("Merge %s of the remote", branch) }
