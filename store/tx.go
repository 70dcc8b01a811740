package store

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/record"
	"github.com/gcgen/gcgen/internal/tableset"
)

// tailRecords is how many of a large transaction's last records stay out of its
// table files. They are the top of its graph, which the next transaction turns
// into garbage, and a file without garbage is promoted without a copy.
const tailRecords = 16

// A Tx is a transaction. It reads its own writes. It is for one goroutine at a
// time, and only until the function that was given it returns.
type Tx struct {
	base  *Snapshot
	roots Roots

	held    record.List       // the records written last, or all of them
	maxHeld int64             // bytes
	spilled *tableset.Builder // the others, if there are any

	// unresolved has the references that led nowhere when they were written.
	unresolved []reference

	err error // a failed write, or the end of the transaction
}

type reference struct {
	from chunks.Address
	to   chunks.Ref
}

func newTx(base *Snapshot) *Tx {
	return &Tx{base: base, roots: base.Roots(), maxHeld: base.store.options.JournalSize / 4}
}

// Roots returns the roots as the transaction would leave them.
func (tx *Tx) Roots() Roots { return tx.roots }

// SetRoots replaces the roots.
func (tx *Tx) SetRoots(roots Roots) { tx.roots = roots }

func (tx *Tx) check(ctx context.Context) error {
	if tx.err != nil {
		return tx.err
	}
	return tx.base.check(ctx)
}

// Get implements [chunks.Reader].
func (tx *Tx) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	if err := tx.check(ctx); err != nil {
		return chunks.Chunk{}, err
	}
	if i, _ := tx.held.Find(a); i >= 0 {
		return chunkOf(&tx.held.Records()[i])
	}
	if tx.spilled != nil {
		if r, ok, err := tx.spilled.Get(a, &record.Buffer{}); err != nil {
			tx.err = err // Reading flushes, so this may be a failed write.
			return chunks.Chunk{}, err
		} else if ok {
			return chunkOf(&r)
		}
	}
	return tx.base.Get(ctx, a)
}

// Has reports whether the store has the chunk at a, or the transaction has written it.
func (tx *Tx) Has(ctx context.Context, a chunks.Address) (bool, error) {
	if err := tx.check(ctx); err != nil {
		return false, err
	}
	return tx.has(a)
}

// HasLocal is [Tx.Has], but false for a chunk that only the remote of a lazy or
// offloaded store has. A collection does not look below such a chunk.
func (tx *Tx) HasLocal(ctx context.Context, a chunks.Address) (bool, error) {
	if err := tx.check(ctx); err != nil {
		return false, err
	}
	return tx.hasLocal(a)
}

func (tx *Tx) has(a chunks.Address) (bool, error) {
	if ok, err := tx.wrote(a); ok || err != nil {
		return ok, err
	}
	return tx.base.view.has(a)
}

func (tx *Tx) hasLocal(a chunks.Address) (bool, error) {
	if ok, err := tx.wrote(a); ok || err != nil {
		return ok, err
	}
	return tx.base.view.hasLocal(a)
}

func (tx *Tx) wrote(a chunks.Address) (bool, error) {
	if i, _ := tx.held.Find(a); i >= 0 || tx.spilled == nil {
		return i >= 0, nil
	}
	return tx.spilled.Has(a)
}

// Put implements [chunks.Writer]. It writes nothing if the store has c already.
// By the end of the transaction, the store must have all that c refers to.
func (tx *Tx) Put(ctx context.Context, c chunks.Chunk) (chunks.Address, error) {
	if err := tx.check(ctx); err != nil {
		return chunks.Address{}, err
	}
	if c.Size() > chunks.MaxSize {
		return chunks.Address{}, fmt.Errorf("a chunk of %d bytes is %w: the limit is %d", c.Size(), chunks.ErrTooLarge, chunks.MaxSize)
	}
	a := c.Address()
	return a, tx.add(record.Of(a, c))
}

// add writes r unless it is there. It keeps none of r's memory.
func (tx *Tx) add(r record.Record) error {
	// What only a remote has is written again, so that new data reads without it.
	if ok, err := tx.hasLocal(r.Address); ok || err != nil {
		return err
	}
	for _, ref := range r.Refs {
		if ok, err := tx.has(ref.Address); err != nil {
			return err
		} else if !ok {
			tx.unresolved = append(tx.unresolved, reference{from: r.Address, to: ref})
		}
	}
	r.Refs, r.Data = slices.Clone(r.Refs), slices.Clone(r.Data)
	tx.held.Add(r)

	for tx.err == nil && (tx.held.Size() > tx.maxHeld || tx.spilled != nil && tx.held.Len() > tailRecords) {
		tx.err = tx.spill().Compress(tx.held.Take())
	}
	return tx.err
}

func (tx *Tx) spill() *tableset.Builder {
	if s := tx.base.store; tx.spilled == nil {
		tx.spilled = s.newgen.NewBuilder(s.tableSize(tx.base.files.manifest))
	}
	return tx.spilled
}

// imagine runs fn in a transaction that is never stored, and then makes s
// show what it did.
func (s *Snapshot) imagine(ctx context.Context, fn func(*Tx) error) error {
	tx := newTx(s)
	tx.maxHeld = math.MaxInt64
	defer tx.end()
	if err := tx.run(ctx, fn); err != nil {
		return err
	}
	s.id, s.roots.Committed, s.roots.Working = filesOpened.Add(1), tx.roots.Committed, tx.roots.Working
	s.view.sources = append(s.view.sources, &source{Source: &tx.held, size: tx.held.Size(), expiries: tx.held.Len()})
	return nil
}

// Expire cuts the expirable references of the chunk at a, for good. They no
// longer keep their targets alive, though other references to those still do.
func (tx *Tx) Expire(ctx context.Context, a chunks.Address) error {
	c, err := tx.Get(ctx, a)
	if err != nil {
		return err
	} else if !slices.ContainsFunc(c.Refs, expirable) {
		return fmt.Errorf("chunk %s has no reference that could expire", a.Short())
	}
	return tx.add(record.ExpiryOf(a))
}

// Expired reports whether the chunk at a has been expired.
func (tx *Tx) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	if err := tx.check(ctx); err != nil {
		return false, err
	}
	if ok, err := tx.wrote(record.ExpiryAddress(a)); ok || err != nil {
		return ok, err
	}
	return tx.base.view.expired(a)
}

// run calls fn, and checks that what it did leaves the store closed.
func (tx *Tx) run(ctx context.Context, fn func(*Tx) error) error {
	if err := fn(tx); err != nil {
		return err
	} else if err := tx.check(ctx); err != nil {
		return err
	}
	for _, root := range []chunks.Address{tx.roots.Committed, tx.roots.Working} {
		if ok, err := tx.has(root); err != nil {
			return err
		} else if !ok && !root.IsZero() {
			return fmt.Errorf("%w: a root is set to chunk %s, which is not stored", chunks.ErrDangling, root.Short())
		}
	}
	for _, ref := range tx.unresolved {
		ok, err := tx.has(ref.to.Address)
		if !ok && err == nil && ref.to.Expirable {
			ok, err = tx.hasLocal(record.ExpiryAddress(ref.from))
		}
		if err != nil {
			return err
		} else if !ok {
			return fmt.Errorf("%w: chunk %s refers to %s, which is not stored", chunks.ErrDangling, ref.from.Short(), ref.to.Address.Short())
		}
	}
	return nil
}

func (tx *Tx) end() {
	tx.err = fmt.Errorf("the transaction is %w", ErrClosed)
	if tx.spilled != nil {
		tx.spilled.Discard()
	}
}
