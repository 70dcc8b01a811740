package blob_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/gcgen/gcgen/blob"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

// A file is committed under its name, and read from the middle.
func Example() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()

	_, err = r.Apply(ctx, "main", repo.CommitOptions{Message: "Add a poem"}, func(ws *repo.WorkingSet) error {
		files, err := ws.Map("files")
		check(err)
		address, err := blob.Write(ctx, ws.Chunks(), strings.NewReader("so much depends upon"))
		check(err)
		return files.PutEntry(prolly.Entry{Key: []byte("poem.txt"), Link: address})
	})
	check(err)

	check(r.View(ctx, "main", func(ws *repo.WorkingSet) error {
		files, err := ws.Map("files")
		check(err)
		entry, _, err := files.GetEntry([]byte("poem.txt"))
		check(err)
		reader, err := blob.Open(ctx, ws.Chunks(), entry.Link)
		check(err)
		_, err = reader.Seek(8, io.SeekStart)
		check(err)
		rest, err := io.ReadAll(reader)
		fmt.Printf("%d bytes, ending in %q\n", reader.Size(), rest)
		return err
	}))
	// Output: 20 bytes, ending in "depends upon"
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
