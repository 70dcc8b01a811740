package repo

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo/internal/catalog"
)

// Define makes a map of a kind, or gives one that exists other metadata and parts. A
// kind is a name for what a package keeps in such maps, as "table" is. The map exists
// until it is dropped, even without entries, and [WorkingSet.Map] does not open it.
//
// A part is a further map that belongs to it, as an index does to a table. The
// entries of the map stay, as do those of the parts that it had and still has. A
// [Map] opened before must be opened again.
func (ws *WorkingSet) Define(kind, name string, meta []byte, parts ...string) (*Map, error) {
	if _, err := ws.Open(kind, name); err != nil && !errors.Is(err, chunks.ErrNotFound) {
		return nil, err
	}
	if len(meta) > maxMetaSize {
		return nil, fmt.Errorf("metadata of %d bytes is %w: the limit is %d", len(meta), chunks.ErrTooLarge, maxMetaSize)
	}
	if slices.ContainsFunc(parts, func(part string) bool { return len(part) > maxPartName }) {
		return nil, fmt.Errorf("the name of a part is %w: the limit is %d bytes", chunks.ErrTooLarge, maxPartName)
	}
	m, err := ws.catalog.Define(name, kind, bytes.Clone(meta), parts)
	if err != nil {
		return nil, err
	}
	return &Map{m}, nil
}

const maxMetaSize, maxPartName = prolly.MaxValueSize - 1<<10, 4 << 10

// Open returns the map of a kind that has that name. If the name is free, the error is
// [chunks.ErrNotFound]. See [WorkingSet.Define].
func (ws *WorkingSet) Open(kind, name string) (*Map, error) {
	if err := catalog.CheckName("kind", kind); err != nil {
		return nil, err
	}
	switch m, err := ws.lookUp(kind, name); {
	case errors.Is(err, chunks.ErrNotFound): // A missing chunk must not pass for a free name.
		return nil, fmt.Errorf("the working set is %w: %s", chunks.ErrDamaged, err.Error())
	case err != nil:
		return nil, err
	case m == nil:
		return nil, notFound(kind, name)
	case m.Kind != kind:
		return nil, wrongKind(m, kind)
	default:
		return &Map{m}, nil
	}
}

func wrongKind(m *catalog.Map, wanted string) error {
	return fmt.Errorf("%q is a %s, not a %s", m.Name(), catalog.Noun(m.Kind), catalog.Noun(wanted))
}

// List returns the names of the maps of a kind, in order.
func (ws *WorkingSet) List(kind string) ([]string, error) {
	if err := catalog.CheckName("kind", kind); err != nil {
		return nil, err
	}
	return ws.catalog.Names(kind)
}

// Meta returns the metadata that m was defined with. It must not be modified.
func (m *Map) Meta() []byte { return m.m.Meta }

// Part returns one of the parts that m was defined with.
func (m *Map) Part(name string) (*Map, error) {
	if err := m.m.Err(); err != nil {
		return nil, err
	}
	part, err := m.m.Catalog().Lookup(catalog.PartName(m.m.Name(), name))
	if err != nil {
		return nil, err
	}
	if part.Kind != catalog.Part {
		return nil, fmt.Errorf("%w in %s %q", notFound("part", name), catalog.Noun(m.m.Kind), m.m.Name())
	}
	return &Map{part}, nil
}

// A Merging is the merge of one map that both sides have changed, as the rule for its
// kind sees it. Both sides have a map of that kind; Base has one or none.
type Merging struct {
	Name string

	// The rule brings the changes from Base to Theirs into Ours, and touches no other map.
	Base, Ours, Theirs *WorkingSet

	// Settle reports a conflict, and returns the side that wins it. If Neither does,
	// the merge will fail, and goes on only to find the other conflicts.
	Settle func(Conflict) Side

	// Marker is set while several merge bases are merged into one, where no side
	// wins. The rule may store it in place of what is in conflict: it equals no real
	// value and is no UTF-8, so the real merge finds that both sides have changed it.
	// If the rule calls Settle instead, all of the map is in dispute.
	Marker []byte

	// Rebasing is set if this is one of the steps of a [Repo.Rebase]. Each has another Base, so a
	// rule that guesses from contents may guess otherwise than the step before. In doubt it should call Settle.
	Rebasing bool

	merge *threeWay
}

// MergeKeys is a rule for [RegisterMerge] that merges key by key, as plain maps are merged. The
// whole map is in conflict if it has parts, or if its metadata differs between the sides.
func MergeKeys(m *Merging) error {
	base, errBase := m.Base.family(m.Name)
	ours, errOurs := m.Ours.family(m.Name)
	theirs, errTheirs := m.Theirs.family(m.Name)
	if err := cmp.Or(errBase, errOurs, errTheirs); err != nil {
		return err
	}
	if len(ours.parts)+len(theirs.parts) > 0 {
		return fmt.Errorf("%w: it has parts", ErrConflict)
	}
	if !bytes.Equal(ours.Meta, theirs.Meta) {
		return fmt.Errorf("%w: the sides define it differently", ErrConflict)
	}
	return m.merge.plain(&Map{base.Map}, &Map{ours.Map}, &Map{theirs.Map})
}

var rules sync.Map // from a kind to its rule

// kindsWithRules returns the kinds that have a rule, in order.
func kindsWithRules() (kinds []string) {
	for kind := range rules.Range {
		kinds = append(kinds, kind.(string))
	}
	slices.Sort(kinds)
	return kinds
}

// RegisterMerge sets the rule that merges maps of a kind, in all repositories of the
// program. Call it from an init function, as package table does. If the rule's error
// is [ErrConflict], its changes are taken back and the whole map is one conflict, with
// the error's text as the reason. So it is for a kind without a rule.
func RegisterMerge(kind string, rule func(*Merging) error) { rules.Store(kind, rule) }
