package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/proof"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// ErrBadProof means that a proof does not settle a read: it is damaged, or was made for another
// commit or another read. It says nothing about the data.
var ErrBadProof = errors.New("the proof does not hold")

// Prove runs read on the data of a commit, as [Repo.ViewAt] does, and returns the chunks that it has
// touched. With those, [CheckProof] can run the same read where there is no store. Any read
// can be proved: a key or its absence, a range, a count, a row, a blob. Keys share the nodes above them.
//
// A proof holds whole nodes, so it also shows the neighbours of what was read, the names of
// maps, and the commit's message. If the branch may move, resolve it first and prove that address.
// If read fails there is no proof, so to prove that something is absent, it must return nil.
func (r *Repo) Prove(ctx context.Context, revision string, read func(*WorkingSet) error) ([]byte, error) {
	return query(ctx, r, func(s *state) ([]byte, error) {
		c, err := s.resolveData(revision)
		if err != nil {
			return nil, err
		}
		w := &witness{source: s.source, seen: proof.Set{}}
		if _, err := w.Get(ctx, c.ID); err != nil {
			return nil, err
		}
		if !c.Data.IsZero() {
			// Even a read of nothing can then be checked against this address.
			if _, err := w.Get(ctx, c.Data); err != nil {
				return nil, err
			}
		}
		if err := w.view(s.catalogConfig(w), c.Data, read); err != nil {
			return nil, err
		}
		return proof.Encode(w.seen), nil
	})
}

// CheckProof runs read on the chunks of a proof alone. If it returns nil, all that read has seen
// is what the commit holds. Use nothing that read has found before then.
//
// The address is that of the commit, or its [Commit.Data], and must come from someone whom the caller
// trusts. A zero Data is refused, since it is mostly a variable that was never set. The proof need not be trusted:
// one that lacks a chunk or has a changed one fails with [ErrBadProof], even if read ignores the error.
// It takes memory in proportion to the proof's length, and keeps none of its bytes.
func CheckProof(ctx context.Context, commit chunks.Address, evidence []byte, read func(*WorkingSet) error) error {
	set, err := proof.Decode(evidence)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrBadProof, err)
	}
	data, ok := dataAt(commit, set)
	if !ok {
		return fmt.Errorf("%w: it is not of commit %s", ErrBadProof, commit.Short())
	}
	w := &witness{source: provenChunks(set)}
	return w.view(catalog.Config{Ctx: ctx, Reader: w, Memory: defaultEditMemory}, data, read)
}

// dataAt returns the root of the data for the address of a commit, or for that root itself.
func dataAt(a chunks.Address, set proof.Set) (data chunks.Address, ok bool) {
	chunk, ok := set[a]
	if c, err := decodeCommit(a, chunk); err == nil {
		return c.Data, ok
	}
	return a, ok
}

type provenChunks proof.Set

// Get never fails with [chunks.ErrNotFound], which a reader could take for an answer.
func (p provenChunks) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	if ctx.Err() != nil {
		return chunks.Chunk{}, context.Cause(ctx)
	}
	c, ok := p[a]
	if !ok {
		return chunks.Chunk{}, fmt.Errorf("%w: it lacks chunk %s, so it may be for another read", ErrBadProof, a.Short())
	}
	return c, nil
}

// A witness stands between a read and its chunks. It is no [chunks.BatchReader], so that a scan
// does not read ahead, and touches the same chunks each time.
type witness struct {
	source chunks.Reader

	mu      sync.Mutex
	seen    proof.Set // nil if they are not to be kept
	failure error     // the first
}

func (w *witness) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	c, err := w.source.Get(ctx, a)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failure = cmp.Or(w.failure, err)
	if err == nil && w.seen != nil {
		w.seen[a] = c
	}
	return c, err
}

// view runs read on the data at root. It fails if a chunk could not be read, whatever read has made of that.
func (w *witness) view(config catalog.Config, root chunks.Address, read func(*WorkingSet) error) error {
	config.Hot = nil // An answer from there would touch no chunk.
	ws := &WorkingSet{catalog.Open(config, root)}
	defer ws.close()
	err := read(ws)
	w.mu.Lock()
	defer w.mu.Unlock()
	wasCancelled := errors.Is(w.failure, context.Canceled) // An export stops its helpers that way when it fails.
	if wasCancelled && err != nil {
		return err
	}
	return cmp.Or(w.failure, err)
}
