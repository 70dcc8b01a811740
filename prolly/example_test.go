package prolly_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// Two versions of a map, and what differs between them.
func Example() {
	ctx := context.Background()
	s, err := store.Open("", &store.Options{InMemory: true})
	check(err)
	defer s.Close()

	check(s.Update(ctx, func(tx *store.Tx) error {
		editor := prolly.NewEditor(ctx, tx, chunks.Address{})
		check(editor.Put(prolly.Entry{Key: []byte("apple"), Value: []byte("red")}))
		check(editor.Put(prolly.Entry{Key: []byte("pear"), Value: []byte("green")}))
		first, err := editor.Finish()
		check(err)

		editor = prolly.NewEditor(ctx, tx, first.Address())
		check(editor.Put(prolly.Entry{Key: []byte("pear"), Value: []byte("brown")}))
		second, err := editor.Finish()
		check(err)
		tx.SetRoots(store.Roots{Working: second.Address()})

		for change, err := range prolly.Diff(ctx, first, second) {
			check(err)
			fmt.Printf("%s: %s -> %s\n", change.Key, change.From.Value, change.To.Value)
		}
		return nil
	}))
	// Output: pear: green -> brown
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
