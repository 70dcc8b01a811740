package repo_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gcgen/gcgen/repo"
)

func TestPositionsAgreeWithASortedList(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 2))
	model := map[string]string{}
	randomKey := func() string { return fmt.Sprintf("%05d%s", random.IntN(6000), noise(0, 100)) }
	compare := func(m *repo.Map) {
		keys := slices.Sorted(maps.Keys(model))
		for range 20 {
			position := random.IntN(len(keys) + 1)
			e, ok, err := m.At(int64(position))
			must(t, err)
			wantKey := append(keys, "")[position]
			if ok != (wantKey != "") || string(e.Key) != wantKey || string(e.Value) != model[wantKey] {
				t.Fatalf("at %d of %d is %.5q, %v", position, len(keys), e.Key, ok)
			}
			key := randomKey()
			want, _ := slices.BinarySearch(keys, key)
			if rank, err := m.Rank([]byte(key)); rank != int64(want) || err != nil {
				t.Fatalf("the rank of %.5q is %d, not %d: %v", key, rank, want, err)
			}
		}
		if rank, err := m.Rank([]byte{0xff}); rank != int64(len(keys)) || err != nil {
			t.Fatalf("%d of %d keys are below the end: %v", rank, len(keys), err)
		}
		if _, ok, err := m.At(int64(len(keys))); ok || err != nil {
			t.Fatalf("there is an entry past the end: %v", err)
		}
		if _, _, err := m.At(-1); err == nil {
			t.Fatal("a negative position is no error")
		}
	}
	for round, edits := range []int{0, 3, 3000, 1, 200, 40} {
		must(t, f.Update(ctx, "main", onMap(func(m *repo.Map) error {
			for range edits {
				key := randomKey()
				if random.IntN(3) == 0 {
					delete(model, key)
					must(t, m.Delete([]byte(key)))
				} else {
					model[key] = fmt.Sprint(round)
					must(t, m.Put([]byte(key), []byte(model[key])))
				}
			}
			compare(m)
			return nil
		})))
		must(t, f.View(ctx, "main", onMap(func(m *repo.Map) error {
			compare(m)
			return nil
		})))
	}
}

func TestAPositionIsStaleOnlyIfItsAnswerCouldChange(t *testing.T) {
	at := func(position int64) func(*repo.Map) error {
		return func(m *repo.Map) error {
			_, _, err := m.At(position)
			return err
		}
	}
	rank := func(m *repo.Map) error { return second(m.Rank([]byte("d"))) }
	for i, c := range []struct {
		read  func(*repo.Map) error
		other string
		want  error
	}{
		{rank, "b=new", nil}, {rank, "d=new", nil}, {rank, "e=new", nil}, {rank, "a=new", repo.ErrStale}, {rank, "b", repo.ErrStale},
		{at(1), "b=new", nil}, {at(1), "e=new", nil}, {at(1), "d=new", repo.ErrStale}, {at(1), "c=new", repo.ErrStale},
		{at(2), "b=new", nil}, {at(2), "e=new", repo.ErrStale},
	} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			f := newFixture(t)
			f.commit("main", "b=1", "d=1")
			tx, err := f.Begin(ctx, "main")
			must(t, err)
			must(t, onMap(c.read)(tx.WorkingSet()))
			f.put("main", c.other)
			expectIs(t, tx.Save(ctx), c.want)
		})
	}
}

func TestThePositionFurthestOutIsNoError(t *testing.T) {
	f := newFixture(t)
	f.commit("main", "a=1")
	must(t, f.Update(ctx, "main", onMap(func(m *repo.Map) error {
		must(t, m.Delete([]byte("a")))
		_, ok, err := m.At(math.MaxInt64)
		if ok {
			t.Error("there is an entry")
		}
		return err
	})))
}
