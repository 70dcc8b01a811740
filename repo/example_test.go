package repo_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// A versioned key-value store.
func Example() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()

	for _, city := range []string{"London", "Paris"} {
		check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
			homes, err := ws.Map("homes")
			check(err)
			return homes.Put([]byte("owl"), []byte(city))
		}))
		_, err := r.Commit(ctx, "main", "Move to "+city)
		check(err)
	}
	for _, revision := range []string{"main~1", "main"} {
		check(r.ViewAt(ctx, revision, func(ws *repo.WorkingSet) error {
			homes, err := ws.Map("homes")
			check(err)
			city, _, err := homes.Get([]byte("owl"))
			fmt.Printf("%s: %s\n", revision, city)
			return err
		}))
	}
	// Output:
	// main~1: London
	// main: Paris
}

// A ledger that keeps the data of its last two commits. Collections in the
// background apply the stored retention as the store grows; here one is run by hand.
func Example_rollingLedger() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()
	check(r.Configure(ctx, func(c *repo.Config) { c.Retention.KeepLast = 2 }))

	for block := range 4 {
		check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
			balances, err := ws.Map("balances")
			check(err)
			return balances.Put([]byte("treasury"), fmt.Append(nil, 100*block))
		}))
		_, err := r.Commit(ctx, "main", fmt.Sprint("Block ", block))
		check(err)
	}
	_, err = r.GC(ctx, store.GCOptions{Oldgen: true})
	check(err)

	for c, err := range r.Log(ctx, "main") {
		check(err)
		fmt.Printf("%s, expired: %v\n", c.Message, c.Expired)
	}
	// Output:
	// Block 3, expired: false
	// Block 2, expired: false
	// Block 1, expired: true
	// Block 0, expired: true
	// Create the repository, expired: true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
