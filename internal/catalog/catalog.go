// Package catalog is the data of a working set or a commit: named maps, with the
// edits of one transaction over them.
//
// A catalog is itself a prolly map. Each entry links to a map's root, and its
// value is a kind and whatever that kind needs to know. An object may have parts,
// as a table has indexes: maps named after it, a zero byte, and the part.
//
// A Catalog and its maps are for one goroutine, except that read-only ones may
// be read by many.
package catalog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/overflow"
	"github.com/gcgen/gcgen/internal/scratch"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// A Kind says what a named map holds.
type Kind byte

// The kinds. A Plain map that is empty does not exist.
const (
	Plain Kind = iota
	Table
	Part

	// disputed stands in a virtual base for an object that was in conflict as a whole.
	disputed Kind = 0xff
)

func (k Kind) String() string {
	if k == Table {
		return "table"
	}
	return "map"
}

// A Config is what a Catalog stands on.
type Config struct {
	Ctx     context.Context
	Reader  chunks.Reader
	Tx      *store.Tx // nil for reading only
	Scratch scratch.Space
	Budget  int64 // bytes of edits to hold in memory

	Branch   string // whose working set this is, if it is one
	ReadOnly bool   // the whole repository is
}

// A Catalog is a set of named maps.
type Catalog struct {
	config Config
	root   chunks.Address

	mu   sync.Mutex
	open map[string]*Map     // nil for one that has been dropped
	made map[string][]string // by object, the names that root may lack

	buffered int64 // bytes
	overflow *overflow.DB
	spills   uint64 // how many maps have had a prefix in the overflow
	err      error  // a failed write, or the end
}

// Open returns the catalog at root. The caller must close it.
func Open(config Config, root chunks.Address) *Catalog {
	return &Catalog{config: config, root: root, open: map[string]*Map{}, made: map[string][]string{}}
}

// Config returns what c was opened with.
func (c *Catalog) Config() Config { return c.config }

// Close ends the use of c and its maps.
func (c *Catalog) Close() {
	if c.overflow != nil {
		c.overflow.Close()
	}
	c.overflow, c.err = nil, fmt.Errorf("the working set is %w", store.ErrClosed)
}

// ErrReadOnly is the error of a write to a view.
var ErrReadOnly = fmt.Errorf("a view cannot be changed: %w", store.ErrReadOnly)

func (c *Catalog) writable() error {
	if c.err == nil && c.config.Tx == nil {
		return ErrReadOnly
	}
	return c.err
}

// Fail makes the transaction fail, even if its caller goes on. It is for a write
// that stopped halfway.
func (c *Catalog) Fail(err error) error {
	if c.err == nil && c.config.Tx != nil {
		c.err = err
	}
	return err
}

// MaxNameSize is the longest name of a map, table, branch or tag.
const MaxNameSize = 255

// CheckName refuses a name that could not be typed or shown.
func CheckName(what, name string) error {
	if name == "" || len(name) > MaxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%.60q cannot name a %s: use 1 to %d bytes of text without control characters", name, what, MaxNameSize)
	}
	return nil
}

// PartName returns the name of a part of an object.
func PartName(name, part string) string { return name + "\x00" + part }

// Lookup returns the map of that name, or nil.
func (c *Catalog) Lookup(name string) (*Map, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m, known := c.open[name]; known || c.err != nil {
		return m, c.err
	}
	e, ok, err := prolly.Open(c.config.Reader, c.root).Get(c.config.Ctx, []byte(name))
	if !ok {
		return nil, err
	} else if len(e.Value) == 0 {
		return nil, fmt.Errorf("the entry of %q is %w", name, chunks.ErrDamaged)
	}
	c.open[name] = &Map{Kind: Kind(e.Value[0]), Meta: e.Value[1:], catalog: c, root: e.Link}
	return c.open[name], nil
}

// Plain returns the plain map of that name, which is empty if there is none.
func (c *Catalog) Plain(name string) (*Map, error) {
	m, err := c.Lookup(name)
	if m != nil || err != nil {
		return m, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.add(name, &Map{catalog: c}), nil
}

func (c *Catalog) add(name string, m *Map) *Map {
	if _, known := c.open[name]; !known {
		object, _, _ := strings.Cut(name, "\x00")
		c.made[object] = append(c.made[object], name)
	}
	c.open[name] = m
	return m
}

// Set makes name the map at root, in place of any that it was.
func (c *Catalog) Set(name string, kind Kind, meta []byte, root chunks.Address) (*Map, error) {
	if err := c.writable(); err != nil {
		return nil, err
	}
	c.open[name].retire()
	return c.add(name, &Map{Kind: kind, Meta: meta, catalog: c, root: root}), nil
}

// Drop removes an object with its parts.
func (c *Catalog) Drop(name string) error {
	if err := c.writable(); err != nil {
		return err
	}
	names, err := c.Family(name)
	for _, name := range names {
		c.open[name].retire()
		c.open[name] = nil
	}
	return err
}

// Family returns name and the names of its parts, if they exist.
func (c *Catalog) Family(name string) ([]string, error) {
	c.mu.Lock()
	made := c.made[name]
	c.mu.Unlock()
	return c.names(prolly.Range{Start: []byte(name), End: []byte(name + "\x01")}, slices.Values(made))
}

// Names returns the names of the objects of a kind, in order.
func (c *Catalog) Names(kind Kind) ([]string, error) {
	all, err := c.names(prolly.Range{}, maps.Keys(c.open))
	names := []string{}
	for _, name := range all {
		m, err := c.Lookup(name)
		if err != nil {
			return nil, err
		} else if m.Kind != kind {
			continue
		}
		if exists, err := m.Exists(); err != nil {
			return nil, err
		} else if exists {
			names = append(names, name)
		}
	}
	return names, err
}

// names returns the stored names in r, and some more, without those that have been dropped.
func (c *Catalog) names(r prolly.Range, more iter.Seq[string]) ([]string, error) {
	if c.err != nil {
		return nil, c.err
	}
	found := map[string]bool{}
	for e, err := range prolly.Open(c.config.Reader, c.root).Scan(c.config.Ctx, r) {
		if err != nil {
			return nil, err
		}
		found[string(e.Key)] = true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for name := range more {
		found[name] = true
	}
	maps.DeleteFunc(found, func(name string, _ bool) bool {
		m, known := c.open[name]
		return known && m == nil
	})
	return slices.Sorted(maps.Keys(found)), nil
}

// Flush applies all edits, and returns the catalog as a prolly map.
func (c *Catalog) Flush() (prolly.Map, error) {
	if c.err != nil || c.config.Tx == nil {
		return prolly.Open(c.config.Reader, c.root), c.err
	}
	editor := prolly.NewEditor(c.config.Ctx, c.config.Tx, c.root)
	for _, name := range slices.Sorted(maps.Keys(c.open)) {
		m := c.open[name]
		if m != nil {
			if _, err := m.Flush(); err != nil {
				return prolly.Map{}, err
			}
		}
		if m == nil || m.Kind == Plain && m.root.IsZero() {
			_ = editor.Delete([]byte(name)) // Finish reports it.
		} else {
			_ = editor.Put(prolly.Entry{Key: []byte(name), Value: append([]byte{byte(m.Kind)}, m.Meta...), Link: m.root})
		}
	}
	flushed, err := editor.Finish()
	if err == nil {
		c.root = flushed.Address()
	}
	return flushed, err
}

// Changed returns the names of the objects that differ between two catalogs.
func Changed(from, to *Catalog) ([]string, error) {
	a, errFrom := from.Flush()
	b, errTo := to.Flush()
	if err := errors.Join(errFrom, errTo); err != nil {
		return nil, err
	}
	var names []string
	for change, err := range prolly.Diff(to.config.Ctx, a, b) {
		if err != nil {
			return nil, err
		}
		name, _, _ := bytes.Cut(change.Key, []byte{0})
		names = append(names, string(name))
	}
	return slices.Compact(names), nil
}
