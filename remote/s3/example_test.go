package s3_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/gcgen/gcgen/remote/s3"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// Push to a bucket, and clone from it lazily.
func Example() {
	defer serveS3()() // A real program has its AWS settings from its environment.
	ctx := context.Background()
	options := repo.Options{InMemory: true, Store: store.Options{Dial: s3.Dial}}
	r, err := repo.Open("", &options)
	check(err)
	defer r.Close()
	check(r.CreateTag(ctx, "v0", "main"))
	_, err = r.Push(ctx, "s3://bucket/ledger", repo.PushOptions{})
	check(err)

	clone, err := repo.Clone(ctx, "s3://bucket/ledger", "", repo.CloneOptions{Open: options, Lazy: true})
	check(err)
	defer clone.Close()
	c, err := clone.Resolve(ctx, "v0")
	check(err)
	fmt.Println(c.Message)
	// Output: Create the repository
}

// serveS3 points the SDK at a server in this process, and at nothing else.
func serveS3() (stop func()) {
	server := httptest.NewServer(gofakes3.New(s3mem.New(), gofakes3.WithAutoBucket(true)).Server())
	os.Clearenv()
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": server.URL, "AWS_ACCESS_KEY_ID": "example", "AWS_SECRET_ACCESS_KEY": "example",
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		check(os.Setenv(name, value))
	}
	return server.Close
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
