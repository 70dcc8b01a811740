package repo

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// WriteSnapshotFile writes one checksummed file with the data of a revision and
// the headers of its history. [Clone] makes a repository of it, in which the
// earlier commits have expired.
func (r *Repo) WriteSnapshotFile(ctx context.Context, path, revision string, options store.TransferOptions) (store.Transfer, error) {
	return r.store.WriteSnapshotFile(ctx, path, options, func(tx *store.Tx) error {
		s := r.newState(ctx, tx)
		head, err := s.resolveData(revision)
		if err != nil {
			return err
		}
		for v, err := range s.history(head.Parents) {
			if err == nil {
				err = tx.Expire(ctx, v.ID)
			}
			if err != nil {
				return err
			}
		}
		name, root := firstBranch, rootMap{state: s}
		if b, err := s.branch(revision); err == nil && b.head.ID == head.ID {
			name = b.name
		} else if _, isTag, _ := s.committed.get(tagPrefix + revision); isTag && revision != name {
			root.put(tagPrefix+revision, nil, head.ID)
		}
		root.put(branchPrefix+name, nil, head.ID)
		root.put(currentKey, []byte(name), chunks.Address{})
		committed, err := root.flush()
		tx.SetRoots(store.Roots{Committed: committed})
		return err
	})
}
