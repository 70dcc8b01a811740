package prolly_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A shelf is chunks in a map, which may be read in batches.
type shelf map[chunks.Address]chunks.Chunk

func (s shelf) Put(_ context.Context, c chunks.Chunk) (chunks.Address, error) {
	s[c.Address()] = chunks.Chunk{Refs: append([]chunks.Ref(nil), c.Refs...), Payload: append([]byte(nil), c.Payload...)}
	return c.Address(), nil
}

func (s shelf) Get(_ context.Context, a chunks.Address) (chunks.Chunk, error) {
	if c, ok := s[a]; ok {
		return c, nil
	}
	return chunks.Chunk{}, chunks.ErrNotFound
}

type batchShelf struct{ shelf }

func (s batchShelf) GetAll(ctx context.Context, all []chunks.Chunk, addresses []chunks.Address) ([]chunks.Chunk, error) {
	for _, a := range addresses {
		c, err := s.Get(ctx, a)
		if err != nil {
			return all, err
		}
		all = append(all, c)
	}
	return all, nil
}

func TestScanThatReadsAheadYieldsTheSame(t *testing.T) {
	ctx, s := context.Background(), shelf{}
	editor, key := prolly.NewEditor(ctx, s, chunks.Address{}), func(n int) []byte { return fmt.Appendf(nil, "%0100d", n) }
	for n := range 6000 {
		_ = editor.Put(prolly.Entry{Key: key(n), Value: key(n)}) // Finish reports it.
	}
	m, err := editor.Finish()
	if err != nil {
		t.Fatal(err)
	}
	scan := func(reader chunks.Reader, r prolly.Range) (keys string, _ error) {
		var all []byte
		for e, err := range prolly.Open(reader, m.Address()).Scan(ctx, r) {
			if err != nil {
				return string(all), err
			}
			all = append(all, e.Key[96:]...)
		}
		return string(all), nil
	}
	compare := func() (failed int) {
		for _, r := range []prolly.Range{{}, {Reverse: true}, {Start: key(77), End: key(5001)}, {Start: key(900), End: key(4000), Reverse: true}} {
			want, wantErr := scan(s, r)
			if got, err := scan(batchShelf{s}, r); got != want || !errors.Is(err, wantErr) {
				t.Fatalf("reading ahead gives %d keys and %v, not %d and %v", len(got)/4, err, len(want)/4, wantErr)
			} else if err != nil {
				failed++
			}
		}
		return failed
	}
	failed := compare()
	// All that comes before a missing node is yielded, be that a leaf or not.
	for a, c := range maps.Clone(s) {
		if len(c.Refs) > 0 || a[0] < 16 {
			delete(s, a)
			failed += compare()
			s[a] = c
		}
	}
	if all, _ := scan(batchShelf{s}, prolly.Range{}); len(all) != 4*6000 || failed == 0 {
		t.Errorf("%d keys, and %d failures", len(all)/4, failed)
	}
}
