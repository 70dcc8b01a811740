package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// A remote's committed root is like a repository's, with its branches and tags,
// and has under currentKey the branch that a clone starts on.

var (
	// ErrNotFastForward means that a push would take commits off the remote's branch.
	ErrNotFastForward = errors.New("is not a fast-forward")

	// ErrNoRemote means that no URL was given, and none is stored.
	ErrNoRemote = errors.New("no remote is known")
)

// maxPushes is how often a push starts over because others came first.
const maxPushes = 10

// A RefUpdate is what a push or pull did to one branch or tag.
type RefUpdate struct {
	Name    string         `json:"name"`
	Tag     bool           `json:"tag"`
	From    chunks.Address `json:"from,omitzero"` // zero for a new one
	To      chunks.Address `json:"to"`
	Skipped string         `json:"skipped,omitempty"` // why it was left as it is, if it was
}

// A TransferReport says what a push or a pull did.
type TransferReport struct {
	URL  string      `json:"url"`
	Refs []RefUpdate `json:"refs"`
	store.Transfer
}

// PushOptions say how to push.
type PushOptions struct {
	// Branches, if set, limits the push to these branches and no tags.
	Branches []string

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// connect opens the remote at url, or the stored one if that is empty.
func (r *Repo) connect(ctx context.Context, url string) (*store.Peer, error) {
	if url == "" {
		config, err := r.Config(ctx)
		if url = config.Remote; url == "" {
			return nil, cmp.Or(err, ErrNoRemote)
		}
	}
	return r.store.Connect(ctx, url)
}

// remember stores the URL of a remote, unless there is one. A snapshot file takes
// no push, and so is not stored.
func (s *state) remember(url string) error {
	if remote.IsArchive(url) {
		return nil
	}
	return s.configure(func(c *Config) { c.Remote = cmp.Or(c.Remote, url) })
}

// A ref is an entry of a committed root that names a commit.
type ref struct {
	RefUpdate
	key, otherKey string // the latter is that of its name as the other kind
}

// refs returns the tags and the branches in m, or just some branches.
func (m *rootMap) refs(branches []string) ([]ref, error) {
	entries, err := m.list("")
	var refs []ref
	for _, e := range entries {
		r := ref{key: string(e.Key), RefUpdate: RefUpdate{To: e.Link}}
		var isBranch bool
		if r.Name, isBranch = strings.CutPrefix(r.key, branchPrefix); isBranch {
			r.otherKey = tagPrefix + r.Name
		} else if r.Name, r.Tag = strings.CutPrefix(r.key, tagPrefix); r.Tag {
			r.otherKey = branchPrefix + r.Name
		}
		if isBranch && slices.Contains(branches, r.Name) || (isBranch || r.Tag) && len(branches) == 0 {
			refs, err = append(refs, r), cmp.Or(err, checkRefName("branch or tag", r.Name))
		}
	}
	for _, name := range branches {
		if !slices.ContainsFunc(refs, func(r ref) bool { return r.Name == name }) {
			return nil, cmp.Or(err, notFound("branch", name))
		}
	}
	return refs, err
}

// lookUp sets r.From to where m has r, and reports whether m has its name as the
// other kind instead.
func (m *rootMap) lookUp(r *ref) (clash bool, err error) {
	e, _, err := m.get(r.key)
	if r.From = e.Link; err != nil {
		return false, err
	}
	_, clash, err = m.get(r.otherKey)
	return clash, err
}

// Push sends all branches and tags to the remote at url, which is the path of a
// folder or one for [store.Options.Dial]. An empty url is [Config.Remote], which
// the first push sets. It sends no working set, and deletes nothing.
//
// If a branch has parted from the remote's, or the current one is behind it,
// nothing is changed and the error is [ErrNotFastForward].
func (r *Repo) Push(ctx context.Context, url string, options PushOptions) (report TransferReport, err error) {
	for range maxPushes {
		if report, err = r.pushOnce(ctx, url, options); !errors.Is(err, store.ErrRemoteMoved) {
			break
		}
	}
	if err == nil {
		err = r.write(ctx, func(s *state) error { return s.remember(report.URL) })
	}
	return report, err
}

func (r *Repo) pushOnce(ctx context.Context, url string, options PushOptions) (TransferReport, error) {
	peer, err := r.connect(ctx, url)
	if err != nil {
		return TransferReport{}, err
	}
	defer peer.Close()
	report := TransferReport{URL: peer.URL(), Refs: []RefUpdate{}}
	report.Transfer, err = peer.Push(ctx, store.TransferOptions{Progress: options.Progress}, func(tx *store.Tx) error {
		s := r.newState(ctx, tx)
		theirs := rootMap{state: s, stored: prolly.Open(tx, peer.Roots().Committed)}
		current, errCurrent := s.current()
		refs, err := s.committed.refs(options.Branches)
		if err = errors.Join(err, errCurrent); err != nil {
			return err
		}
		for _, ref := range refs {
			if err := s.checkPush(&ref, &theirs, peer, ref.Name == current || len(options.Branches) > 0); err != nil {
				return err
			} else if ref.From == ref.To {
				continue
			}
			if report.Refs = append(report.Refs, ref.RefUpdate); ref.Skipped == "" {
				theirs.put(ref.key, nil, ref.To)
			}
		}
		if peer.Roots() == (store.Roots{}) {
			theirs.put(currentKey, []byte(append(slices.Clone(options.Branches), current)[0]), chunks.Address{})
		}
		root, err := theirs.flush()
		tx.SetRoots(store.Roots{Committed: root})
		return err
	})
	return report, err
}

// checkPush fails if the remote cannot take r. A branch that is merely behind is
// skipped, unless it is one that the caller means to push.
func (s *state) checkPush(r *ref, theirs *rootMap, peer *store.Peer, meant bool) error {
	clash, err := theirs.lookUp(r)
	switch {
	case err != nil || r.From == r.To:
		return err
	case clash || r.Tag && !r.From.IsZero():
		return fmt.Errorf("%q %w on the remote as something else: delete it here, or give it another name", r.Name, ErrExists)
	}
	if !r.From.IsZero() {
		if ahead, behind, err := s.compareHeads(r.To, r.From); err != nil {
			return err
		} else if behind && !meant {
			r.Skipped = "the remote is ahead"
			return nil
		} else if !ahead {
			return fmt.Errorf("the push of branch %q %w: the remote has commits that it lacks", r.Name, ErrNotFastForward)
		}
	}
	expired, err := peer.Expired(s.ctx, r.To)
	if expired {
		err = fmt.Errorf("%q cannot be pushed: on the remote, the data of commit %s has %w", r.Name, r.To.Short(), chunks.ErrExpired)
	}
	return err
}

// compareHeads reports whether a branch could fast-forward from b to a, or from a to b.
func (s *state) compareHeads(a, b chunks.Address) (ahead, behind bool, err error) {
	ahead, behind, errBase := s.ancestry(a, b)
	first, errFirst := s.commit(a)
	second, errSecond := s.commit(b)
	return ahead || second.blank(), behind || first.blank(), cmp.Or(errBase, errFirst, errSecond)
}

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

// Offload makes this an archive store. It frees the data that [Config.Remote] has,
// other than that of the working sets and of the last keepLast commits of each
// branch. Older commits are then read from the remote. It does not push.
func (r *Repo) Offload(ctx context.Context, keepLast int, options store.TransferOptions) (store.GCReport, error) {
	if keepLast < 1 {
		return store.GCReport{}, errors.New("an offload must keep at least the last commit")
	}
	peer, err := r.connect(ctx, "")
	if err != nil {
		return store.GCReport{}, err
	}
	defer peer.Close()
	if err := checkPushedTo(peer); err != nil {
		return store.GCReport{}, err
	}
	keep, err := query(ctx, r, func(s *state) (keep []chunks.Address, err error) {
		err = s.eachRecent(keepLast, func(c *Commit, recent, _ bool) {
			if recent && !c.Expired {
				keep = append(keep, c.data)
			}
		})
		return keep, err
	})
	if err != nil {
		return store.GCReport{}, err
	}
	return peer.Offload(ctx, keep, options)
}
