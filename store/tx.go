package store

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/view"
	"github.com/gcgen/gcgen/newgen"
)

// A Tx is a transaction. It reads its own writes. It is for one goroutine at a
// time, and only until the function that was given it returns.
type Tx struct {
	base  *Snapshot
	roots Roots

	batch *newgen.Batch
	buf   record.Buffer

	// unresolved has the references that led nowhere when they were written.
	unresolved []reference

	misses, rest int // deltas in a row that did not pay; hints to pass over for that

	err error // a failed write, or the end of the transaction
}

type reference struct {
	from chunks.Address
	to   chunks.Ref
}

func newTx(base *Snapshot, journalSize int64) *Tx {
	s := base.store
	return &Tx{base: base, roots: base.Roots(), batch: newgen.NewBatch(s.newgen, journalSize, s.tableSize(base.files.manifest))}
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
	r, ok, err := tx.batch.Get(a)
	switch {
	case err != nil:
		tx.err = err
	case !ok:
		return tx.base.get(ctx, &tx.base.view, &a, edit)
	case r.Kind == record.Expiry:
		err = view.NotFound(a)
	case r.IsDelta():
		return tx.applied(ctx, &r)
	default:
		r, err = r.Plain()
	}
	return r.Chunk(), err
}

// Ahead returns a reader of what the store had before the transaction. It is for another goroutine,
// and leaves what it reads in the cache, so that the transaction need not wait for it. It lasts as
// long as the transaction does.
func (tx *Tx) Ahead() chunks.Reader { return aheadReader{tx.base, tx.base.view.Fork()} }

type aheadReader struct {
	snap *Snapshot
	view *view.View
}

func (r aheadReader) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	return r.snap.get(ctx, r.view, &a, edit)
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
	if ok, err := tx.batch.Has(a); ok || err != nil {
		return ok, err
	}
	return tx.base.view.Has(a)
}

func (tx *Tx) hasLocal(a chunks.Address) (bool, error) {
	if ok, err := tx.batch.Has(a); ok || err != nil {
		return ok, err
	}
	return tx.base.view.HasLocal(a)
}

// Put implements [chunks.Writer]. It writes nothing if the store has c already.
// By the end of the transaction, the store must have all that c refers to.
func (tx *Tx) Put(ctx context.Context, c chunks.Chunk) (chunks.Address, error) {
	return tx.Replace(ctx, chunks.Address{}, c)
}

// Replace implements [chunks.Replacer]. It is otherwise as [Tx.Put].
func (tx *Tx) Replace(ctx context.Context, old chunks.Address, c chunks.Chunk) (chunks.Address, error) {
	if err := tx.check(ctx); err != nil {
		return chunks.Address{}, err
	}
	if c.Size() > chunks.MaxSize {
		return chunks.Address{}, fmt.Errorf("a chunk of %d bytes is %w: the limit is %d", c.Size(), chunks.ErrTooLarge, chunks.MaxSize)
	}
	r := record.Of(c.Address(), c)
	if ok, err := tx.hasLocal(r.Address); ok || err != nil {
		return r.Address, err
	}
	var vouched []chunks.Ref
	if len(c.Refs) > 0 && !old.IsZero() {
		was, _ := tx.Get(ctx, old) // It is only a hint.
		vouched = was.Refs
	}
	if d, ok := tx.deltaOf(ctx, &r, old); ok {
		return r.Address, tx.write(d, vouched)
	}
	return r.Address, tx.write(r.Clone(), vouched)
}

// add writes the uncompressed r unless it is there, and keeps its memory. What only a
// remote has is written again, so that new data reads without it.
func (tx *Tx) add(r record.Record) error {
	if ok, err := tx.hasLocal(r.Address); ok || err != nil {
		return err
	}
	return tx.write(r, nil)
}

// maxSkip bounds the search for a reference among those vouched for.
const maxSkip = 256

// write need not look for the references that a delta copies, since its base is live, nor for
// the strong ones among vouched, which are those of another chunk that is there.
func (tx *Tx) write(r record.Record, vouched []chunks.Ref) error {
	if tx.err != nil {
		return tx.err
	}
	for _, ref := range r.Refs {
		// Both lists are mostly in the same order.
		if i := slices.IndexFunc(vouched[:min(len(vouched), maxSkip)], func(v chunks.Ref) bool { return v.Address[0] == ref.Address[0] && v == ref }); i >= 0 && !ref.Expirable {
			vouched = vouched[i+1:]
		} else if ok, err := tx.has(ref.Address); err != nil {
			return err
		} else if !ok {
			tx.unresolved = append(tx.unresolved, reference{from: r.Address, to: ref})
		}
	}
	tx.err = tx.batch.Add(r)
	return tx.err
}

// imagine runs fn in a transaction that is never stored, and then makes s
// show what it did.
func (s *Snapshot) imagine(ctx context.Context, fn func(*Tx) error) error {
	tx := newTx(s, math.MaxInt64)
	defer tx.end()
	if err := tx.run(ctx, fn); err != nil {
		return err
	}
	s.id, s.roots.Committed, s.roots.Working = filesOpened.Add(1), tx.roots.Committed, tx.roots.Working
	held := tx.batch.Held()
	s.view.Sources = append(s.view.Sources, &view.Source{Source: held, Size: held.Size(), Expiries: held.Len()})
	return nil
}

// Expire cuts the expirable references of the chunk at a, for good. They no
// longer keep their targets alive, though other references to those still do.
func (tx *Tx) Expire(ctx context.Context, a chunks.Address) error {
	c, err := tx.Get(ctx, a)
	if err != nil {
		return err
	} else if !slices.ContainsFunc(c.Refs, record.Expirable) {
		return fmt.Errorf("chunk %s has no reference that could expire", a.Short())
	}
	return tx.add(record.ExpiryOf(a))
}

// Expired reports whether the chunk at a has been expired.
func (tx *Tx) Expired(ctx context.Context, a chunks.Address) (bool, error) {
	if err := tx.check(ctx); err != nil {
		return false, err
	}
	if ok, err := tx.batch.Has(record.ExpiryAddress(a)); ok || err != nil {
		return ok, err
	}
	return tx.base.view.Expired(a)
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
			err = fmt.Errorf("%w: chunk %s refers to %s, which is not stored", chunks.ErrDangling, ref.from.Short(), ref.to.Address.Short())
			return tx.base.view.Explain(err)
		}
	}
	return nil
}

func (tx *Tx) end() {
	tx.err = fmt.Errorf("the transaction is %w", ErrClosed)
	tx.batch.Discard()
}
