package repo

import (
	"cmp"
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/walker"
)

// This file has how a push takes kept bases along.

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
