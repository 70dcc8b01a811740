package repo

import (
	"maps"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A rootMap is a root with the edits of a transaction, which are written once.
type rootMap struct {
	state  *state
	stored prolly.Map
	edits  map[string]*prolly.Entry // nil for a deletion
}

func (m *rootMap) get(key string) (prolly.Entry, bool, error) {
	e, edited := m.edits[key]
	if edited && e != nil {
		return *e, true, nil
	}
	if edited {
		return prolly.Entry{}, false, nil
	}
	return m.stored.Get(m.state.ctx, []byte(key))
}

func (m *rootMap) edit(key string, e *prolly.Entry) {
	if m.edits == nil {
		m.edits = map[string]*prolly.Entry{}
	}
	m.edits[key] = e
}

func (m *rootMap) put(key string, value []byte, link chunks.Address) {
	m.edit(key, &prolly.Entry{Key: []byte(key), Value: value, Link: link})
}

func (m *rootMap) delete(key string) { m.edit(key, nil) }

// list returns the stored entries under prefix, with the prefix cut off. It does
// not see edits.
func (m *rootMap) list(prefix string) ([]prolly.Entry, error) {
	var entries []prolly.Entry
	for e, err := range m.stored.Scan(m.state.ctx, prolly.Prefix([]byte(prefix))) {
		if err != nil {
			return nil, err
		}
		e.Key = e.Key[len(prefix):]
		entries = append(entries, e)
	}
	return entries, nil
}

// links returns what the stored entries under some prefixes link to.
func (m *rootMap) links(prefixes ...string) ([]chunks.Address, error) {
	unedited := rootMap{state: m.state, stored: m.stored}
	return unedited.linksThatStay(prefixes...)
}

// linksThatStay is links without the entries that have been deleted, such as a grace that has just ended.
func (m *rootMap) linksThatStay(prefixes ...string) ([]chunks.Address, error) {
	var links []chunks.Address
	for _, prefix := range prefixes {
		entries, err := m.list(prefix)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			edit, edited := m.edits[prefix+string(e.Key)]
			deleted := edited && edit == nil
			if !deleted && !e.Link.IsZero() {
				links = append(links, e.Link)
			}
		}
	}
	return links, nil
}

func joinAddresses(list []chunks.Address) string {
	var joined []byte
	for _, id := range list {
		joined = append(joined, id[:]...)
	}
	return string(joined)
}

// allLinks returns what all stored entries link to.
func (m *rootMap) allLinks() ([]chunks.Address, error) { return m.links("") }

func (m *rootMap) flush() (chunks.Address, error) {
	editor := prolly.NewEditor(m.state.ctx, m.state.tx, m.stored.Address())
	for _, key := range slices.Sorted(maps.Keys(m.edits)) {
		if e := m.edits[key]; e != nil {
			_ = editor.Put(*e) // Finish reports it.
		} else {
			_ = editor.Delete([]byte(key))
		}
	}
	flushed, err := editor.Finish()
	return flushed.Address(), err
}
