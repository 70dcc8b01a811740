package catalog

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fixture"
	"github.com/gcgen/gcgen/prolly"
)

// A hotReader gets entries through one Hot, each time in a new catalog.
type hotReader struct {
	counter
	hot Hot
}

func newHotReader() *hotReader { return &hotReader{counter: counter{memory: memory{}}} }

// get returns the entry of a key in the map at root, and whether that took no read.
func (r *hotReader) get(t *testing.T, root chunks.Address, key []byte) (_ prolly.Entry, held bool) {
	r.reads = nil
	c := Open(Config{Ctx: t.Context(), Reader: &r.counter, Hot: &r.hot}, chunks.Address{})
	defer c.Close()
	m := lookup(t, c, "m")
	m.Root = root
	e, _, err := m.Get(key)
	fixture.Must(t, err)
	return e, len(r.reads) == 0
}

func TestEntryIsHeldAfterARepeatUnlessItIsLargeOrAbsent(t *testing.T) {
	largest := strings.Repeat("v", maxHot-len(key(0)))
	for _, c := range []struct {
		name, stored, want string
		key                []byte
		held               []bool
	}{
		{"small", "v", "v", key(0), []bool{false, false, true, true}},
		{"at the limit", largest, largest, key(0), []bool{false, false, true}},
		{"past the limit", largest + "v", largest + "v", key(0), []bool{false, false, false}},
		{"absent", "v", "", key(1), []bool{false, false, false}},
	} {
		r := newHotReader()
		root := r.tree(t, 1, c.stored)
		for i, want := range c.held {
			if e, held := r.get(t, root, c.key); held != want || string(e.Value) != c.want {
				t.Errorf("%s, get %d: %d bytes, held: %t, want %d, %t", c.name, i+1, len(e.Value), held, len(c.want), want)
			}
		}
	}
}

func TestHeldEntryKeepsItsLink(t *testing.T) {
	r := newHotReader()
	link := r.tree(t, 1, "linked")
	editor := prolly.NewEditor(t.Context(), r.memory, chunks.Address{})
	fixture.Must(t, editor.Put(prolly.Entry{Key: key(0), Link: link}))
	tree, err := editor.Finish()
	fixture.Must(t, err)
	for i := range 3 {
		if e, _ := r.get(t, tree.Address(), key(0)); e.Link != link {
			t.Errorf("get %d has the link %s, want %s", i+1, e.Link, link)
		}
	}
}

func TestHeldEntryIsNotServedForAnotherRoot(t *testing.T) {
	r := newHotReader()
	first := r.tree(t, 1, "first")
	// Roots that begin alike share a slot.
	second := first
	second[len(second)-1]++
	r.memory[second] = r.memory[r.tree(t, 1, "second")]
	for range 3 {
		r.get(t, first, key(0))
	}
	if e, _ := r.get(t, second, key(0)); string(e.Value) != "second" {
		t.Errorf("got %q from the second map", e.Value)
	}
}

func TestHeldEntryIsNotServedForAnotherKey(t *testing.T) {
	const count = hotSlots + 1 // Some must share a slot.
	r := newHotReader()
	root := r.tree(t, count, "value")
	for n := range count {
		k := key(n)
		for range 2 {
			if e, _ := r.get(t, root, k); !bytes.Equal(e.Key, k) {
				t.Fatalf("got the entry of %s for %s", e.Key, k)
			}
		}
	}
}

// edit returns the map at root with some keys set to a value, or deleted if that is empty.
func (r *hotReader) edit(t *testing.T, root chunks.Address, value string, keys ...[]byte) chunks.Address {
	c := Open(Config{Ctx: t.Context(), Reader: r.memory, Writer: r.memory, Hot: &r.hot, Memory: 1 << 20}, chunks.Address{})
	defer c.Close()
	m := lookup(t, c, "m")
	m.Root = root
	for _, key := range keys {
		if value == "" {
			fixture.Must(t, m.Delete(key))
		} else {
			fixture.Must(t, m.Put(prolly.Entry{Key: key, Value: []byte(value)}))
		}
	}
	edited, err := m.Flush()
	fixture.Must(t, err)
	return edited.Address()
}

func TestHeldEntryOutlastsAnEditOfAnotherKey(t *testing.T) {
	r := newHotReader()
	root := r.tree(t, 1, "v")
	r.get(t, root, key(0))
	r.get(t, root, key(0))
	v := r.hot.version(&root)
	other := 1
	for v.hash(key(other))%hotSlots == v.hash(key(0))%hotSlots {
		other++
	}
	if e, held := r.get(t, r.edit(t, root, "w", key(other)), key(0)); !held || string(e.Value) != "v" {
		t.Errorf("the value is %q, and held: %t", e.Value, held)
	}
}

// Versions fork and come back, and old ones are read among the new.
func TestHeldEntriesAgreeWithTheirMaps(t *testing.T) {
	r := newHotReader()
	random := rand.New(rand.NewPCG(1, 2))
	roots := []chunks.Address{r.tree(t, 6, "v")}
	recent := func() chunks.Address { return roots[max(len(roots)-1-random.IntN(3)*random.IntN(3), 0)] }
	hits := 0
	for range 20_000 {
		root, k := recent(), key(random.IntN(6))
		if random.IntN(20) == 0 {
			roots = append(roots, r.edit(t, root, []string{"", "v", "w"}[random.IntN(3)], k))
			continue
		}
		want, _, err := prolly.Open(r.memory, root).Get(t.Context(), k)
		fixture.Must(t, err)
		got, held := r.get(t, root, k)
		if !bytes.Equal(got.Value, want.Value) {
			t.Fatalf("the value is %q, not %q", got.Value, want.Value)
		}
		if held {
			hits++
		}
	}
	if hits < 1000 {
		t.Errorf("only %d gets were held", hits)
	}
}
