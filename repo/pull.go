package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// PullOptions say how to pull.
type PullOptions struct {
	// Branches, if set, limits the pull to these branches and no tags.
	Branches []string

	// Merge says how to merge the current branch, if both sides have new commits.
	Merge MergeOptions

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// A PullReport says what a pull did.
type PullReport struct {
	TransferReport
	Merge MergeReport // of the current branch
}

func checkPushedTo(peer *store.Peer) error {
	if peer.Roots() == (store.Roots{}) {
		return fmt.Errorf("remote %s %w: nothing has been pushed there", peer.URL(), chunks.ErrNotFound)
	}
	return nil
}

// remoteRefs returns a remote's refs, the commits of those, and its current branch.
func remoteRefs(ctx context.Context, peer *store.Peer, branches []string) (refs []ref, heads []chunks.Address, current string, err error) {
	if err := checkPushedTo(peer); err != nil {
		return nil, nil, "", err
	}
	theirs := rootMap{state: &state{ctx: ctx}, stored: prolly.Open(peer, peer.Roots().Committed)}
	e, _, errCurrent := theirs.get(currentKey)
	if refs, err = theirs.refs(branches); err != nil {
		err = fmt.Errorf("on the remote: %w", err)
	}
	for _, r := range refs {
		heads = append(heads, r.To)
	}
	return refs, heads, string(e.Value), cmp.Or(errCurrent, err)
}

// Pull fetches the branches and tags of the remote at url, which is as for
// [Repo.Push]. It merges the current branch with the remote's as [Repo.Merge]
// does, creates the branches and tags that are new, and fast-forwards the other
// branches where it can. It does all of that or none.
func (r *Repo) Pull(ctx context.Context, url string, options PullOptions) (report PullReport, err error) {
	peer, err := r.connect(ctx, url)
	if err != nil {
		return report, err
	}
	defer peer.Close()
	refs, heads, _, err := remoteRefs(ctx, peer, options.Branches)
	if err != nil {
		return report, err
	}
	report, err = r.pull(ctx, peer, refs, heads, options)
	if lost, ok := errors.AsType[lostBaseError](err); ok {
		// Retention knows nothing of the remote's branches, but the remote may have the data.
		var missing error
		for _, base := range lost.bases {
			_, err := peer.Get(ctx, base.data)
			heads, missing = append(heads, base.data), cmp.Or(missing, err)
		}
		if missing == nil {
			report, err = r.pull(ctx, peer, refs, heads, options)
		} else if !errors.Is(missing, chunks.ErrNotFound) {
			err = missing
		}
	}
	if err == nil {
		r.auto.poke()
	}
	return report, err
}

func (r *Repo) pull(ctx context.Context, peer *store.Peer, refs []ref, wanted []chunks.Address, options PullOptions) (report PullReport, err error) {
	report.URL, report.Refs = peer.URL(), []RefUpdate{}
	report.Transfer, err = peer.Fetch(ctx, wanted, store.FetchOptions{Progress: options.Progress}, r.inTx(ctx, func(s *state) error {
		s.pulling = true
		for _, ref := range refs {
			if err := s.pull(&ref, options.Merge, &report.Merge); err != nil {
				return err
			} else if ref.From != ref.To {
				report.Refs = append(report.Refs, ref.RefUpdate)
			}
		}
		return s.remember(peer.URL())
	}))
	return report, err
}

// pull brings one ref up to date. It leaves r.To at where the ref ends up, unless
// it skips it.
func (s *state) pull(r *ref, options MergeOptions, report *MergeReport) error {
	clash, errLookUp := s.committed.lookUp(r)
	theirs, errCommit := s.commit(r.To)
	switch err := cmp.Or(errLookUp, errCommit); {
	case err != nil || r.From == r.To:
		return err
	case clash || r.Tag && !r.From.IsZero():
		r.Skipped = "the name is taken here"
	case r.From.IsZero() && theirs.Expired:
		r.Skipped = "its data has expired here"
	case r.Tag:
		s.committed.put(r.key, nil, r.To)
	case r.From.IsZero():
		s.move(r.Name, r.From, r.To, "pull")
	default:
		return s.pullBranch(r, theirs, options, report)
	}
	return nil
}

func (s *state) pullBranch(r *ref, theirs Commit, options MergeOptions, report *MergeReport) error {
	b, errBranch := s.branch(r.Name)
	current, errCurrent := s.current()
	ahead, behind, err := s.compareHeads(r.From, r.To)
	switch err := cmp.Or(errBranch, errCurrent, err); {
	case err != nil:
		return err
	case ahead && !behind:
		r.To = r.From
	case r.Name == current:
		options.Message = cmp.Or(options.Message, fmt.Sprintf("Merge %s of the remote", r.Name))
		err := s.merge(b, theirs, options, report)
		r.To = report.Head
		return err
	case !behind:
		r.Skipped = "both sides have new commits: check it out and pull again"
	case b.dirty():
		r.Skipped = "it has uncommitted changes"
	case theirs.Expired:
		r.Skipped = "its data has expired here"
	default:
		s.move(r.Name, r.From, r.To, "pull")
	}
	return nil
}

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

// Clone makes a repository in the folder dir from the remote or the snapshot file
// at url, and opens it. If it is interrupted, the same call resumes it.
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
	if _ = r.Close(); absent != nil && !begun && !r.options.Store.InMemory {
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
	peer, err := r.store.Connect(ctx, url)
	if err != nil {
		return false, err
	}
	defer peer.Close()
	refs, heads, current, err := remoteRefs(ctx, peer, nil)
	if err != nil {
		return false, err
	}
	_, err = peer.Fetch(ctx, heads, store.FetchOptions{Lazy: options.Lazy, Progress: options.Progress}, r.inTx(ctx, func(s *state) error {
		err := checkBlank(s)
		for i := 0; i < len(refs) && err == nil; i++ {
			err = s.pull(&refs[i], MergeOptions{}, &MergeReport{})
		}
		if s.working.put(currentKey, []byte(current), chunks.Address{}); err == nil {
			_, err = s.branch(Head)
		}
		return cmp.Or(err, s.remember(peer.URL()))
	}))
	return true, err
}
