package chunks_test

import (
	"fmt"

	"github.com/gcgen/gcgen/chunks"
)

// An address covers the payload, the references, and whether each can expire.
// These are the same on every platform and in every release.
func Example() {
	leaf := chunks.Chunk{Payload: []byte("leaf")}
	strong := chunks.Chunk{Refs: []chunks.Ref{{Address: leaf.Address()}}}
	expirable := chunks.Chunk{Refs: []chunks.Ref{{Address: leaf.Address(), Expirable: true}}}
	fmt.Println(leaf.Address())
	fmt.Println(strong.Address())
	fmt.Println(expirable.Address())
	// Output:
	// 11ace59c1c3db0a0832fe0173cc971334eb520c1e76dd3e31c5659243c3fd717
	// 3f8fd5f2569b6fcedd23baf47c17b2281d3d026694148f23c8de5343113a49ac
	// eeae5863f8b980c616ad2a92fe2b80a76b5c147b60e540435923b2f757ba494a
}
