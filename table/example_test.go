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

// Rows by key and by index, and the history of one.
func ExampleTable_Scan() {
	ctx := context.Background()
	r, err := repo.Open("", &repo.Options{InMemory: true})
	check(err)
	defer r.Close()
	_, err = r.Apply(ctx, "main", repo.CommitOptions{Message: "Stock up"}, func(ws *repo.WorkingSet) error {
		stock, err := table.Create(ws, "stock", table.Schema{
			Columns: []string{"shelf", "slot", "price"}, Key: []string{"shelf", "slot"}, Indexes: []string{"price"},
		})
		check(err)
		for _, row := range [][]string{{"A", "2", "30"}, {"A", "10", "5"}, {"B", "1", "12"}} {
			check(stock.Put(row))
		}
		for row, err := range stock.Scan(table.Range{Prefix: []string{"A"}, Reverse: true}) {
			fmt.Println(row, err)
		}
		for row, err := range stock.ScanIndex("price", table.Range{Start: []string{"10"}, End: []string{"30"}}) {
			fmt.Println(row, err)
		}
		return nil
	})
	check(err)
	for v, err := range table.History(ctx, r, "main", "stock", "B", "1") {
		fmt.Println(v.Commit.Message, v.To.Cells, err)
	}
	// Output:
	// [A 10 5] <nil>
	// [A 2 30] <nil>
	// [B 1 12] <nil>
	// Stock up [B 1 12] <nil>
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
