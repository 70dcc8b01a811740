package repo_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A versioned key-value store.
func Example() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true}) // or a folder, with Create
	check(err)
	defer r.Close()

	for _, city := range []string{"London", "Paris"} {
		_, err := r.Apply(ctx, "main", repo.CommitOptions{Message: "Move to " + city, Author: "owl"}, func(ws *repo.WorkingSet) error {
			homes, err := ws.Map("homes")
			check(err)
			return homes.Put([]byte("owl"), []byte(city))
		})
		check(err)
	}
	check(r.ViewAt(ctx, "main~1", func(ws *repo.WorkingSet) error {
		homes, err := ws.Map("homes")
		check(err)
		for e, err := range homes.Scan(prolly.Prefix([]byte("o"))) {
			check(err)
			fmt.Printf("%s: %s\n", e.Key, e.Value)
		}
		return nil
	}))
	// Output: owl: London
}

// A ledger that keeps the data of its last two commits. Collections in the
// background apply the stored retention as the store grows; here one is run by hand.
func Example_rollingLedger() {
	r := inMemory()
	defer r.Close()

	check(r.Configure(ctx, func(c *repo.Config) { c.Retention.KeepLast = 2 }))
	for block := range 4 {
		set(r, "main", "treasury", fmt.Sprint(100*block))
	}
	_, err := r.GC(ctx, store.GCOptions{Oldgen: true})
	check(err)

	for c, err := range r.Log(ctx, "main") {
		check(err)
		fmt.Printf("%s, expired: %v\n", c.Message, c.Expired)
	}
	// Output:
	// Set treasury to 300, expired: false
	// Set treasury to 200, expired: false
	// Set treasury to 100, expired: true
	// Set treasury to 0, expired: true
	// Create the repository, expired: true
}

// Edits can wait in the working set for a later commit.
func ExampleRepo_CommitWith() {
	r := inMemory()
	defer r.Close()
	check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error { return coins(ws).Put([]byte("owl"), []byte("10")) }))
	_, err := r.CommitWith(ctx, "main", repo.CommitOptions{Message: "Open", Time: time.Date(2020, 5, 1, 9, 0, 0, 0, time.UTC)})
	check(err)
	set(r, "main", "owl", "7")

	tx, err := r.BeginAt(ctx, "main@{2021-01-01}")
	check(err)
	defer tx.Close()
	fmt.Println(balance(tx.WorkingSet(), "owl"))
	// Output: 10
}

func ExampleRepo_Begin() {
	r := inMemory()
	defer r.Close()

	tx, err := r.Begin(ctx, "main")
	check(err)
	defer tx.Close()
	m, err := tx.WorkingSet().Map("coins")
	check(err)
	check(m.Put([]byte("owl"), []byte("10")))

	mark := tx.Savepoint()
	check(m.Put([]byte("fox"), []byte("99")))
	check(tx.RollbackTo(mark))

	_, err = tx.Commit(ctx, repo.CommitOptions{Message: "Pay the owl"})
	if errors.Is(err, repo.ErrStale) {
		fmt.Println("begin again")
	}
	check(err)
	fmt.Println(m.Count())
	// Output: 1 <nil>
}

func ExampleRepo_History() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "10")
	set(r, "main", "owl", "0")
	set(r, "main", "fox", "5")

	_, err := r.Revert(ctx, "main", "main~1", repo.MergeOptions{Message: "Undo"})
	check(err)
	for v, err := range r.History(ctx, "main", "coins", []byte("owl")) {
		check(err)
		fmt.Printf("%s: %s\n", v.Commit.Message, v.To.Value)
	}
	// Output:
	// Undo: 10
	// Set owl to 0: 0
	// Set owl to 10: 10
}

// Track follows anything that can be read from a working set.
func ExampleTrack() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "10")
	check(r.CreateBranch(ctx, "side", "main"))
	set(r, "side", "owl", "0")
	set(r, "side", "fox", "5")
	_, err := r.CherryPick(ctx, "main", "side", repo.MergeOptions{})
	check(err)

	accounts := func(ws *repo.WorkingSet) (int64, error) { return coins(ws).Count() }
	for v, err := range repo.Track(ctx, r, "main", func(a, b int64) bool { return a == b }, accounts) {
		check(err)
		fmt.Println(v.Commit.Message, v.From, v.To)
	}
	// Output:
	// Set fox to 5 1 2
	// Set owl to 10 0 1
}

// Each branch spends the owl's ten coins. No key is in conflict, but the sum is wrong.
func ExampleMergeOptions_check() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "10")
	check(r.CreateBranch(ctx, "draft", "main"))
	for branch, payee := range map[string]string{"main": "fox", "draft": "hare"} {
		set(r, branch, "owl", "0")
		set(r, branch, payee, "10")
	}

	_, err := r.Merge(ctx, "main", "draft", repo.MergeOptions{
		Check: func(base, _, _, merged *repo.WorkingSet) error {
			if total(merged) != total(base) {
				return errors.New("coins were spent twice")
			}
			return nil
		},
	})
	fmt.Println(err)
	// Output: coins were spent twice
}

// An entry keeps chunks of the caller's own alive.
func ExampleMap_PutEntry() {
	r := inMemory()
	defer r.Close()
	check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		address, err := ws.Chunks().Put(ws.Context(), chunks.Chunk{Payload: []byte("a receipt")})
		check(err)
		return coins(ws).PutEntry(prolly.Entry{Key: []byte("owl"), Link: address})
	}))
	_, err := r.GC(ctx, store.GCOptions{})
	check(err)
	check(r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		for key, err := range coins(ws).Keys(prolly.Range{}) {
			check(err)
			e, _, err := coins(ws).GetEntry(key)
			check(err)
			receipt, err := ws.Chunks().Get(ctx, e.Link)
			check(err)
			fmt.Printf("%s: %s\n", key, receipt.Payload)
		}
		return nil
	}))
	// Output: owl: a receipt
}

// A bulk load.
func ExampleMap_SetTree() {
	r := inMemory()
	defer r.Close()
	check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		m, err := ws.Map("squares")
		check(err)
		old, err := m.Tree()
		check(err)
		editor := prolly.NewEditor(ctx, ws.Chunks(), old.Address())
		for n := range 1000 {
			check(editor.Put(prolly.Entry{Key: fmt.Appendf(nil, "%04d", n), Value: fmt.Append(nil, n*n)}))
		}
		tree, err := editor.Finish()
		check(err)
		check(m.SetTree(tree))
		fmt.Println(m.Count())
		return nil
	}))
	// Output: 1000 <nil>
}

// A kind of map, with metadata and a part.
func ExampleWorkingSet_Define() {
	r := inMemory()
	defer r.Close()
	check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		edges, err := ws.Define("graph", "roads", []byte("directed"), "reverse")
		check(err)
		reverse, err := edges.Part("reverse")
		check(err)
		return errors.Join(edges.Put([]byte("Oslo>Bergen"), nil), reverse.Put([]byte("Bergen<Oslo"), nil))
	}))
	check(r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		names, err := ws.List("graph")
		check(err)
		edges, err := ws.Open("graph", names[0])
		fmt.Printf("%s is %s\n", names[0], edges.Meta())
		return err
	}))
	// Output: roads is directed
}

// A set that only grows merges without conflicts.
func ExampleRegisterMerge() {
	repo.RegisterMerge("set", func(m *repo.Merging) error {
		ours, err := m.Ours.Open("set", m.Name)
		check(err)
		theirs, err := m.Theirs.Open("set", m.Name)
		check(err)
		for key, err := range theirs.Keys(prolly.Range{}) {
			check(err)
			check(ours.Put(key, nil))
		}
		return nil
	})

	r := inMemory()
	defer r.Close()
	check(r.CreateBranch(ctx, "side", "main"))
	for i, branch := range []string{"side", "main", "main"} {
		if i == 2 {
			_, err := r.Merge(ctx, "main", "side", repo.MergeOptions{})
			check(err)
		}
		_, err := r.Apply(ctx, branch, repo.CommitOptions{}, func(ws *repo.WorkingSet) error {
			seen, err := ws.Define("set", "seen", nil)
			check(err)
			fmt.Println(seen.Count())
			return seen.Put(fmt.Append(nil, i), nil)
		})
		check(err)
	}
	// Output:
	// 0 <nil>
	// 0 <nil>
	// 2 <nil>
}

func ExampleScratch_MkdirTemp() {
	r := inMemory()
	defer r.Close()
	check(r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		dir, remove, err := ws.Scratch().MkdirTemp()
		check(err)
		defer remove()
		fmt.Printf("%d MiB, and then %q\n", ws.Scratch().Memory>>20, dir)
		return nil
	}))
	// Output: 64 MiB, and then ""
}

func inMemory() *repo.Repo {
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	return r
}

func coins(ws *repo.WorkingSet) *repo.Map {
	m, err := ws.Map("coins")
	check(err)
	return m
}

func set(r *repo.Repo, branch, key, value string) {
	_, err := r.Apply(ctx, branch, repo.CommitOptions{Message: "Set " + key + " to " + value}, func(ws *repo.WorkingSet) error {
		return coins(ws).Put([]byte(key), []byte(value))
	})
	check(err)
}

func balance(ws *repo.WorkingSet, account string) int {
	value, _, err := coins(ws).Get([]byte(account))
	check(err)
	n, _ := strconv.Atoi(string(value))
	return n
}

func total(ws *repo.WorkingSet) int {
	return balance(ws, "owl") + balance(ws, "fox") + balance(ws, "hare")
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
