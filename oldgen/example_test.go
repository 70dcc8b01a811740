package oldgen_test

import (
	"fmt"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/oldgen"
)

// Small files are merged, and the large one is left alone.
func Example() {
	var g oldgen.Gen
	for _, size := range []int64{5000, 100, 30, 40} {
		g.Tables = append(g.Tables, &tableset.Table{Listed: manifest.Table{Size: size}})
	}
	merge, due := g.Merge(1 << 20)
	fmt.Println(due, len(merge.Tables), merge.Size)
	// Output: true 3 170
}
