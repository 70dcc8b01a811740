package repo

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/catalog"
	"github.com/gcgen/gcgen/prolly"
)

// A WorkingSet is the named maps and tables of a branch, or of a commit. It is
// valid only until the function that was given it returns, but the keys and
// values read from it stay valid for good. They must not be modified.
//
// In [Repo.Update] it is for one goroutine. In a view it cannot be changed, and
// is safe for concurrent use.
type WorkingSet catalog.Catalog

func (ws *WorkingSet) catalog() *catalog.Catalog { return (*catalog.Catalog)(ws) }

// open returns the catalog at root, which is the working set of branch unless
// that is empty.
func (s *state) open(branch string, root chunks.Address, writable bool) *catalog.Catalog {
	o := &s.repo.options
	config := catalog.Config{
		Ctx: s.ctx, Reader: s.source, Scratch: s.repo.scratch, Budget: o.EditMemory,
		Branch: branch, ReadOnly: o.Store.ReadOnly || o.Store.Salvage,
	}
	if writable {
		config.Tx = s.tx
	}
	return catalog.Open(config, root)
}

// Update changes the working set of a branch in one transaction. When it returns
// nil, the changes are durable; if fn fails, none is made. A transaction may be
// of any size, and reads its own writes.
func (r *Repo) Update(ctx context.Context, branch string, fn func(*WorkingSet) error) error {
	return r.write(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		c := s.open(b.name, b.working, true)
		defer c.Close()
		if err := fn((*WorkingSet)(c)); err != nil {
			return err
		}
		data, err := c.Flush()
		s.setWorking(b, data.Address())
		return err
	})
}

// View reads the working set of a branch.
func (r *Repo) View(ctx context.Context, branch string, fn func(*WorkingSet) error) error {
	return r.read(ctx, func(s *state) error {
		b, err := s.branch(branch)
		if err != nil {
			return err
		}
		return s.view(b.name, b.working, fn)
	})
}

// ViewAt reads the data of a commit.
func (r *Repo) ViewAt(ctx context.Context, revision string, fn func(*WorkingSet) error) error {
	return r.read(ctx, func(s *state) error {
		c, err := s.resolveData(revision)
		if err != nil {
			return err
		}
		return s.view("", c.data, fn)
	})
}

func (s *state) view(branch string, root chunks.Address, fn func(*WorkingSet) error) error {
	c := s.open(branch, root, false)
	defer c.Close()
	return fn((*WorkingSet)(c))
}

// Map returns the map of that name. Every name that is not a table's has one:
// a map exists as long as it has an entry.
func (ws *WorkingSet) Map(name string) (*Map, error) {
	if err := catalog.CheckName("map", name); err != nil {
		return nil, err
	}
	m, err := ws.catalog().Plain(name)
	if err != nil {
		return nil, err
	} else if m.Kind != catalog.Plain {
		return nil, fmt.Errorf("%q is a table, not a map", name)
	}
	return &Map{m: m, ctx: ws.catalog().Config().Ctx}, nil
}

// Maps returns the names of the maps that have entries, in order. It leaves out tables.
func (ws *WorkingSet) Maps() ([]string, error) { return ws.catalog().Names(catalog.Plain) }

// Drop removes a map or a table.
func (ws *WorkingSet) Drop(name string) error {
	if err := catalog.CheckName("map or table", name); err != nil {
		return err
	}
	m, err := ws.catalog().Lookup(name)
	if err != nil {
		return err
	}
	if exists, err := m.Exists(); err != nil {
		return err
	} else if !exists {
		return notFound("map or table", name)
	}
	return ws.catalog().Drop(name)
}

// Changed returns the names of the maps and tables that differ between from and
// ws, in order.
func (ws *WorkingSet) Changed(from *WorkingSet) ([]string, error) {
	return catalog.Changed(from.catalog(), ws.catalog())
}

// A Map is an ordered map of bytes to bytes in a [WorkingSet], and lasts as long
// as that does. Its limits are [prolly.MaxKeySize] and [prolly.MaxValueSize].
type Map struct {
	m   *catalog.Map
	ctx context.Context
}

// Get returns the value of key, if there is one.
func (m *Map) Get(key []byte) (value []byte, ok bool, err error) { return m.m.Get(key) }

// Put sets the value of key. It keeps the memory of neither.
func (m *Map) Put(key, value []byte) error { return m.m.Put(key, value) }

// Delete removes key, if it is there.
func (m *Map) Delete(key []byte) error { return m.m.Delete(key) }

// Count returns the number of entries.
func (m *Map) Count() (int64, error) { return m.m.Count() }

// Scan yields the entries in r as they are when it starts, so the map may be
// changed meanwhile. An error is the last thing that it yields.
func (m *Map) Scan(r prolly.Range) iter.Seq2[prolly.Entry, error] { return m.m.Scan(r) }

// Diff yields the changes that lead from another map to m, in time that follows
// their difference. An error is the last thing that it yields.
func (m *Map) Diff(from *Map) iter.Seq2[prolly.Change, error] {
	return func(yield func(prolly.Change, error) bool) {
		a, errFrom := from.m.Flush()
		b, errTo := m.m.Flush()
		if err := errors.Join(errFrom, errTo); err != nil {
			yield(prolly.Change{}, err)
			return
		}
		prolly.Diff(m.ctx, a, b)(yield)
	}
}
