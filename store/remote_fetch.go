package store

import (
	"context"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/view"
)

// FetchOptions say how to fetch.
type FetchOptions struct {
	// Lazy fetches only what strong references lead to. The store reads the rest
	// from the remote on demand, and its later fetches from there are lazy too.
	// A snapshot file, which the next one may replace, is always fetched in full.
	Lazy bool

	// Progress, if set, is called now and then, by one goroutine at a time.
	Progress func(Progress)
}

// Fetch downloads what some of the remote's chunks lead to and the store lacks,
// and checks each chunk against its address. Then it stores them in a transaction
// that goes on with fn, which should make a root lead to them. A fetch that is
// repeated after an interruption skips what had arrived. If a collection of the remote has
// deleted a file meanwhile, the error is [ErrRemoteMoved].
func (p *Peer) Fetch(ctx context.Context, heads []chunks.Address, options FetchOptions, fn func(*Tx) error) (Transfer, error) {
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return Transfer{}, err
	}
	defer end()
	snap, err := p.store.Snapshot()
	if err != nil {
		return Transfer{}, err
	}
	m := snap.files.manifest
	_ = snap.Close()
	f := p.newFetcher(heads, options.Progress)
	f.lazy = (options.Lazy || m.Lazy && p.serves(m)) && !remote.IsArchive(p.url)
	f.attach = f.lazy || p.serves(m)
	return f.run(ctx, fn)
}

type fetcher struct {
	peer   *Peer
	heads  []chunks.Address
	lazy   bool
	attach bool // the store reads from the remote, and is to learn what that has now
	meter  meter
	chunks int64
}

func (p *Peer) newFetcher(heads []chunks.Address, progress func(Progress)) *fetcher {
	return &fetcher{peer: p, heads: heads, meter: meter{progress: Progress{Step: "downloading"}, tell: progress}}
}

func (f *fetcher) run(ctx context.Context, fn func(*Tx) error) (Transfer, error) {
	p := f.peer
	received, roots := p.client.Received.Load(), p.Roots()
	if err := f.download(ctx); err != nil {
		return Transfer{}, err
	}
	if f.attach {
		if err := p.attach(ctx, f.lazy, f.meter.tell); err != nil {
			return Transfer{}, err
		} else if p.Roots() != roots {
			return Transfer{}, ErrRemoteMoved
		}
	}
	f.meter.progress = Progress{Step: "checking"}
	err := p.store.Update(ctx, func(tx *Tx) error {
		if err := f.store(ctx, tx); err != nil {
			return err
		}
		return fn(tx)
	})
	if err == nil {
		p.client.ClearDownloads(false)
	}
	return Transfer{Chunks: f.chunks, Bytes: p.client.Received.Load() - received}, err
}

// download brings to the local disk, before the transaction, all that it will read.
func (f *fetcher) download(ctx context.Context) error {
	snap, err := f.peer.store.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	if !f.lazy && snap.view.Remotes == 0 {
		// A table that is new to a full store is most likely wanted whole.
		fresh := slices.DeleteFunc(slices.Clone(f.peer.tables), func(t *remote.Table) bool { return !t.Fresh })
		if err := f.downloadTables(ctx, snap, fresh); err != nil {
			return err
		}
	}
	_, _, err = f.mark(ctx, snap)
	return err
}

func (f *fetcher) downloadTables(ctx context.Context, ours *Snapshot, tables []*remote.Table) error {
	return remote.Download(ctx, tables, func(t *remote.Table, i int) (bool, error) {
		e, err := t.Entry(i)
		if err != nil {
			return false, err
		}
		has, err := ours.view.HasLocal(e.Address)
		return !has && !t.Dead.Has(i), err
	}, f.meter.add)
}

// mark finds the remote's chunks that are wanted, and downloads each table that
// it comes to.
func (f *fetcher) mark(ctx context.Context, ours *Snapshot) (view.Marking, int64, error) {
	theirs := &f.peer.theirs.view
	marked := view.NewMarking(theirs)
	g := &view.Graph{View: theirs, Known: ours.known(ctx), StrongOnly: f.lazy}
	size, err := marked.Reach(ctx, g, f.heads, func(a chunks.Address) (bool, error) {
		if has, err := ours.view.HasLocal(a); has || err != nil || f.lazy {
			return has, err
		}
		p, err := theirs.Locate(a)
		if err == nil && !marked[p.Source].Has(p.Number) {
			err = f.downloadFor(ctx, ours, p)
		}
		return false, err
	})
	return marked, size, err
}

// downloadFor downloads the table of the record at p, and that of its base if the store
// lacks that.
func (f *fetcher) downloadFor(ctx context.Context, ours *Snapshot, p view.Place) error {
	theirs := &f.peer.theirs.view
	src := theirs.Sources[p.Source]
	if !src.Remote.Downloaded() {
		if err := f.downloadTables(ctx, ours, []*remote.Table{src.Remote}); err != nil {
			return err
		}
	}
	if e, err := src.Entry(p.Number); err != nil || !e.Delta {
		return err
	}
	base, err := src.Base(p.Number)
	if err != nil {
		return err
	} else if has, err := ours.view.HasLocal(base); has || err != nil {
		return err
	} else if p, err = theirs.LocateBase(p); err != nil {
		return err
	}
	return f.downloadFor(ctx, ours, p)
}

// known returns a [view.Reader.Known] of the chunks on the local disk.
func (s *Snapshot) known(ctx context.Context) func(chunks.Address) (chunks.Chunk, bool) {
	return func(a chunks.Address) (chunks.Chunk, bool) {
		if has, _ := s.view.HasLocal(a); !has {
			return chunks.Chunk{}, false
		}
		c, err := s.Get(ctx, a)
		return c, err == nil
	}
}

// store marks again, for a collection may have come between, and writes the chunks.
func (f *fetcher) store(ctx context.Context, tx *Tx) error {
	marked, size, err := f.mark(ctx, tx.base)
	if err != nil {
		return err
	}
	f.meter.add(0, size)
	theirs := &f.peer.theirs.view
	carrier := view.Carrier{Reader: view.Reader{View: theirs, Known: tx.base.known(ctx)}}
	carrier.HasBase = func(a chunks.Address) (bool, error) {
		if marked, err := marked.HasWhole(theirs, a); marked || err != nil {
			return marked, err
		}
		p, ok, err := tx.base.view.FindWhole(a)
		return ok && p.Source >= tx.base.view.Remotes, err
	}
	for i, numbers := range marked {
		for n := range numbers.All() {
			load, err := carrier.Carry(ctx, view.Place{Source: i, Number: n})
			if err != nil {
				return err
			}
			f.chunks++
			f.meter.add(int64(len(load.Data)+record.EntrySize), 0)
			// The walk has made sure of the references, except those left to the remote.
			if tx.batch.Large(size) && !f.lazy {
				err = load.AddTo(tx.batch.Spill())
			} else if load.Record, err = load.Plain(); err == nil {
				err = tx.add(load.Record)
			}
			if err == nil {
				err = tx.check(ctx)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
