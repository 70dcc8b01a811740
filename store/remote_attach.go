package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// attached returns the table files of the remote that the store reads from.
func (s *Store) attached() []manifest.Table {
	if m := s.manifest(); m != nil {
		return m.Remote
	}
	return nil
}

// manifest returns the manifest as it was last read, or nil after Close.
func (s *Store) manifest() *manifest.Manifest {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files == nil {
		return nil
	}
	return s.files.manifest
}

// amend publishes the manifest as change leaves it, if that reports a change.
func (s *Store) amend(ctx context.Context, change func(w *writer, m *manifest.Manifest) (bool, error)) error {
	w, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer w.release()
	m := w.base.files.manifest.Next()
	if changed, err := change(w, m); !changed || err != nil {
		return err
	}
	return s.note(w.publish(m))
}

// MoveRemote tells a lazy or offloaded store that its remote is now at url. It makes no
// request. The store reads from there what it cannot get at the old place, and depends on
// that no longer after its next fetch, push or offload there. Other stores ignore it.
func (s *Store) MoveRemote(ctx context.Context, url string) error {
	ctx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	if url, err = remote.Normalize(url); err != nil {
		return err
	}
	next := func(m *manifest.Manifest) string {
		if len(m.Remote) == 0 || url == m.RemoteURL || remote.IsArchive(url) {
			return ""
		}
		return url
	}
	if m := s.manifest(); m == nil || m.RemoteNext == next(m) {
		return nil
	}
	return s.amend(ctx, func(_ *writer, m *manifest.Manifest) (bool, error) {
		m.RemoteNext = next(m)
		return true, nil
	})
}

// serves reports whether the store of m reads from the remote, or is to.
func (p *Peer) serves(m *manifest.Manifest) bool {
	return len(m.Remote) > 0 && p.version != "" && p.url == cmp.Or(m.RemoteNext, m.RemoteURL)
}

// attach makes the remote, as it is now, the layer below oldgen.
func (p *Peer) attach(ctx context.Context, lazy bool, progress func(Progress)) error {
	if remote.IsArchive(p.url) {
		return fmt.Errorf("%s is a snapshot file: data can be left only to a folder or a bucket", p.url)
	}
	snap, err := p.store.Snapshot()
	if err != nil {
		return err
	}
	was := snap.files.manifest
	_ = snap.Close()
	if len(was.Remote) == 0 {
		return p.list(ctx, lazy)
	} else if err := p.checkPushedTo(); err != nil {
		return err
	} else if was.RemoteURL != p.url {
		return p.takeOver(ctx, was, lazy, progress)
	}
	// A store of format 1 has set no pin, and may be unable to. Its files are pinned for it.
	if err := p.repin(ctx, was); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return p.list(ctx, lazy)
}

// list puts the remote's files in the store's manifest.
func (p *Peer) list(ctx context.Context, lazy bool) error {
	return p.store.amend(ctx, func(_ *writer, m *manifest.Manifest) (bool, error) {
		if m.RemoteURL == p.url && m.RemoteGeneration > p.manifest.Generation {
			// Another process has come first, unless the remote was restored from a copy.
			objects, err := p.client.Objects(ctx)
			if err != nil {
				return false, err
			} else if _, version, err := remote.ReadManifest(ctx, objects); err != nil || version != p.version {
				return false, cmp.Or(err, ErrRemoteMoved)
			}
		}
		was, same := m.Attachment, slices.EqualFunc(m.Remote, p.manifest.Remote, func(a, b manifest.Table) bool { return a.Name == b.Name })
		m.Remote, m.RemoteURL, m.RemoteNext, m.Lazy = p.manifest.Remote, p.url, "", lazy
		m.RemoteGeneration, m.RemoteCollected = p.manifest.Generation, m.RemoteCollected || p.manifest.Epoch > 0
		return !same || m.Attachment != was, nil
	})
}

// takeOver makes the store depend on the remote in place of the one in was. From that it first
// fetches what it needs and this one lacks.
func (p *Peer) takeOver(ctx context.Context, was *manifest.Manifest, lazy bool, progress func(Progress)) error {
	s := p.store
	// All that is live goes to oldgen, where none of it counts on the old remote's copy.
	return s.fetchForGood(ctx, GCOptions{Oldgen: true, MaxUnused: 100, Progress: progress}, func(snap *Snapshot) ([]chunks.Address, error) {
		needed, err := snap.frontier(ctx, snap.roots.Committed, snap.roots.Working)
		if err != nil {
			return nil, err
		}
		lacking, err := those(needed, func(a chunks.Address) (bool, error) {
			had, errHad := snap.view.Has(a)
			has, err := p.theirs.view.Has(a)
			return had && !has, cmp.Or(errHad, err)
		})
		if err == nil && len(lacking) > 0 {
			// No collection takes what is pinned, so for that the old remote is only out of reach.
			collected := p.manifest.Epoch > 0 && was.Lazy && (was.PinID == "" || p.hasPin(was))
			if err = s.fetchFrom(ctx, was.RemoteURL, lacking, progress); errors.Is(err, chunks.ErrNotFound) && collected {
				err = nil // It is the old remote, which has been moved and collected.
			} else if err != nil {
				err = fmt.Errorf("the store needs chunks of %s that %s lacks: %w", was.RemoteURL, p.url, err)
			}
		}
		return []chunks.Address{snap.roots.Working}, err
	}, func() error {
		if err := p.repin(ctx, was); err != nil {
			return err
		}
		return p.list(ctx, lazy)
	})
}

// fetchFrom fetches what heads lead to, of those that have not been collected.
func (s *Store) fetchFrom(ctx context.Context, url string, heads []chunks.Address, progress func(Progress)) error {
	p, err := s.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer p.Close()
	if err := p.checkPushedTo(); err != nil {
		return err
	}
	return p.retry(ctx, func() error { return p.complete(ctx, heads, progress) })
}

// those returns the addresses for which is says yes.
func those(all []chunks.Address, is func(chunks.Address) (bool, error)) (some []chunks.Address, _ error) {
	for _, a := range all {
		if yes, err := is(a); err != nil {
			return nil, err
		} else if yes {
			some = append(some, a)
		}
	}
	return some, nil
}

// openRemote opens the remote's tables that m lists. If an index is not here and its file has
// been collected, it opens those that the remote lists now.
func (s *Store) openRemote(m *manifest.Manifest) ([]*remote.Table, error) {
	tables, cause := s.client(m.RemoteURL).Open(s.closing, m.Remote, nil)
	if cause == nil {
		return tables, nil
	}
	for _, url := range alternatives(m, cause) {
		if p := (&Peer{store: s, url: url, client: s.client(url)}); p.load(s.closing) == nil && p.version != "" {
			m.RemoteCollected = true
			return p.tables, nil
		}
	}
	return nil, cause
}

// alternatives returns where to look for what the remote of m has not given.
func alternatives(m *manifest.Manifest, cause error) (urls []string) {
	if errors.Is(cause, ErrRemoteMoved) {
		urls = append(urls, m.RemoteURL)
	}
	if m.RemoteNext != "" {
		urls = append(urls, m.RemoteNext)
	}
	return urls
}

// elsewhere returns the [view.View.Elsewhere] of a store with the manifest m. That finds chunks in
// the files that the remote has now, and changes nothing but the cache.
func (s *Store) elsewhere(m *manifest.Manifest) func(context.Context, chunks.Address, error) (record.Record, error) {
	return func(ctx context.Context, a chunks.Address, cause error) (record.Record, error) {
		for _, url := range alternatives(m, cause) {
			if r, ok, err := s.readAt(ctx, url, a); ok {
				return r, nil
			} else if url == m.RemoteURL {
				cause = cmp.Or(err, fmt.Errorf("chunk %s has %w: it has been collected on the remote %s", a.Short(), chunks.ErrExpired, url))
			}
		}
		return record.Record{}, cause
	}
}

// readAt reads the chunk at a from the remote at url, if that has it.
func (s *Store) readAt(ctx context.Context, url string, a chunks.Address) (r record.Record, ok bool, err error) {
	known, _ := s.relocated.Load(url)
	for range maxTries {
		v, _ := known.(*view.View)
		if v == nil {
			// Readers share it, so its few open files are left to Go's own collector.
			p := &Peer{store: s, url: url, client: s.client(url)}
			if err := p.load(ctx); err != nil || p.version == "" {
				return r, false, cmp.Or(err, p.checkPushedTo())
			}
			v = &p.theirs.view
			s.relocated.Store(url, v)
		}
		var p view.Place
		if p, ok, err = v.Find(a); ok {
			r, err = (&view.Reader{View: v, Known: s.cached}).Whole(ctx, p)
		}
		if outdated := errors.Is(err, ErrRemoteMoved) || !ok && err == nil && known != nil; !outdated {
			break
		}
		known = nil
	}
	return r, ok && err == nil, err
}
