package repo

import (
	"slices"
	"testing"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
)

func FuzzCommit(f *testing.F) {
	seed := Commit{Message: "A message", Time: time.Unix(1e9, 0), order: 2e18}
	f.Add(seed.encode().Payload, uint8(3))
	f.Fuzz(func(t *testing.T, payload []byte, refs uint8) {
		chunk := chunks.Chunk{Payload: payload}
		for i := range refs {
			chunk.Refs = append(chunk.Refs, chunks.Ref{Address: chunks.Address{1, i}, Expirable: i == 0})
		}
		var c Commit
		var err error
		fuzzcheck.Allocation(t, chunk.Size(), func() { c, err = decodeCommit(chunks.Address{}, chunk) })
		if err != nil {
			return
		}
		again, err := decodeCommit(c.ID, c.encode())
		sameLinks := again.Data == c.Data && slices.Equal(again.Parents, c.Parents)
		if err != nil || again.Message != c.Message || again.order != c.order || !sameLinks {
			t.Fatalf("%+v comes back as %+v: %v", c, again, err)
		}
	})
}
