package repo_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
	"github.com/gcgen/gcgen/tuple"
)

// collide has a transaction and another writer do the same.
func collide(t *testing.T, setup, write func(*repo.WorkingSet) error) *repo.StaleError {
	f := newFixture(t)
	must(t, f.Update(ctx, "main", setup))
	tx, err := f.Begin(ctx, "main")
	must(t, err)
	must(t, errors.Join(write(tx.WorkingSet()), f.Update(ctx, "main", write)))
	err = tx.Save(ctx)
	expectIs(t, err, repo.ErrStale)
	stale, _ := errors.AsType[*repo.StaleError](err)
	return stale
}

func TestAStaleErrorNamesItsKey(t *testing.T) {
	pair, err := tuple.Append(nil, "owl", 7)
	must(t, err)
	nothing := func(*repo.WorkingSet) error { return nil }
	for want, key := range map[string][]byte{`"Zoë"`: []byte("Zoë"), `("owl", 7)`: pair, `0x00ff01`: {0, 255, 1}, `""`: {}} {
		stale := collide(t, nothing, onMap(func(m *repo.Map) error { return m.Put(key, nil) }))
		named := stale.Map == "m" && stale.Key != nil && bytes.Equal(stale.Key, key)
		if !named || stale.Error() != "key "+want+` of map "m" has changed since the transaction began` {
			t.Errorf("got %#v", stale)
		}
	}
	for want, key := range map[string][]string{`("-12", "Oslo")`: {"a", "b"}, `("-12", ...)`: nil} {
		stale := collide(t, func(ws *repo.WorkingSet) error {
			return second(table.Create(ws, "t", table.Schema{Columns: []string{"a", "b"}, Key: key}))
		}, func(ws *repo.WorkingSet) error {
			rows, err := table.Open(ws, "t")
			must(t, err)
			return rows.Put([]string{"-12", "Oslo"})
		})
		if stale.Map != "t" || !strings.HasPrefix(stale.Error(), "key "+want+` of table "t"`) {
			t.Errorf("got %#v", stale)
		}
	}
}
