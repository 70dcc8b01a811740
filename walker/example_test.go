package walker_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/walker"
)

type graph map[chunks.Address]chunks.Chunk

func (g graph) add(name string, children ...chunks.Address) chunks.Address {
	c := chunks.Chunk{Payload: []byte(name)}
	for _, child := range children {
		c.Refs = append(c.Refs, chunks.Ref{Address: child})
	}
	g[c.Address()] = c
	return c.Address()
}

func (g graph) AppendRefs(_ context.Context, refs []chunks.Address, a chunks.Address) ([]chunks.Address, error) {
	fmt.Printf("%s\n", g[a].Payload)
	for _, ref := range g[a].Refs {
		refs = append(refs, ref.Address)
	}
	return refs, nil
}

// The walk stops at the old subtree, and visits the shared chunk once.
func Example() {
	g := graph{}
	old, shared := g.add("old", g.add("older")), g.add("shared")
	root := g.add("root", g.add("left", shared), old, g.add("right", shared))

	done := map[chunks.Address]bool{old: true}
	enter := func(a chunks.Address) (bool, error) {
		first := !done[a]
		done[a] = true
		return first, nil
	}
	if err := walker.New(g, enter).Walk(context.Background(), root); err != nil {
		log.Fatal(err)
	}
	// Output:
	// root
	// left
	// shared
	// right
}
