package repo

import (
	"maps"
	"slices"

	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// A family is a stored map with its parts.
type family struct {
	*catalog.Map
	parts map[string]*catalog.Map
}

func (ws *WorkingSet) family(name string) (f family, err error) {
	f.Map, err = ws.catalog.Lookup(name)
	if err == nil && f.Kind != catalog.Plain {
		f.parts, err = ws.catalog.Parts(name)
	}
	return f, err
}

func (f family) absent() bool { return f.Equal(&catalog.Object{}) }

func (f family) same(other family) bool {
	return f.Equal(&other.Object) && maps.EqualFunc(f.parts, other.parts, func(a, b *catalog.Map) bool { return a.Root == b.Root })
}

// install makes a name hold a family of another version, or of another name. No entry is copied.
func (ws *WorkingSet) install(name string, f family) error {
	c := ws.catalog
	if err := c.Drop(name); err != nil {
		return err
	}
	m, err := c.Define(name, f.Kind, f.Meta, slices.Collect(maps.Keys(f.parts)))
	if err != nil {
		return err
	}
	if err := m.SetRoot(f.Root); err != nil {
		return err
	}
	for partName, part := range f.parts {
		m, err := c.Lookup(catalog.PartName(name, partName))
		if err != nil {
			return err
		}
		if err := m.SetRoot(part.Root); err != nil {
			return err
		}
	}
	return nil
}

// relabel gives some maps new names, all at once, so that two may swap. They must have no edits yet.
func (ws *WorkingSet) relabel(newNames map[string]string) error {
	moved := map[string]family{}
	for name, newName := range newNames {
		f, err := ws.family(name)
		if err != nil {
			return err
		}
		moved[newName] = f
		if err := ws.catalog.Drop(name); err != nil {
			return err
		}
	}
	for name, f := range moved {
		if err := ws.install(name, f); err != nil {
			return err
		}
	}
	return nil
}
