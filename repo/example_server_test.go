package repo_test

import (
	"errors"
	"expvar"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

func ExampleRepo_Prove() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "10")

	var found []byte
	read := func(ws *repo.WorkingSet) error {
		m, err := ws.Map("coins")
		if err != nil {
			return err
		}
		found, _, err = m.Get([]byte("owl"))
		return err
	}

	// The server:
	head, err := r.Resolve(ctx, "main")
	check(err)
	proof, err := r.Prove(ctx, head.ID.String(), read)
	check(err)

	// The client, which has no store, and trusts only the address:
	check(repo.CheckProof(ctx, head.ID, proof, read))
	fmt.Printf("%s\n", found)

	err = repo.CheckProof(ctx, head.Parents[0], proof, read)
	fmt.Println(errors.Is(err, repo.ErrBadProof))
	// Output:
	// 10
	// true
}

// Every node that runs this gets the same addresses.
func Example_chain() {
	genesis := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	r, err := repo.Open("", &repo.Options{InMemory: true, CreateTime: genesis})
	check(err)
	defer r.Close()

	block := repo.CommitOptions{Message: "Block 1", Time: genesis.Add(time.Minute), AllowEmpty: true}
	id, err := r.Apply(ctx, "main", block, func(ws *repo.WorkingSet) error {
		return coins(ws).Put([]byte("owl"), []byte("10"))
	})
	check(err)
	c, err := r.Resolve(ctx, id.String())
	check(err)
	fmt.Println(c.ID.Short(), c.Data.Short())
	// Output: b7e09173fa39 3fac739a5d81
}

func ExampleRepo_Watch() {
	r := inMemory()
	defer r.Close()
	go set(r, "main", "owl", "10")

	var latest string
	for move, err := range r.Watch(ctx, "main") {
		check(err)
		latest = move.Commit.Message
		if latest == "Set owl to 10" {
			break
		}
	}
	fmt.Println(latest)
	// Output: Set owl to 10
}

func ExampleIfAt() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "10")

	seen, err := r.Branch(ctx, "main")
	check(err)
	set(r, "main", "fox", "5") // Another writer comes between.
	err = r.Reset(ctx, repo.IfAt("main", seen.Head), "main~1")
	fmt.Println(errors.Is(err, repo.ErrMoved))
	// Output: true
}

func ExampleMap_At() {
	r := inMemory()
	defer r.Close()
	for _, name := range []string{"owl", "fox", "hare", "yak"} {
		set(r, "main", name, "1")
	}
	check(r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		m := coins(ws)
		third, ok, err := m.At(2)
		if !ok {
			return err // The map has no more than two.
		}
		for key, err := range m.Keys(prolly.Range{Start: third.Key}) {
			check(err)
			fmt.Printf("%s\n", key)
		}
		fmt.Println(m.Rank([]byte("hare")))
		return nil
	}))
	// Output:
	// owl
	// yak
	// 1 <nil>
}

func ExampleCommitOptions_WithParents() {
	r := inMemory()
	defer r.Close()
	check(r.CreateBranch(ctx, "draft", "main"))
	set(r, "draft", "owl", "3")
	set(r, "main", "owl", "4")

	ours, err := r.Begin(ctx, "main")
	check(err)
	defer ours.Close()
	theirs, err := r.BeginAt(ctx, "draft")
	check(err)
	defer theirs.Close()
	bases, err := r.MergeBases(ctx, ours.Base().ID.String(), theirs.Base().ID.String())
	check(err)
	if len(bases) != 1 || bases[0].ID == theirs.Base().ID {
		return // This rule needs one base, and the draft may be merged already.
	}
	base, err := r.BeginAt(ctx, bases[0].ID.String())
	check(err)
	defer base.Close()

	for change, err := range coins(theirs.WorkingSet()).Diff(coins(base.WorkingSet())) {
		check(err)
		account := string(change.Key)
		gain := balance(theirs.WorkingSet(), account) - balance(base.WorkingSet(), account)
		check(coins(ours.WorkingSet()).Put(change.Key, fmt.Append(nil, balance(ours.WorkingSet(), account)+gain)))
	}
	_, err = ours.Commit(ctx, repo.CommitOptions{Message: "Add the draft"}.WithParents(theirs.Base().ID))
	check(err)

	report, err := r.Merge(ctx, "main", "draft", repo.MergeOptions{})
	fmt.Println(balance(ours.WorkingSet(), "owl"), report.UpToDate, err)
	// Output: 7 true <nil>
}

func ExampleStaleError() {
	r := inMemory()
	defer r.Close()
	tx, err := r.Begin(ctx, "main")
	check(err)
	defer tx.Close()
	check(coins(tx.WorkingSet()).Put([]byte("owl"), []byte("1")))
	set(r, "main", "owl", "2")

	if stale, ok := errors.AsType[*repo.StaleError](tx.Save(ctx)); ok {
		fmt.Printf("%s, %s: %v\n", stale.Map, stale.Key, stale)
	}
	// Output: coins, owl: key "owl" of map "coins" has changed since the transaction began
}

func ExampleRepo_Sync() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	r, err := repo.Open(dir, &repo.Options{Create: true, NoSync: true})
	check(err)
	before := r.Metrics().Syncs
	for n := range 100 {
		set(r, "main", "owl", fmt.Sprint(n))
	}
	check(r.Sync(ctx)) // From here on, a power loss takes none of them.
	fmt.Println(r.Metrics().Syncs - before)
	check(r.Close())
	// Output: 1
}

func ExampleRepo_Metrics() {
	r := inMemory()
	defer r.Close()

	if expvar.Get("gcgen") == nil { // A name can be published only once.
		expvar.Publish("gcgen", expvar.Func(func() any { return r.Metrics() }))
	}

	set(r, "main", "owl", "10")
	fmt.Println(strings.Contains(expvar.Get("gcgen").String(), `"transactions":2`), r.Metrics().Transactions)
	// Output: true 2
}
