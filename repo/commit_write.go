package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gcgen/gcgen/chunks"
)

// CommitOptions describe a commit.
type CommitOptions struct {
	Message string

	// Author is one line of text. The default is [Config.User].
	Author string

	// Time is the commit's own, for its log, for revisions by time and for retention.
	// The default is now.
	Time time.Time

	// AllowEmpty makes a commit even if nothing has changed, in place of [ErrNoChanges].
	AllowEmpty bool

	// Amend makes the commit take the place of the branch's head. It has that one's parents, and by
	// default its message, author and time. Where others may write meanwhile, name the branch with [IfAt].
	Amend bool

	parents string // their addresses, joined, so that the options stay comparable
}

// WithParents returns the options for a commit that has further parents, after the head of its
// branch. It is for a program that merges by itself: the commit says that their changes are dealt
// with, so no later merge brings those again. It is made even if nothing has changed.
// The parents must have their data. One that is named twice counts once. Work out the merge in
// a [Tx], or name the branch with [IfAt], so that it is not committed on a head that it was not made for.
func (o CommitOptions) WithParents(parents ...chunks.Address) CommitOptions {
	o.parents += joinAddresses(parents)
	return o
}

const maxParents = 1000

func (o CommitOptions) check() error {
	if len(o.Message) > maxMessageSize {
		return fmt.Errorf("a message of %d bytes is %w: the limit is %d", len(o.Message), chunks.ErrTooLarge, maxMessageSize)
	}
	if !utf8.ValidString(o.Message) {
		return errors.New("the message is not UTF-8 text")
	}
	if year := o.Time.Year(); !o.Time.IsZero() && (year < 1700 || year > 2200) {
		return fmt.Errorf("a commit cannot be dated %d: use a year from 1700 to 2200", year)
	}
	if n := len(o.parents) / len(chunks.Address{}); n > maxParents {
		return fmt.Errorf("a commit with %d further parents is %w: the limit is %d", n, chunks.ErrTooLarge, maxParents)
	}
	return checkAuthor(o.Author)
}

func checkAuthor(author string) error {
	if len(author) > maxAuthorSize || !utf8.ValidString(author) || strings.ContainsFunc(author, unicode.IsControl) {
		return fmt.Errorf("%.60q cannot be an author: use up to %d bytes of text without control characters", author, maxAuthorSize)
	}
	return nil
}

func (s *state) writeCommit(data chunks.Address, options CommitOptions, parents ...Commit) (Commit, error) {
	config, err := s.config()
	if err := cmp.Or(err, options.check()); err != nil {
		return Commit{}, err
	}
	c := Commit{Message: options.Message, Author: cmp.Or(options.Author, config.User), Time: options.Time, Data: data}
	if c.Time.IsZero() {
		c.Time = s.repo.options.Now()
	}
	return s.putCommit(c, parents...)
}

// putCommit stores c with some parents, and returns it with its address.
func (s *state) putCommit(c Commit, parents ...Commit) (_ Commit, err error) {
	c.order = c.Time.UnixNano()
	for _, parent := range parents {
		c.Parents = append(c.Parents, parent.ID)
		c.order = max(c.order, parent.order+1)
	}
	// Expiry is for good, so a new commit must not turn out to be an expired one.
	for ; ; c.order++ {
		expired, err := s.source.Expired(s.ctx, c.encode().Address())
		if err != nil {
			return Commit{}, err
		}
		if !expired {
			break
		}
	}
	if c.Data.IsZero() {
		_, err = s.tx.Put(s.ctx, chunks.Chunk{})
	}
	if err == nil {
		c.ID, err = s.tx.Put(s.ctx, c.encode())
	}
	return c, err
}

// Commit makes the working set of a branch its new head, and returns the address
// of that commit. If nothing has changed, the error is [ErrNoChanges]. It completes
// a pending merge, whose message stands in for an empty one.
func (r *Repo) Commit(ctx context.Context, branch, message string) (chunks.Address, error) {
	return r.CommitWith(ctx, branch, CommitOptions{Message: message})
}

// CommitWith is [Repo.Commit] with more than a message.
func (r *Repo) CommitWith(ctx context.Context, branchName string, options CommitOptions) (chunks.Address, error) {
	return r.commit(ctx, branchName, options, func(*state, *branch) error { return nil })
}

// Apply changes a branch and commits that, in one transaction: the commit holds what
// fn did and nothing else, whoever else writes. Calls on one branch take turns, and
// share their fsyncs. If the working set has changes, the error is [ErrUncommitted],
// and if fn makes none, [ErrNoChanges]. If fn fails, nothing is changed.
func (r *Repo) Apply(ctx context.Context, branchName string, options CommitOptions, fn func(*WorkingSet) error) (chunks.Address, error) {
	return r.commit(ctx, branchName, options, func(s *state, b *branch) (err error) {
		if err = b.checkClean(); err == nil {
			b.working, err = s.edit(b.working, fn)
		}
		return err
	})
}

// commit commits the working set of a branch as change leaves it.
func (r *Repo) commit(ctx context.Context, name string, options CommitOptions, change func(*state, *branch) error) (chunks.Address, error) {
	if err := options.check(); err != nil {
		return chunks.Address{}, err
	}
	var c Commit
	err := r.write(ctx, func(s *state) error {
		b, err := s.branch(name)
		if err == nil {
			err = change(s, b)
		}
		if err == nil {
			c, err = s.commitBranch(b, options)
		}
		return err
	})
	if err != nil {
		return chunks.Address{}, err
	}
	return c.ID, nil
}

func (s *state) commitBranch(b *branch, options CommitOptions) (Commit, error) {
	if options.Amend {
		return s.amend(b, options)
	}
	parents, err := s.parentsFor(b, options)
	if err != nil {
		return Commit{}, err
	}
	action := commitAction
	if len(parents) > 1 {
		action = mergeAction
	} else if !b.dirty() && !options.AllowEmpty {
		return Commit{}, fmt.Errorf("%w on branch %q", ErrNoChanges, b.name)
	}
	options.Message = cmp.Or(options.Message, b.message)
	c, err := s.writeCommit(b.working, options, parents...)
	s.move(b.name, b.head.ID, c.ID, action)
	return c, err
}

// parentsFor returns the parents of a branch's next commit: its head, the other side of its pending
// merge, and those in the options.
func (s *state) parentsFor(b *branch, options CommitOptions) ([]Commit, error) {
	parents := []Commit{b.head}
	if !b.merging.IsZero() {
		theirs, err := s.commit(b.merging)
		if err != nil {
			return nil, err
		}
		parents = append(parents, theirs)
	}
	return s.withFurtherParents(parents, options)
}

func (s *state) withFurtherParents(parents []Commit, options CommitOptions) ([]Commit, error) {
	for address := range slices.Chunk([]byte(options.parents), len(chunks.Address{})) {
		parent, err := s.resolveData(addressOf(address).String())
		if err != nil {
			return nil, fmt.Errorf("a further parent: %w", err)
		}
		if slices.ContainsFunc(parents, func(c Commit) bool { return c.ID == parent.ID }) {
			continue
		}
		parents = append(parents, parent)
		if err := s.keepBaseOfOwnMerge(parents[0].ID, parent.ID); err != nil {
			return nil, err
		}
	}
	return parents, nil
}
