package store

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
)

// A Pin keeps chunks on a remote that an offloaded store has dropped, whatever becomes of the
// remote's roots.
type Pin struct {
	Name  string `json:"name"`
	Store string `json:"store"` // whose it is, for people
}

// format1Pin stands for the stores of format 1, which could set none.
var format1Pin = Pin{Name: "format-1", Store: "any store of format 1"}

// Pins returns the remote's pins.
func (p *Peer) Pins() []Pin {
	pins := []Pin{}
	if slices.ContainsFunc(p.manifest.Remote, func(t manifest.Table) bool { return p.fixed(t.Name) }) {
		pins = append(pins, format1Pin)
	}
	for _, pin := range p.manifest.Pins {
		pins = append(pins, Pin{Name: pin.Name, Store: pin.Store})
	}
	return pins
}

func (p *Peer) fixed(name string) bool { return remote.PinnedByFormat(p.manifest, name) }

// Unpin removes a pin. The next collection of the remote may take history from the store that set it.
func (p *Peer) Unpin(ctx context.Context, name string) error {
	ctx, end, err := p.store.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	if !slices.ContainsFunc(p.Pins(), func(pin Pin) bool { return pin.Name == name }) {
		return fmt.Errorf("pin %q %w on %s", name, chunks.ErrNotFound, p.url)
	}
	return p.retry(ctx, func() error {
		m := p.manifest.Next()
		m.Pins = slices.DeleteFunc(m.Pins, func(pin manifest.Pin) bool { return pin.Name == name })
		m.Format1Unpinned = m.Format1Unpinned || name == format1Pin.Name
		return p.change(ctx, m)
	})
}

// Pinned reports whether a pin names the chunk at a itself. It keeps what that leads to as well.
func (p *Peer) Pinned(ctx context.Context, a chunks.Address) (bool, error) {
	if at, ok, err := p.theirs.view.Find(a); !ok || p.fixed(p.tables[at.Source].Listed.Name) {
		return ok, err
	}
	if p.pinned == nil {
		pinned := map[chunks.Address]bool{}
		for _, a := range p.wouldPin {
			pinned[a] = true
		}
		for pending := p.pinRoots(); len(pending) > 0; pending = pending[1:] {
			c, err := p.Get(ctx, pending[0])
			if err != nil {
				return false, err
			}
			for _, ref := range c.Refs {
				if string(c.Payload) == pinBranch {
					pending = append(pending, ref.Address)
				} else {
					pinned[ref.Address] = true
				}
			}
		}
		p.pinned = pinned
	}
	return p.pinned[a], nil
}

func (p *Peer) pinRoots() (roots []chunks.Address) {
	for _, pin := range p.manifest.Pins {
		roots = append(roots, pin.Root)
	}
	return roots
}

// A pin's root is a tree with these payloads, whose leaves refer to the chunks that it names.
const pinLeaf, pinBranch = "pin\x00", "pin\x01"

// putPin ends a node where an address says, so that the next pin shares most of them.
func putPin(ctx context.Context, tx *Tx, addresses []chunks.Address) (chunks.Address, error) {
	const minRefs, maxRefs = 16, 4096
	for payload := pinLeaf; ; payload = pinBranch {
		var nodes []chunks.Address
		c := chunks.Chunk{Payload: []byte(payload)}
		for i, a := range addresses {
			if c.Refs = append(c.Refs, chunks.Ref{Address: a}); a[0] == 0 && len(c.Refs) >= minRefs || len(c.Refs) == maxRefs || i == len(addresses)-1 {
				node, err := tx.Put(ctx, c)
				if err != nil {
					return node, err
				}
				nodes, c.Refs = append(nodes, node), nil
			}
		}
		if addresses = nodes; len(nodes) == 1 {
			return nodes[0], nil
		}
	}
}

// pin makes the store's pin name some chunks, which the remote has, and with widen also those that
// it named before. If a collection takes any
// of them first, the error is [ErrRemoteMoved].
func (p *Peer) pin(ctx context.Context, addresses []chunks.Address, widen bool) error {
	s := p.store
	var id string
	err := s.amend(ctx, func(_ *writer, m *manifest.Manifest) (bool, error) {
		had := m.PinID
		id = cmp.Or(had, vfs.UniqueName()[:8])
		m.PinID = id
		return had == "", nil
	})
	if err != nil {
		return err
	}
	// A copy of the store has the same id, and must not take the original's pin.
	host, _ := os.Hostname()
	pin := manifest.Pin{Store: host + ":" + s.dir}
	pin.Name = fmt.Sprintf("%s-%.4x", id, blake3.Sum256([]byte(pin.Store)))

	var lost bool
	err = p.retry(ctx, func() error {
		there, err := those(addresses, p.theirs.view.Has)
		if lost = len(there) < len(addresses); lost || err != nil {
			return err
		}
		return p.setPin(ctx, pin, addresses, widen)
	})
	if err != nil || lost {
		return cmp.Or(err, ErrRemoteMoved)
	}
	return s.amend(ctx, func(_ *writer, m *manifest.Manifest) (bool, error) {
		was := m.PinnedAt
		m.PinnedAt = p.url
		return was != p.url, nil
	})
}

func (p *Peer) setPin(ctx context.Context, pin manifest.Pin, addresses []chunks.Address, widen bool) error {
	snap, m := p.alone(), p.manifest.Next()
	if i := slices.IndexFunc(m.Pins, func(old manifest.Pin) bool { return old.Name == pin.Name }); i >= 0 {
		if widen {
			pin.Root = m.Pins[i].Root
		}
		m.Pins = slices.Delete(m.Pins, i, i+1)
	}
	err := snap.imagine(ctx, func(tx *Tx) (err error) {
		if old := pin.Root; len(addresses) > 0 {
			if pin.Root, err = putPin(ctx, tx, addresses); err == nil && !old.IsZero() && old != pin.Root {
				pin.Root, err = tx.Put(ctx, chunks.Chunk{Refs: []chunks.Ref{{Address: old}, {Address: pin.Root}}, Payload: []byte(pinBranch)})
			}
		}
		return err
	})
	if err != nil {
		return err
	} else if !pin.Root.IsZero() {
		m.Pins = append(m.Pins, pin)
		slices.SortFunc(m.Pins, func(a, b manifest.Pin) int { return strings.Compare(a.Name, b.Name) })
	}
	if slices.Equal(m.Pins, p.manifest.Pins) {
		return nil
	} else if _, err := p.upload(ctx, snap, []chunks.Address{pin.Root}, m, nil); err != nil {
		return err
	}
	return p.change(ctx, m)
}

// hasPin reports whether the remote has a pin of the store of m, or of a copy of it.
func (p *Peer) hasPin(m *manifest.Manifest) bool {
	return slices.ContainsFunc(p.manifest.Pins, func(pin manifest.Pin) bool { return strings.HasPrefix(pin.Name, m.PinID+"-") })
}

// lacksPin reports whether the store of m has offloaded, and has no pin on the remote that it
// can count on. Another remote may have taken the place of the one that it pinned.
func (p *Peer) lacksPin(m *manifest.Manifest) bool {
	return (!m.Lazy || m.PinID != "") && (m.PinnedAt != p.url || !p.hasPin(m))
}

// repin pins what an offloaded store needs of the remote, unless its pin is there.
func (p *Peer) repin(ctx context.Context, m *manifest.Manifest) error {
	if !p.lacksPin(m) {
		return nil
	}
	needed, err := p.needed(ctx)
	if err != nil {
		return err
	}
	return p.pin(ctx, needed, true)
}

// needed returns the remote's chunks from which on the store reads there.
func (p *Peer) needed(ctx context.Context) ([]chunks.Address, error) {
	snap, err := p.store.Snapshot()
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	needed, err := snap.frontier(ctx, snap.roots.Committed, snap.roots.Working)
	if err != nil {
		return nil, err
	}
	return those(needed, p.theirs.view.Has)
}

// frontier returns the chunks that are not on the local disk, and that some roots lead to through
// chunks that are.
func (s *Snapshot) frontier(ctx context.Context, roots ...chunks.Address) ([]chunks.Address, error) {
	return frontierOf(ctx, &s.view, roots, func(view.Place) bool { return true })
}

// frontierOf is frontier for the local chunks that stay.
func frontierOf(ctx context.Context, v *view.View, roots []chunks.Address, stays func(view.Place) bool) (frontier []chunks.Address, _ error) {
	seen := map[chunks.Address]bool{}
	_, err := view.NewMarking(v).Reach(ctx, &view.Graph{View: v}, roots, func(a chunks.Address) (bool, error) {
		p, ok, err := v.FindLocal(a)
		if ok = ok && stays(p); !ok && !seen[a] {
			frontier, seen[a] = append(frontier, a), true
		}
		return !ok, err
	})
	return frontier, err
}
