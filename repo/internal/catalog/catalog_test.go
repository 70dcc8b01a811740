package catalog

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fixture"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// withABC returns a catalog whose map "m" has the keys a, b and c.
func withABC(t *testing.T) (memory, chunks.Address) {
	mem := memory{}
	c := mem.open(t, chunks.Address{})
	for _, key := range []string{"a", "b", "c"} {
		put(t, lookup(t, c, "m"), key, "old")
	}
	return mem, flush(t, c)
}

// checkEntries fails unless Scan, Get and Count all agree on these entries of the map "m".
func checkEntries(t *testing.T, c *Catalog, want ...string) {
	t.Helper()
	m := lookup(t, c, "m")
	var got []string
	for e, err := range m.Scan(prolly.Range{}, true) {
		fixture.Must(t, err)
		got = append(got, fmt.Sprintf("%s=%s", e.Key, e.Value))
		if same, _, err := m.Get(e.Key); !slices.Equal(same.Value, e.Value) {
			t.Errorf("Get(%s) = %q, %v, want %q", e.Key, same.Value, err, e.Value)
		}
	}
	count, err := m.Count()
	fixture.Must(t, err)
	if !slices.Equal(got, want) || int(count) != len(want) {
		t.Errorf("the map has %v and counts %d, want %v", got, count, want)
	}
}

func TestEditsShowBeforeAndAfterAFlush(t *testing.T) {
	mem, root := withABC(t)
	c := mem.open(t, root)
	m := lookup(t, c, "m")
	put(t, m, "a", "new")
	put(t, m, "d", "new")
	fixture.Must(t, m.Delete([]byte("b")))
	fixture.Must(t, m.Delete([]byte("absent")))
	checkEntries(t, c, "a=new", "c=old", "d=new")
	checkEntries(t, mem.open(t, flush(t, c)), "a=new", "c=old", "d=new")
}

func TestDropTakesAnObjectWithItsParts(t *testing.T) {
	mem, root := withABC(t)
	c := mem.open(t, root)
	_, err := c.Define("t", Table, []byte("meta"), []string{"index"})
	fixture.Must(t, err)
	put(t, lookup(t, c, PartName("t", "index")), "key", "value")

	c = mem.open(t, flush(t, c))
	if names, err := c.Names(Table); !slices.Equal(names, []string{"t"}) {
		t.Errorf("the tables are %v, %v", names, err)
	}
	if names, err := Changed(mem.open(t, root), c); !slices.Equal(names, []string{"t"}) {
		t.Errorf("the changed objects are %v, %v", names, err)
	}
	dropped := lookup(t, c, "t")
	fixture.Must(t, c.Drop("t"))
	if dropped.Delete([]byte("key")) == nil {
		t.Error("a dropped table can be changed")
	}
	if flush(t, c) != root {
		t.Error("something is left of the table")
	}
}

func TestRollbackTakesBackAllSinceItsSavepoint(t *testing.T) {
	mem, root := withABC(t)
	c := mem.open(t, root)
	put(t, lookup(t, c, "m"), "a", "kept")
	mark := c.Savepoint()
	put(t, lookup(t, c, "m"), "a", "undone")
	put(t, lookup(t, c, "m"), "d", "undone")
	flush(t, c)
	later := c.Savepoint()
	fixture.Must(t, c.Drop("m"))

	fixture.Must(t, c.RollbackTo(mark))
	checkEntries(t, c, "a=kept", "b=old", "c=old")
	if c.RollbackTo(later) == nil {
		t.Error("a later savepoint has outlasted the rollback")
	}
}

func TestViewsAndClosedCatalogsRefuseWrites(t *testing.T) {
	mem, root := withABC(t)
	c := Open(Config{Ctx: t.Context(), Reader: mem}, root)
	m := lookup(t, c, "m")
	if err := m.Delete([]byte("a")); !errors.Is(err, store.ErrReadOnly) {
		t.Errorf("got %v, want ErrReadOnly", err)
	}
	c.Close()
	if err := m.Delete([]byte("a")); !errors.Is(err, store.ErrClosed) {
		t.Errorf("got %v, want ErrClosed", err)
	}
}

func TestTransactionIsStaleOnlyIfWhatItTouchedHasChanged(t *testing.T) {
	mem, root := withABC(t)
	other := mem.open(t, root)
	put(t, lookup(t, other, "m"), "bb", "theirs")
	present := flush(t, other)

	get := func(key string) func(*Map) error {
		return func(m *Map) error {
			_, _, err := m.Get([]byte(key))
			return err
		}
	}
	scanTo := func(last string) func(*Map) error {
		return func(m *Map) error {
			for e, err := range m.Scan(prolly.Range{}, true) {
				if err != nil || string(e.Key) == last {
					return err
				}
			}
			return nil
		}
	}
	count := func(m *Map) error {
		_, err := m.Count()
		return err
	}
	for _, c := range []struct {
		name  string
		do    func(*Map) error
		stale bool
	}{
		{"get of another key", get("b"), false},
		{"get of the key", get("bb"), true},
		{"scan that stops before it", scanTo("b"), false},
		{"scan past it", scanTo("c"), true},
		{"count", count, true},
		{"write of the key", func(m *Map) error { return m.Delete([]byte("bb")) }, true},
	} {
		ours := mem.open(t, root)
		put(t, lookup(t, ours, "m"), "a", "ours")
		fixture.Must(t, c.do(lookup(t, ours, "m")))
		stale, err := ours.Validate(t.Context(), mem, present)
		fixture.Must(t, err)
		if (stale != nil) != c.stale {
			t.Errorf("%s: got %+v", c.name, stale)
		}
		if !c.stale {
			both, err := ours.ApplyTo(t.Context(), mem, present, nil)
			fixture.Must(t, err)
			checkEntries(t, mem.open(t, both.Address()), "a=ours", "b=old", "bb=theirs", "c=old")
		}
	}
}
