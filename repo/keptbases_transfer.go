package repo

import (
	"cmp"
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/walker"
)

// This file has how kept bases go from one copy to another.

// maxSpareThere is how many bases a remote keeps that its branches do not need.
const maxSpareThere = 16

// shareBases returns the remote's working root, with the kept bases for which this store has let
// commits expire. Without those, a clone could not merge the branches that are pushed.
// committed is the remote's other root, as the push leaves it.
func (p *pusher) shareBases(committed chunks.Address) (chunks.Address, error) {
	working := &rootMap{state: p.state, stored: prolly.Open(p.tx, p.peer.Roots().Working)}
	theirs, errTheirs := keptBasesOf(working, p.tx)
	ours, errOurs := p.sharedBases()
	if err := cmp.Or(errTheirs, errOurs); err != nil {
		return chunks.Address{}, err
	}
	for _, k := range ours {
		known, err := theirs.find(k.commits)
		wanted := known == nil || k.Whole && !known.Whole
		if wanted && err == nil && len(k.commits) == 1 {
			wanted, err = p.source.Expired(p.ctx, k.commits[0]) // Otherwise its commit takes it along.
		}
		if wanted && err == nil {
			wanted, err = p.sendsAll(k.commits)
		}
		if wanted && err == nil {
			wanted, err = p.canSend(k.data)
		}
		if err != nil {
			return chunks.Address{}, err
		}
		if wanted {
			k.Needed, k.Shared = false, false
			k.removeAnswers()
			theirs.keep(k)
		}
	}
	if err := p.makeRoomAmong(theirs, committed); err != nil {
		return chunks.Address{}, err
	}
	if err := theirs.store(); err != nil {
		return chunks.Address{}, err
	}
	return working.flush()
}

// sharedBases returns the kept bases that must go with the branches.
func (s *state) sharedBases() ([]*keptBase, error) {
	all, err := s.allKeptBases()
	if err != nil {
		return nil, err
	}
	shared := onlyShared(all)
	if len(shared) <= maxSpareThere {
		return shared, nil
	}
	// Each pull may have added one since the last collection, and the newer ones make the older needless.
	_, err = s.alone().retained(1, nil, shared)
	return onlyShared(shared), err
}

func onlyShared(bases []*keptBase) []*keptBase {
	return slices.DeleteFunc(bases, func(k *keptBase) bool { return !k.Shared })
}

// makeRoomAmong keeps the remote's bases few. It forgets none that a merge of the remote's branches needs,
// however old, since the copy that pushed it may be gone.
func (p *pusher) makeRoomAmong(theirs *keptBases, committed chunks.Address) error {
	if len(theirs.edits) == 0 {
		return nil
	}
	crowd, err := theirs.allIfMoreThan(maxSpareThere)
	if err != nil || len(crowd) == 0 {
		return err
	}
	there := p.alone()
	there.committed.stored = prolly.Open(p.tx, committed)
	there.other = p.peer
	if _, err := there.retained(1, nil, crowd); err != nil {
		return err
	}
	theirs.forgetOldest(crowd, maxSpareThere)
	return nil
}

// sendsAll reports whether the history of what is pushed has all of some commits.
func (p *pusher) sendsAll(commits []chunks.Address) (bool, error) {
	for _, id := range commits {
		if has, err := p.source.Has(p.ctx, id); !has {
			return false, err
		}
		if sent, err := p.leadsTo(p.sentHeads(), id); !sent {
			return false, unlessCutShort(err)
		}
	}
	return true, nil
}

// canSend reports whether each chunk of a kept base is on the remote, or can be read here. A lazy clone
// may have lost some to a collection of its remote, and must be able to push its branches all the same.
func (p *pusher) canSend(data chunks.Address) (bool, error) {
	seen := map[chunks.Address]bool{}
	isUnsent := func(a chunks.Address) (bool, error) {
		if seen[a] {
			return false, nil
		}
		seen[a] = true
		there, err := p.peer.Has(p.ctx, a)
		return !there, err
	}
	err := walker.New(readGraph{p.source}, isUnsent).Walk(p.ctx, data)
	if cause.Of(err) == cause.CollectedOnRemote {
		return false, nil
	}
	return err == nil, err
}

// A readGraph finds the references of a chunk by reading it, so a walk fails where a push would.
type readGraph struct{ source source }

func (g readGraph) AppendRefs(ctx context.Context, refs []chunks.Address, a chunks.Address) ([]chunks.Address, error) {
	c, err := g.source.Get(ctx, a)
	if err != nil {
		return nil, err
	}
	for _, ref := range c.Refs {
		refs = append(refs, ref.Address)
	}
	return refs, nil
}

// basesToBring returns the peer's kept bases that must come with some heads, so that those can be merged with
// one another and with the heads here, once the peer is gone.
func (s *state) basesToBring(peer *store.Peer, heads []chunks.Address) ([]*keptBase, error) {
	// A store that leaves data to the peer can leave these too, until a merge asks for them.
	source, err := s.repo.store.DependsOn()
	if source == peer.URL() || err != nil {
		return nil, err
	}
	if hasAll, err := s.hasAllLocal(heads); hasAll || err != nil {
		return nil, err
	}
	theirs, err := indispensableBases(s.ctx, peer)
	if len(theirs) == 0 || err != nil {
		return nil, err
	}
	s.other = peer
	found, err := s.walkLines(1, theirs, heads...)
	if err != nil {
		return nil, err
	}
	var needed []*keptBase
	for _, k := range theirs {
		if found.needs(k) {
			k.Needed, k.Shared = true, true
			k.removeAnswers() // as a push does
			needed = append(needed, k)
		}
	}
	return needed, nil
}

func (s *state) hasAllLocal(ids []chunks.Address) (bool, error) {
	for _, id := range ids {
		if has, err := s.source.HasLocal(s.ctx, id); !has {
			return false, err
		}
	}
	return true, nil
}

// indispensableBases returns the kept bases of a peer that its commits may no longer be enough to make.
func indispensableBases(ctx context.Context, peer *store.Peer) ([]*keptBase, error) {
	theirs, err := keptBasesOf(rootOf(ctx, peer, peer.Roots().Working), peer)
	if err != nil {
		return nil, err
	}
	all, err := theirs.all()
	if err != nil {
		return nil, err
	}
	var found []*keptBase
	for _, k := range all {
		standsIn := k.Whole
		if len(k.commits) == 1 {
			standsIn, err = peer.Expired(ctx, k.commits[0])
		}
		if err != nil {
			return nil, err
		}
		if standsIn {
			found = append(found, k)
		}
	}
	return found, nil
}

// offeredBases returns what a remote has of some lost bases. If it keeps a virtual one, that alone is
// returned, since it makes needless all that it rests on. Otherwise it offers parts of those, and single commits.
func offeredBases(ctx context.Context, peer *store.Peer, lost lostBaseError) ([]*keptBase, error) {
	theirs, err := keptBasesOf(rootOf(ctx, peer, peer.Roots().Working), peer)
	if err != nil {
		return nil, err
	}
	for _, commits := range slices.Backward(lost.virtual) {
		if k, err := theirs.find(commits); k != nil || err != nil {
			return []*keptBase{k}, err
		}
	}
	all, err := theirs.all()
	if err != nil {
		return nil, err
	}
	var offered []*keptBase
	for _, k := range all {
		if k.Whole && slices.ContainsFunc(lost.virtual, k.isPartOf) {
			offered = append(offered, k)
		}
	}
	for _, c := range lost.commits {
		has, err := remoteSource{peer}.Has(ctx, c.Data)
		if err != nil {
			return nil, err
		}
		if has {
			offered = append(offered, &keptBase{commits: []chunks.Address{c.ID}, data: c.Data})
		}
	}
	return offered, nil
}

// adoptBases keeps some bases of another copy. One that is here already only takes their marks.
func (s *state) adoptBases(brought []*keptBase) error {
	if len(brought) == 0 {
		return nil
	}
	bases, err := s.keptBases()
	if err != nil {
		return err
	}
	for _, k := range brought {
		known, err := bases.find(k.commits)
		if err != nil {
			return err
		}
		kept := cmp.Or(known, k)
		kept.Used = s.repo.options.Now().UnixNano()
		kept.Needed = kept.Needed || k.Needed
		kept.Shared = kept.Shared || k.Shared
		kept.Whole = kept.Whole || k.Whole
		bases.keep(kept)
	}
	return bases.store()
}
