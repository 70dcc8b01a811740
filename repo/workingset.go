package repo

import (
	"context"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/repo/internal/catalog"
	"github.com/gcgen/gcgen/store"
)

// A WorkingSet is the named maps and tables of a branch, or of a commit. It is valid
// until the function that was given it returns, or its [Tx] is closed. The keys and
// values read from it stay valid for good. They must not be modified.
//
// One that can be changed is for one goroutine. A view cannot be changed, and is
// safe for concurrent use.
type WorkingSet struct {
	catalog *catalog.Catalog
}

// catalogConfig returns the ground for a catalog that reads from r.
func (s *state) catalogConfig(r chunks.Reader) catalog.Config {
	return catalog.Config{Ctx: s.ctx, Reader: r, Scratch: s.repo.scratch, Memory: s.repo.options.EditMemory, Hot: &s.repo.hot}
}

// openView returns the data at root, for reading. The caller must close it.
func (s *state) openView(r chunks.Reader, root chunks.Address) *WorkingSet {
	return &WorkingSet{catalog.Open(s.catalogConfig(r), root)}
}

// openEdit returns the data at root, for changing. The caller must close it.
func (s *state) openEdit(w chunks.ReadWriter, root chunks.Address) *WorkingSet {
	config := s.catalogConfig(&lockedChunks{store: w})
	config.Writer, config.Ahead = config.Reader.(chunks.ReadWriter), s.tx.Ahead
	return &WorkingSet{catalog.Open(config, root)}
}

func (ws *WorkingSet) close() { ws.catalog.Close() }

// lockedChunks makes a transaction of the store safe for concurrent use.
type lockedChunks struct {
	mu    sync.Mutex
	store chunks.ReadWriter
}

func (l *lockedChunks) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.store.Get(ctx, a)
}

func (l *lockedChunks) Put(ctx context.Context, c chunks.Chunk) (chunks.Address, error) {
	return l.Replace(ctx, chunks.Address{}, c)
}

func (l *lockedChunks) Replace(ctx context.Context, old chunks.Address, c chunks.Chunk) (chunks.Address, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return chunks.Replace(ctx, l.store, old, c)
}

// Update changes the working set of a branch in one transaction. When it returns
// nil, the changes are durable; if fn fails, none is made. A transaction may be
// of any size, and reads its own writes. Other writers wait for it.
func (r *Repo) Update(ctx context.Context, branch string, fn func(*WorkingSet) error) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		data, err := s.edit(b.working, fn)
		s.setWorking(b, data)
		return err
	})
}

// edit returns what fn makes of the data at root.
func (s *state) edit(root chunks.Address, fn func(*WorkingSet) error) (chunks.Address, error) {
	ws := s.openEdit(s.tx, root)
	defer ws.close()
	if err := fn(ws); err != nil {
		return root, err
	}
	data, err := ws.catalog.Flush()
	return data.Address(), err
}

// View reads the working set of a branch.
func (r *Repo) View(ctx context.Context, branch string, fn func(*WorkingSet) error) error {
	return r.read(ctx, func(s *state) error {
		last := r.lastViewed.Load()
		if last == nil || last.roots != s.source.Roots() || last.branch != branch {
			b, err := s.branch(branch)
			if err != nil {
				return err
			}
			last = &viewed{roots: s.source.Roots(), branch: branch, data: b.working}
			r.lastViewed.Store(last)
		}
		return s.view(last.data, fn)
	})
}

// viewed is the working set that some roots give a branch. Finding it takes longer than a read.
type viewed struct {
	roots  store.Roots
	branch string
	data   chunks.Address
}

// ViewAt reads the data of a commit.
func (r *Repo) ViewAt(ctx context.Context, revision string, fn func(*WorkingSet) error) error {
	return r.read(ctx, func(s *state) error {
		c, err := s.resolveData(revision)
		if err != nil {
			return err
		}
		return s.view(c.Data, fn)
	})
}

func (s *state) view(root chunks.Address, fn func(*WorkingSet) error) error {
	ws := s.openView(s.source, root)
	defer ws.close()
	return fn(ws)
}

// Context returns the context of the call that ws belongs to.
func (ws *WorkingSet) Context() context.Context { return ws.catalog.Ctx }

// Chunks returns the store under ws, for chunks of the caller's own, such as those
// of a blob. They are kept, pushed and merged through an entry that links to them;
// see [Map.PutEntry]. It is safe for concurrent use, and lasts as long as ws does.
// In a view it only reads, and outside a proof is a [chunks.BatchReader] too. It is a [chunks.Replacer].
func (ws *WorkingSet) Chunks() chunks.ReadWriter {
	if batches, ok := ws.catalog.Reader.(chunks.BatchReader); ok {
		return userBatches{userChunks{ws.catalog}, batches}
	}
	return userChunks{ws.catalog}
}

type userBatches struct {
	userChunks
	batches chunks.BatchReader
}

func (u userBatches) GetAll(ctx context.Context, all []chunks.Chunk, addresses []chunks.Address) ([]chunks.Chunk, error) {
	if err := u.catalog.Err(); err != nil {
		return all, err
	}
	return u.batches.GetAll(ctx, all, addresses)
}

type userChunks struct{ catalog *catalog.Catalog }

func (u userChunks) Get(ctx context.Context, a chunks.Address) (chunks.Chunk, error) {
	if err := u.catalog.Err(); err != nil {
		return chunks.Chunk{}, err
	}
	return u.catalog.Reader.Get(ctx, a)
}

func (u userChunks) Put(ctx context.Context, c chunks.Chunk) (chunks.Address, error) {
	return u.Replace(ctx, chunks.Address{}, c)
}

func (u userChunks) Replace(ctx context.Context, old chunks.Address, c chunks.Chunk) (chunks.Address, error) {
	if err := u.catalog.Writable(); err != nil {
		return chunks.Address{}, err
	}
	return chunks.Replace(ctx, u.catalog.Writer, old, c)
}

// Map returns the plain map of that name. Every name that is not in use for a table
// or another kind has one: a plain map exists as long as it has an entry.
func (ws *WorkingSet) Map(name string) (*Map, error) {
	if err := catalog.CheckName("map", name); err != nil {
		return nil, err
	}
	m, err := ws.catalog.Lookup(name)
	if err != nil {
		return nil, err
	}
	if m.Kind != catalog.Plain {
		return nil, wrongKind(m, catalog.Plain)
	}
	return &Map{m}, nil
}

// Maps returns the names of the plain maps that have entries, in order.
func (ws *WorkingSet) Maps() ([]string, error) { return ws.catalog.Names(catalog.Plain) }

// Drop removes a map of any kind, with its parts.
func (ws *WorkingSet) Drop(name string) error {
	m, err := ws.lookUp("map or table", name)
	if err != nil {
		return err
	}
	if m == nil {
		return notFound("map or table", name)
	}
	return ws.catalog.Drop(name)
}

// lookUp returns nil if the name is free.
func (ws *WorkingSet) lookUp(what, name string) (*catalog.Map, error) {
	if err := catalog.CheckName(what, name); err != nil {
		return nil, err
	}
	m, err := ws.catalog.Lookup(name)
	if err != nil {
		return nil, err
	}
	if exists, err := m.Exists(); !exists {
		return nil, err
	}
	return m, nil
}

// Changed returns the names of the maps and tables that differ between from and
// ws, in order.
func (ws *WorkingSet) Changed(from *WorkingSet) ([]string, error) {
	return catalog.Changed(from.catalog, ws.catalog)
}

// A Scratch is room for work that outgrows memory, such as a sort. It may be used
// for as long as its Repo is open.
type Scratch struct {
	// Memory is how many bytes such work should hold in memory: [Options.EditMemory].
	Memory int64

	space scratch.Space
}

// Scratch returns the room that the repository has for large work.
func (ws *WorkingSet) Scratch() Scratch {
	return Scratch{Memory: ws.catalog.Memory, space: ws.catalog.Scratch}
}

// MkdirTemp makes a folder inside the store. If the process dies before it calls
// remove, the next writer does that. For a repository in memory, dir is empty.
func (s Scratch) MkdirTemp() (dir string, remove func(), err error) {
	if s.space.FS == nil || s.space.InMemory {
		return "", func() {}, nil
	}
	folder, err := s.space.New()
	if err != nil {
		return "", nil, err
	}
	return folder.Path, folder.Remove, nil
}
