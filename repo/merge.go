package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// ErrConflict means that both sides of a merge changed something, each in its own way.
var ErrConflict = errors.New("conflict")

// A Side is the side of a merge that wins its conflicts.
type Side int

// The sides. With Neither, a conflict stops the merge.
const (
	Neither Side = iota
	Ours         // the branch that is merged into
	Theirs       // the revision that is merged
)

// A Conflict is one key of a map, one row, cell or column of a table, or else a whole
// map or table.
type Conflict struct {
	Name   string // of the map or table
	Reason string

	Key    []byte   // in a map
	Row    []string // in a table: the row's key
	Column string   // and the cell's column, unless one side deleted the row; alone, a column that one side dropped

	// The value of the key or cell, or nil where there is none.
	Base, Ours, Theirs []byte

	// The links of the key's entries.
	BaseLink, OursLink, TheirsLink chunks.Address

	// Virtual says that the sides are two merge bases, which are being merged into a virtual one. The
	// answer is not stored in any commit, so it is no time to ask a person or to count conflicts.
	Virtual bool
}

// MergeOptions say how to merge.
type MergeOptions struct {
	// Message is that of the merge commit. The default names both sides.
	Message string

	// Author and Time are as in [CommitOptions].
	Author string
	Time   time.Time

	// Resolve, if set, is asked about each conflict over a key of a map. It
	// returns the value to keep, nil to delete the key, or [ErrConflict] to leave
	// it unresolved. It runs inside the transaction. Where there are several
	// merge bases it is asked about their conflicts first, and its answer there
	// is the Base of the real conflict. It should give the same answer to the same conflict, since
	// a virtual base is kept, and used again if a sample of its answers still holds.
	//
	// A value that only one side has keeps that side's link. Any other gets the
	// link that changed; if both did, the conflict stays unresolved.
	Resolve func(Conflict) ([]byte, error)

	// Prefer settles all other conflicts.
	Prefer Side

	// NoCommit leaves the result in the working set, as a pending merge, even
	// where the branch could fast-forward. [Repo.Commit] completes that merge,
	// and [Repo.AbortMerge] gives it up.
	NoCommit bool

	// Symmetric makes a commit whose address is the same whichever side merges the other, so that
	// copies which merge each other at once agree. The older head is ours and the first parent, and so
	// Prefer: Theirs means that the later one wins. The commit has the later one's time, a fixed message
	// and no author; Message, Author, Time and NoCommit must not be set. If the sides have the same contents,
	// and differ only in symmetric merges, the branch is up to date.
	Symmetric bool

	// Check, if set, sees the result before it is stored, for rules that span keys.
	// It may change merged, or refuse the merge with an error. The other three are
	// views. It runs inside the transaction, also for a fast-forward, which becomes
	// a merge commit if it changes anything.
	Check func(base, ours, theirs, merged *WorkingSet) error

	squash bool // see [Repo.SquashMerge]
}

func (o *MergeOptions) commit() CommitOptions {
	return CommitOptions{Message: o.Message, Author: o.Author, Time: o.Time}
}

func (o *MergeOptions) check() error {
	if o.Prefer < Neither || o.Prefer > Theirs {
		return fmt.Errorf("there is no side %d to prefer", o.Prefer)
	}
	personal := o.Message != "" || o.Author != "" || !o.Time.IsZero() || o.NoCommit
	if o.Symmetric && personal {
		return errors.New("a symmetric merge takes no message, author or time, and cannot wait to be committed")
	}
	return o.commit().check()
}

// withMessage returns the options with a default for the message.
func (o MergeOptions) withMessage(message string) MergeOptions {
	if !o.Symmetric {
		o.Message = cmp.Or(o.Message, message)
	}
	return o
}

// maxListedConflicts bounds the memory of a merge of very different tables.
const maxListedConflicts = 1000

// A MergeReport says how a merge went.
type MergeReport struct {
	Head        chunks.Address // of the branch, afterwards
	UpToDate    bool           // the branch had the revision already
	FastForward bool           // the branch has moved to the revision, with no new commit
	Pending     bool           // the result waits in the working set

	ConflictCount int        // settled by Prefer, or unsettled
	Conflicts     []Conflict // the first thousand, or all of a pending merge
}

// Merge brings a revision into a branch that has no uncommitted changes. Maps
// are merged key by key, and tables cell by cell. If conflicts remain, it changes
// nothing, and returns them in the report with [ErrConflict]. If the data of a merge base
// has expired, or may lie beyond a horizon, it is fetched from the first of [Repo.Remotes] that has it.
func (r *Repo) Merge(ctx context.Context, branch, revision string, options MergeOptions) (report MergeReport, err error) {
	verb := "Merge"
	if options.squash {
		verb = "Squash"
	}
	merge := func(s *state) error {
		report = MergeReport{}
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		theirs, err := s.resolve(revision)
		if err != nil {
			return err
		}
		return s.merge(b, theirs, options.withMessage(fmt.Sprintf("%s %s into %s", verb, revision, b.name)), &report)
	}
	err = r.write(ctx, merge)
	if lacksBase(err) {
		err = r.mergeWithRemotes(ctx, revision, merge, err)
	}
	return report, err
}

// SquashMerge is [Repo.Merge] that takes the revision's changes and not its history. It never
// fast-forwards, and its commit has one parent. With [MergeOptions.NoCommit] the changes are left
// in the working set, and no merge is pending. If nothing would change, the branch is up to date.
func (r *Repo) SquashMerge(ctx context.Context, branch, revision string, options MergeOptions) (MergeReport, error) {
	if options.Symmetric {
		return MergeReport{}, errNotSymmetric
	}
	options.squash = true
	return r.Merge(ctx, branch, revision, options)
}

var errNotSymmetric = errors.New("only a merge with both parents can be symmetric")

// lacksBase reports whether a merge has failed for want of something that a remote may have.
func lacksBase(err error) bool {
	_, lost := errors.AsType[lostBaseError](err)
	return lost || errors.Is(err, ErrHorizon)
}

// mergeWithRemotes runs again a merge that has lost its base, with what each remote in turn has of that.
func (r *Repo) mergeWithRemotes(ctx context.Context, revision string, merge func(*state) error, lost error) error {
	remotes, err := r.Remotes(ctx)
	if err != nil {
		return err
	}
	// The remote that is being merged is the likeliest to have it.
	if i := slices.IndexFunc(remotes, func(known Remote) bool { return strings.HasPrefix(revision, known.Name+"/") }); i > 0 {
		remotes[0], remotes[i] = remotes[i], remotes[0]
	}
	for _, known := range remotes {
		reached := false
		err := r.withPeer(ctx, known.URL, func(peer *store.Peer) error {
			reached = true
			_, err := r.fetch(ctx, peer, nil, store.FetchOptions{}, merge)
			return err
		})
		if !reached {
			lost = fmt.Errorf("%w, and %s cannot be asked for it: %w", lost, known.Name, err)
		} else if !lacksBase(err) {
			return err
		}
	}
	return lost
}

func (s *state) merge(b *branch, theirs Commit, options MergeOptions, report *MergeReport) error {
	if err := options.check(); err != nil {
		return err
	}
	report.Head = b.head.ID
	bases, err := s.mergeBases([]chunks.Address{b.head.ID}, theirs.ID)
	if b.head.blank() {
		err = unlessCutShort(err) // Any history may replace it.
	}
	baseIs := func(c Commit) bool { return len(bases) == 1 && bases[0].ID == c.ID }
	report.UpToDate = baseIs(theirs)
	if options.Symmetric && !report.UpToDate && err == nil {
		report.UpToDate, err = s.nothingToAgreeOn(b.head, theirs, baseIs(b.head))
	}
	if err != nil || report.UpToDate {
		return err
	}
	if err := cmp.Or(theirs.checkData(), b.checkClean()); err != nil {
		return err
	}
	data, behind := theirs.Data, baseIs(b.head) || b.head.blank()
	if behind {
		bases = []Commit{b.head}
		// If only the remote's log shows that, a fast-forward would leave ours behind a horizon.
		behind, err = s.alone().fastForwards(b.head.ID, theirs.ID)
		if err := unlessCutShort(err); err != nil {
			return err
		}
	}
	s.withAnotherCopy, err = s.isTracked(theirs.ID)
	if err != nil {
		return err
	}
	first, second := b.head, theirs
	if options.Symmetric && !behind && second.before(first) {
		first, second = second, first
	}
	if !behind || options.Check != nil {
		data, err = s.merged(bases, first, second, options, report)
		if err != nil {
			return err
		}
	}
	if options.squash {
		report.UpToDate = data == b.head.Data
		if report.UpToDate {
			return nil
		}
		return s.commitPicked(b, data, options, report)
	}
	report.FastForward = behind && data == theirs.Data && !options.NoCommit
	if report.FastForward {
		report.Head = theirs.ID
		s.move(b.name, b.head.ID, theirs.ID, fastForwardAction)
		return nil
	}

	if options.Symmetric {
		merged, err := s.putCommit(Commit{Message: symmetricMessage, Time: second.Time, Data: data}, first, second)
		if err == nil {
			report.Head = merged.ID
			s.move(b.name, b.head.ID, merged.ID, mergeAction)
		}
		return err
	}
	b.working, b.merging = data, theirs.ID
	report.Pending = options.NoCommit
	if report.Pending {
		s.setWorking(b, data)
		s.committed.put(mergePrefix+b.name, []byte(options.Message), theirs.ID)
		return nil
	}
	merged, err := s.commitBranch(b, options.commit())
	if err == nil {
		report.Head = merged.ID
	}
	return err
}

// blank reports whether c is the first commit of a repository, which any history
// may replace.
func (c *Commit) blank() bool { return len(c.Parents) == 0 && c.Data.IsZero() }

// AbortMerge gives up the pending merge of a branch, with all changes made to the
// working set since. If there is none, the error is [chunks.ErrNotFound].
func (r *Repo) AbortMerge(ctx context.Context, branch string) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		if b.merging.IsZero() {
			return fmt.Errorf("nothing to abort on branch %q: a pending merge was %w", b.name, chunks.ErrNotFound)
		}
		return s.reset(b, b.head.ID)
	})
}

// dropMerge notes that the pending merge of b, if it has one, is given up.
func (s *state) dropMerge(b *branch) error {
	if b.merging.IsZero() {
		return nil
	}
	return s.noteDropped(b.merging, true)
}
