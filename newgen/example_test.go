package newgen_test

import (
	"fmt"
	"log"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/journal"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/newgen"
)

// Sealing leaves a young table file and an empty journal.
func Example() {
	folder, m := newgen.Folder(vfs.NewMem(), "/"), &manifest.Manifest{}
	if err := vfs.MkdirAll(folder.FS, folder.Path("")); err != nil {
		log.Fatal(err)
	}
	c := chunks.Chunk{Payload: []byte("young")}
	if err := newgen.Seal(folder, m, &journal.View{}, []record.Record{record.Of(c.Address(), c)}); err != nil {
		log.Fatal(err)
	}
	g, faults := newgen.Open(folder, m, newgen.Gen{})
	defer g.Close()
	fmt.Println(g.Tables[0].Len(), g.Journal.View().Len(), faults)
	// Output: 1 0 []
}
