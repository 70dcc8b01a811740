package repo

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/wire"
)

// A Commit is one version of the data, with its place in history.
type Commit struct {
	ID      chunks.Address   `json:"id"`
	Parents []chunks.Address `json:"parents"`
	Message string           `json:"message"`
	Time    time.Time        `json:"time"`
	Expired bool             `json:"expired"` // retention has let its data go

	data chunks.Address // the catalog; zero if it is empty

	// order is the time in nanoseconds, raised if need be to pass every parent's.
	// Walks go by it, so a wrong clock cannot put a parent before its child.
	order int64
}

// A commit's payload is commitTag, the time, how far the order is past it, and
// the message. Its references are the data, which is expirable, and then the
// parents from last to first: a walk follows a last reference in constant space.
const (
	commitTag      = "commit\x00"
	maxMessageSize = 1 << 20
)

// noData is the chunk that a commit of no maps refers to.
var noData = chunks.Chunk{}.Address()

func (c *Commit) encode() chunks.Chunk {
	refs := []chunks.Ref{{Address: c.data, Expirable: true}}
	if c.data.IsZero() {
		refs[0].Address = noData
	}
	for _, parent := range slices.Backward(c.Parents) {
		refs = append(refs, chunks.Ref{Address: parent})
	}
	payload := binary.AppendVarint([]byte(commitTag), c.Time.UnixNano())
	payload = binary.AppendUvarint(payload, uint64(c.order-c.Time.UnixNano()))
	return chunks.Chunk{Refs: refs, Payload: append(payload, c.Message...)}
}

var errNotCommit = errors.New("is not a commit")

func decodeCommit(id chunks.Address, chunk chunks.Chunk) (Commit, error) {
	in := wire.NewReader(chunk.Payload)
	tag, nanos := in.Take(uint64(len(commitTag))), in.Varint()
	c := Commit{ID: id, Time: time.Unix(0, nanos).UTC(), order: nanos + int64(in.Uvarint()), Message: string(in.Rest())}
	if string(tag) != commitTag || in.Failed() || len(chunk.Refs) == 0 || !chunk.Refs[0].Expirable {
		return Commit{}, fmt.Errorf("chunk %s %w", id.Short(), errNotCommit)
	}
	if a := chunk.Refs[0].Address; a != noData {
		c.data = a
	}
	c.Parents = make([]chunks.Address, 0, len(chunk.Refs)-1)
	for _, ref := range slices.Backward(chunk.Refs[1:]) {
		c.Parents = append(c.Parents, ref.Address)
	}
	return c, nil
}

func (s *state) commit(id chunks.Address) (Commit, error) {
	chunk, err := s.source.Get(s.ctx, id)
	if err != nil {
		return Commit{}, err
	}
	c, err := decodeCommit(id, chunk)
	if err == nil {
		c.Expired, err = s.source.Expired(s.ctx, id)
	}
	return c, err
}

// checkData fails if c's data has expired.
func (c *Commit) checkData() error {
	if c.Expired {
		return fmt.Errorf("the data of commit %s has %w", c.ID.Short(), chunks.ErrExpired)
	}
	return nil
}

func checkMessage(message string) error {
	if len(message) > maxMessageSize {
		return fmt.Errorf("a message of %d bytes is %w: the limit is %d", len(message), chunks.ErrTooLarge, maxMessageSize)
	} else if !utf8.ValidString(message) {
		return errors.New("the message is not UTF-8 text")
	}
	return nil
}

func (s *state) writeCommit(data chunks.Address, message string, parents ...Commit) (Commit, error) {
	if err := checkMessage(message); err != nil {
		return Commit{}, err
	}
	c := Commit{Message: message, Time: s.repo.options.Now(), data: data}
	c.order = c.Time.UnixNano()
	for _, parent := range parents {
		c.Parents, c.order = append(c.Parents, parent.ID), max(c.order, parent.order+1)
	}
	// Expiry is for good, so a new commit must not turn out to be an expired one.
	for ; ; c.order++ {
		if expired, err := s.source.Expired(s.ctx, c.encode().Address()); err != nil {
			return Commit{}, err
		} else if !expired {
			break
		}
	}
	var err error
	if data.IsZero() {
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
	var c Commit
	err := r.write(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err == nil {
			c, err = s.commitBranch(b, message)
		}
		return err
	})
	if err != nil {
		return chunks.Address{}, err
	}
	return c.ID, nil
}

func (s *state) commitBranch(b *branch, message string) (Commit, error) {
	parents, action := []Commit{b.head}, commitAction
	if !b.dirty() {
		return Commit{}, fmt.Errorf("%w on branch %q", ErrNoChanges, b.name)
	} else if !b.merging.IsZero() {
		theirs, err := s.commit(b.merging)
		if err != nil {
			return Commit{}, err
		}
		parents, action, message = append(parents, theirs), mergeAction, cmp.Or(message, b.message)
	}
	c, err := s.writeCommit(b.working, message, parents...)
	s.move(b.name, b.head.ID, c.ID, action)
	return c, err
}
