package repo

import (
	"cmp"
	"context"

	"github.com/gcgen/gcgen/store"
)

// Stats says how much of each generation is live, and what holds that: the heads, history or the log.
// The heads are the data of the working sets, branches, tracking refs and tags, and of the heads in their grace.
// It changes no byte. What retention would free is for a dry run to tell.
//
// It goes through oldgen only if something has been dropped since that was last collected. Otherwise it overlooks
// the little garbage that oldgen then has: an old list of the branches for each collection since.
func (r *Repo) Stats(ctx context.Context) (store.Stats, error) {
	return query(ctx, r, func(s *state) (store.Stats, error) {
		dropped, errDropped := s.mayHaveGarbage(s.snapshot().Growth().OldgenCollections)
		heads, errHeads := s.committed.allLinks()
		if err := cmp.Or(errDropped, errHeads); err != nil {
			return store.Stats{}, err
		}
		options := store.StatsOptions{NothingDropped: !dropped}
		for _, id := range heads {
			c, err := s.commit(id)
			if err != nil {
				return store.Stats{}, err
			}
			if !c.Expired {
				options.Heads = append(options.Heads, c.Data)
			}
		}
		return s.snapshot().Stats(ctx, options)
	})
}
