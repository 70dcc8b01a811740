package integration

import (
	"flag"
	"fmt"
	"os"
	"testing"
)

// These make the tests as long as a soak.
var (
	crashes = flag.Int("crashes", 2, "random crashes at each step of a sweep")
	seeds   = flag.Int("seeds", 12, "runs of the model")
	seed    = flag.Uint64("seed", 1, "the seed of the model's first run")
	kills   = flag.Int("kills", 40, "processes to kill")
	commits = flag.Int("commits", 20_000, "commits in the long line")
	rows    = flag.Int("rows", 200_000, "rows in the garbage benchmarks")

	role = flag.String("role", "", "act as one of the processes that get killed")
)

func TestMain(m *testing.M) {
	if flag.Parse(); *role == "" {
		os.Exit(m.Run())
	}
	fmt.Println("error", act(*role, flag.Arg(0)))
	os.Exit(1)
}
