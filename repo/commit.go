package repo

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
)

// A Commit is one version of the data, with its place in history.
type Commit struct {
	ID      chunks.Address   `json:"id"`
	Parents []chunks.Address `json:"parents"`
	Message string           `json:"message"`
	Author  string           `json:"author,omitempty"`
	Time    time.Time        `json:"time"`

	// Data is the address of the commit's contents: of all its maps and tables, and nothing else.
	// It is equal wherever those are equal, and zero if there are none. An expired commit keeps it.
	Data chunks.Address `json:"data,omitzero"`

	Expired bool `json:"expired"` // retention has let its data go
	// Horizon says that the log ends here. The commit has expired, and its parents are not kept.
	Horizon bool `json:"horizon,omitempty"`

	// order is the time in nanoseconds, raised if need be to pass every parent's.
	// Walks go by it, so a wrong clock cannot put a parent before its child.
	order int64
}

// A commit's payload is commitTag, the time, how far the order is past it, and
// the message; with authorTag, the author comes before the message. Its references are the data, which is expirable, and then the
// parents from last to first: a walk follows a last reference in constant space.
const (
	commitTag      = "commit\x00"
	authorTag      = "commit\x01"
	maxMessageSize = 1 << 20
	maxAuthorSize  = 1 << 10
)

// noData is the chunk that a commit of no maps refers to.
var noData = chunks.Chunk{}.Address()

func (c *Commit) encode() chunks.Chunk {
	refs := []chunks.Ref{{Address: c.Data, Expirable: true}}
	if c.Data.IsZero() {
		refs[0].Address = noData
	}
	for _, parent := range slices.Backward(c.Parents) {
		refs = append(refs, chunks.Ref{Address: parent})
	}
	payload := binary.AppendVarint([]byte(commitTag), c.Time.UnixNano())
	payload = binary.AppendUvarint(payload, uint64(c.order-c.Time.UnixNano()))
	if c.Author != "" {
		copy(payload, authorTag)
		payload = wire.AppendBytes(payload, c.Author)
	}
	return chunks.Chunk{Refs: refs, Payload: append(payload, c.Message...)}
}

var errNotCommit = errors.New("is not a commit")

func decodeCommit(id chunks.Address, chunk chunks.Chunk) (Commit, error) {
	in := wire.NewReader(chunk.Payload)
	tag, nanos := in.Take(uint64(len(commitTag))), in.Varint()
	c := Commit{ID: id, Time: time.Unix(0, nanos).UTC(), order: nanos + int64(in.Uvarint())}
	if string(tag) == authorTag {
		c.Author = string(in.Bytes())
	} else if string(tag) != commitTag {
		in.Fail()
	}
	c.Message = string(in.Rest())
	if in.Failed() || len(chunk.Refs) == 0 || !chunk.Refs[0].Expirable {
		return Commit{}, fmt.Errorf("chunk %s %w", id.Short(), errNotCommit)
	}
	if a := chunk.Refs[0].Address; a != noData {
		c.Data = a
	}
	c.Parents = make([]chunks.Address, 0, len(chunk.Refs)-1)
	for _, ref := range slices.Backward(chunk.Refs[1:]) {
		c.Parents = append(c.Parents, ref.Address)
	}
	return c, nil
}

func (s *state) commit(id chunks.Address) (Commit, error) { return readCommit(s.ctx, s.source, id) }

func readCommit(ctx context.Context, from source, id chunks.Address) (Commit, error) {
	chunk, err := from.Get(ctx, id)
	if err != nil {
		return Commit{}, err
	}
	c, err := decodeCommit(id, chunk)
	if err == nil {
		c.Expired, err = from.Expired(ctx, id)
	}
	if err == nil && c.Expired {
		c.Horizon, err = from.IsHorizon(ctx, id)
	}
	return c, err
}

// keptParents returns the parents that the log goes on to.
func (c *Commit) keptParents() []chunks.Address {
	if c.Horizon {
		return nil
	}
	return c.Parents
}

// lacksData reports whether what c held is no longer known. An empty commit has nothing to lose.
func (c *Commit) lacksData() bool { return c.Expired && !c.Data.IsZero() }

// checkData fails if c's data has expired.
func (c *Commit) checkData() error {
	if c.Expired {
		return fmt.Errorf("the data of commit %s has %w", c.ID.Short(), chunks.ErrExpired)
	}
	return nil
}
