package repo

import (
	"cmp"
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// This file has how a fetch brings the kept bases of another copy.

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
