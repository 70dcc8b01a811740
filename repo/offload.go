package repo

import (
	"cmp"
	"context"
	"errors"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// Offload makes this an archive store. It frees the data that [Config.Remote] has,
// other than that of the working sets and of the last keepLast commits of each
// branch, of which it fetches what is not here. Older commits are then read from the remote,
// where it pins them. It first checks the remote's copies, and it does not push.
//
// If another remote has taken the place of the one that the store has known, the error is
// [store.ErrWrongRemote]; see [PushOptions.Create].
func (r *Repo) Offload(ctx context.Context, keepLast int, options store.TransferOptions) (report store.GCReport, _ error) {
	if keepLast < 1 {
		return report, errors.New("an offload must keep at least the last commit")
	}
	// Kept bases stay on the local disk, so those that are no longer needed go first.
	err := r.write(ctx, func(s *state) error {
		_, err := s.tidyBases(false)
		return err
	})
	if err != nil {
		return report, err
	}
	err = r.withPeer(ctx, "", func(peer *store.Peer) error {
		keep, err := query(ctx, r, func(s *state) ([]chunks.Address, error) {
			if err := cmp.Or(s.checkMeant(peer), checkPushedTo(peer)); err != nil {
				return nil, err
			}
			found, err := s.walkLines(keepLast, nil)
			if err != nil {
				return nil, err
			}
			keep := []chunks.Address{s.source.Roots().Working}
			for _, c := range found.recent {
				if !c.Expired {
					keep = append(keep, cmp.Or(c.Data, noData))
				}
			}
			return keep, nil
		})
		if err == nil {
			report, err = peer.Offload(ctx, keep, options)
		}
		return err
	})
	return report, err
}
