package repo

import (
	"context"

	"github.com/gcgen/gcgen/store"
)

// CountKeptBasesOn lets the tests outside the package see what no command shows.
func (r *Repo) CountKeptBasesOn(ctx context.Context, url string) (count int64, _ error) {
	err := r.withPeer(ctx, url, func(peer *store.Peer) error {
		bases, err := keptBasesOf(rootOf(ctx, peer, peer.Roots().Working), peer)
		if err != nil {
			return err
		}
		count, err = bases.stored.Count(ctx)
		return err
	})
	return count, err
}
