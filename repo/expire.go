package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// ErrProtected means that a commit cannot expire: it is one of those that every [Retention] keeps.
var ErrProtected = errors.New("is protected")

// Expire lets the data of a commit go, or of all commits in a range as [Repo.Log] takes it. It returns those
// that had their data still, newest first. If any is protected, it changes nothing, and the error is [ErrProtected].
//
// What other commits share with them stays. The next collection of oldgen frees the rest, and with
// [store.GCOptions.Scrub] leaves no trace of it.
func (r *Repo) Expire(ctx context.Context, revision string) (expired []chunks.Address, _ error) {
	err := r.write(ctx, func(s *state) error {
		chosen, errChosen := s.choose(revision)
		keptBases, errBases := s.allKeptBases()
		if err := cmp.Or(errChosen, errBases); err != nil {
			return err
		}
		if err := s.checkUnprotected(chosen, keptBases); err != nil {
			return err
		}
		var err error
		expired, err = s.expireAll(chosen)
		return cmp.Or(err, s.updateBases(keptBases, chosen))
	})
	if err != nil {
		return nil, err
	}
	return expired, nil
}

// ExpireOn is [Repo.Expire] on a remote, by its name or URL. The revision is this repository's, and commits
// that the remote lacks are passed over. A pin protects a commit too.
func (r *Repo) ExpireOn(ctx context.Context, url, revision string) (expired []chunks.Address, _ error) {
	chosen, err := query(ctx, r, func(s *state) ([]chunks.Address, error) { return s.choose(revision) })
	if err != nil {
		return nil, err
	}
	err = r.withPeer(ctx, url, func(peer *store.Peer) error {
		return peer.Expire(ctx, func(tx *store.Tx) error {
			s := r.newState(ctx, tx)
			if err := cmp.Or(s.checkUnprotected(chosen, nil), s.checkUnpinned(peer, chosen)); err != nil {
				return fmt.Errorf("on the remote: %w", err)
			}
			expired, err = s.expireAll(chosen)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return expired, nil
}

// choose returns one commit, or those of a range.
func (s *state) choose(revision string) (chosen []chunks.Address, _ error) {
	c, err := s.resolve(revision)
	if err == nil || !strings.Contains(revision, "..") {
		return []chunks.Address{c.ID}, err
	}
	err = s.log(revision, func(c Commit) bool {
		chosen = append(chosen, c.ID)
		return true
	})
	return chosen, err
}

// checkUnprotected fails if any of some commits has its data, or a copy of that, and is protected.
func (s *state) checkUnprotected(chosen []chunks.Address, keptBases []*keptBase) error {
	inGrace, errGrace := s.headsInGrace()
	protected, errProtected := s.retained(1, inGrace, keptBases)
	if err := cmp.Or(errGrace, errProtected); err != nil {
		return err
	}
	for _, id := range chosen {
		if !protected[id] {
			continue
		}
		expired, errExpired := s.source.Expired(s.ctx, id)
		why, errWhy := s.whyProtected(id)
		if err := cmp.Or(errExpired, errWhy); err != nil {
			return err
		}
		hasCopy := slices.ContainsFunc(keptBases, func(k *keptBase) bool { return k.isCopyOf(id) })
		if !expired || hasCopy {
			return fmt.Errorf("commit %s %w: %s", id.Short(), ErrProtected, why)
		}
	}
	return nil
}

// whyProtected names what protects a commit.
func (s *state) whyProtected(id chunks.Address) (string, error) {
	reasons := []struct{ prefix, format string }{
		{branchPrefix, "it is the head of branch %q"},
		{tagPrefix, "it has the tag %q"},
		{trackingPrefix, "the tracking ref %q is there"},
		{mergePrefix, "branch %q has a pending merge with it"},
		{gracePrefix, "it was deleted or reset, and is within its grace%.0s"},
	}
	for _, reason := range reasons {
		entries, err := s.committed.list(reason.prefix)
		if err != nil {
			return "", err
		}
		if i := slices.IndexFunc(entries, func(e prolly.Entry) bool { return e.Link == id }); i >= 0 {
			return fmt.Sprintf(reason.format, entries[i].Key), nil
		}
	}
	return s.whoseBase(id)
}

// whoseBase says which lines need a commit for their merge.
func (s *state) whoseBase(id chunks.Address) (string, error) {
	var above []prolly.Entry
	for _, prefix := range linePrefixes {
		lines, err := s.committed.list(prefix)
		if err != nil {
			return "", err
		}
		for _, line := range lines {
			if leads, _ := s.leadsTo([]chunks.Address{line.Link}, id); leads { // It is only for the message.
				above = append(above, line)
			}
		}
	}
	for i := 1; i < len(above); i++ {
		bases, _ := s.mergeBases([]chunks.Address{above[0].Link}, above[i].Link)
		if slices.Contains(idsOf(bases), id) {
			return fmt.Sprintf("a merge of %q and %q needs it as its base", above[0].Key, above[i].Key), nil
		}
	}
	return "a merge of two branches or tracking refs needs it", nil
}

func (s *state) checkUnpinned(peer *store.Peer, chosen []chunks.Address) error {
	for _, id := range chosen {
		c, err := s.commit(id)
		if errors.Is(err, chunks.ErrNotFound) || c.Expired {
			continue
		}
		pinned, errPinned := peer.Pinned(s.ctx, cmp.Or(c.Data, noData))
		if err := cmp.Or(err, errPinned); err != nil {
			return err
		}
		if pinned {
			return fmt.Errorf("commit %s %w: an offloaded store has pinned it", id.Short(), ErrProtected)
		}
	}
	return nil
}

// isCopyOf reports whether k is the data of one commit, and not a virtual base.
func (k *keptBase) isCopyOf(id chunks.Address) bool { return len(k.commits) == 1 && k.commits[0] == id }

// updateBases forgets the kept bases that are the data of some expired commits. It stores the marks of those on
// which [state.retained] has counted, so that they stay, and a push takes them along.
func (s *state) updateBases(all []*keptBase, expired []chunks.Address) error {
	bases, err := s.keptBases()
	if err != nil {
		return err
	}
	isExpired := setOf(expired)
	for _, k := range all {
		if len(k.commits) == 1 && isExpired[k.commits[0]] {
			bases.forget(k)
		} else if k.Needed {
			bases.keep(k)
		}
	}
	return bases.store()
}
