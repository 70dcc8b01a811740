package tuple_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/tuple"
)

// The scores of one player, best first.
func Example() {
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()

	check(r.Update(context.Background(), "main", func(ws *repo.WorkingSet) error {
		scores, err := ws.Map("scores")
		check(err)
		for score, player := range map[int]string{9: "ann", -3: "ann", 250: "ann", 70: "anna"} {
			key, err := tuple.Append(nil, player, tuple.Desc(score))
			check(err)
			check(scores.Put(key, nil))
		}

		prefix, err := tuple.Append(nil, "ann")
		check(err)
		for key, err := range scores.Keys(prolly.Prefix(prefix)) {
			check(err)
			values, err := tuple.Decode(key)
			check(err)
			fmt.Println(values...)
		}
		return nil
	}))
	// Output:
	// ann 250
	// ann 9
	// ann -3
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
