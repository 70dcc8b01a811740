package integration

import (
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"testing"
)

// These make the tests as long as a soak.
var (
	crashes = flag.Int("crashes", 2, "random crashes at each step of a sweep")
	stride  = flag.Int("stride", 7, "a sweep tries one in so many faults of each kind")
	seeds   = flag.Int("seeds", 4, "runs of the model")
	seed    = flag.Uint64("seed", 1, "the seed of the model's first run")
	kills   = flag.Int("kills", 20, "processes to kill")
	commits = flag.Int("commits", 5_000, "commits in the long line")
	rows    = flag.Int("rows", 200_000, "rows in the garbage benchmarks")

	rounds     = flag.Int("rounds", 40, "rounds in which devices sync")
	remoteRows = flag.Int("remote-rows", 60_000, "rows in the test of S3 traffic")
	pushes     = flag.Int("pushes", 60, "pushes of one row to one remote")
	weed       = flag.String("weed", "", "a SeaweedFS binary to start, in place of the S3 server in this process")

	days  = flag.Int("days", 200, "days in a lifetime")
	daily = flag.Int("daily", 20, "commits on each of them")
	chart = flag.String("chart", "", "an SVG file to draw the lifetime in")

	freezing = flag.Bool("freeze", false, "write the frozen store of a new format")

	role = flag.String("role", "", "act as one of the processes that get killed")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *role != "" {
		fmt.Println("error", act(*role, flag.Arg(0)))
		os.Exit(1)
	}
	if testing.Short() {
		*seeds, *kills = min(*seeds, 2), min(*kills, 10)
		*rounds = min(*rounds, 20)
	}
	// The tests open thousands of tiny stores, and would spend a quarter of their time in Go's collector.
	// The benchmarks measure memory, and so keep its usual pace.
	if flag.Lookup("test.bench").Value.String() == "" {
		debug.SetGCPercent(400)
		debug.SetMemoryLimit(1 << 30)
	}
	stop, err := startS3(*weed)
	if err != nil {
		fmt.Println("the S3 server:", err)
		os.Exit(1)
	}
	defer stop()
	m.Run()
}
