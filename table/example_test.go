package table_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// Import a file, change a cell, look rows up by an index, and export.
func Example() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()

	file := strings.NewReader("id;item;shelf\n10;tea;A\n2;rice;B\n")
	_, err = table.Import(ctx, r, "main", "stock", file, table.ImportOptions{Indexes: []string{"shelf"}})
	check(err)

	check(r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		stock, err := table.Open(ws, "stock")
		check(err)
		check(stock.Set(map[string]string{"id": "2", "shelf": "A"}))
		for row, err := range stock.Lookup("shelf", "A") {
			check(err)
			fmt.Println(row)
		}
		return stock.Export(os.Stdout, table.CSV)
	}))
	// Output:
	// [2 rice A]
	// [10 tea A]
	// id,item,shelf
	// 2,rice,A
	// 10,tea,A
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
