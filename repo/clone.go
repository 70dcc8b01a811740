package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/store"
)

// CloneOptions say how to clone.
type CloneOptions struct {
	// Open has the options of the new repository.
	Open Options

	// Lazy fetches only indexes and commits. All else is read from the remote
	// when it is needed, through a cache.
	Lazy bool

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// Clone makes a repository in the folder dir from the remote, the snapshot file or the other
// repository at url, and opens it. If it is interrupted, the same call resumes it.
func Clone(ctx context.Context, url, dir string, options CloneOptions) (*Repo, error) {
	_, absent := vfs.For(dir).List(dir)
	options.Open.Create = true
	r, err := open(dir, &options.Open)
	if err != nil {
		return nil, err
	}
	begun, err := r.clone(ctx, url, options)
	if err == nil {
		return r, nil
	}
	_ = r.Close()
	if absent != nil && !begun && !r.options.Store.InMemory {
		_ = vfs.RemoveAll(vfs.For(dir), dir) // It holds nothing.
	}
	if errors.Is(err, ErrExists) {
		err = fmt.Errorf("a repository %w in %s", ErrExists, dir)
	}
	return nil, err
}

// clone reports whether the store may hold anything worth keeping.
func (r *Repo) clone(ctx context.Context, url string, options CloneOptions) (begun bool, err error) {
	checkBlank := func(s *state) error {
		if s.source.Roots() != (store.Roots{}) {
			return ErrExists
		}
		return nil
	}
	if err := r.read(ctx, checkBlank); err != nil {
		return true, err
	}
	if url == "" {
		return false, ErrNoRemote
	}
	err = r.withPeer(ctx, url, func(peer *store.Peer) error {
		h, err := readRemote(ctx, peer, nil)
		if err != nil {
			return err
		}
		begun = remote.StoreAt(url) == "" // Nothing is downloaded from a store.
		_, err = r.fetchQuietly(ctx, peer, h.heads, store.FetchOptions{Lazy: options.Lazy, Progress: options.Progress}, func(s *state) error {
			if err := checkBlank(s); err != nil {
				return err
			}
			s.working.put(currentKey, []byte(h.current), chunks.Address{})
			errPull := (&puller{peer: peer}).pull(s, h)
			_, err := s.branch(Head)
			return cmp.Or(errPull, err)
		})
		return err
	})
	if err != nil {
		return begun, err
	}
	return begun, r.Sync(ctx)
}
