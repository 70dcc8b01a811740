package store

import (
	"fmt"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/record"
)

type countedList struct {
	record.List
	searches *int
}

func (l *countedList) Find(a chunks.Address) (int, error) {
	*l.searches++
	return l.List.Find(a)
}

func TestHintsSpareSearchesAndClaimNothing(t *testing.T) {
	var v view
	var searches int
	var all []chunks.Address
	for n := range 20 {
		c, list := chunks.Chunk{Payload: fmt.Append(nil, "hint", n)}, &countedList{searches: &searches}
		list.Add(record.Of(c.Address(), c))
		v.sources, all = append(v.sources, &source{Source: list, dead: bitset.New(1)}), append(all, c.Address())
	}
	findAll := func(sources []*source) (found int) {
		searches = 0
		for _, a := range all {
			if ok, _ := (&view{sources: sources}).has(a); ok {
				found++
			}
		}
		return found
	}
	findAll(v.sources)
	if found := findAll(v.sources); found != 20 || searches != 0 {
		t.Errorf("the second time it found %d in %d searches", found, searches)
	}
	v.sources[5].dead.Add(0)
	if found := findAll(v.sources); found != 19 {
		t.Errorf("with one dead, it found %d", found)
	}
	if found := findAll(v.sources[10:]); found != 10 {
		t.Errorf("in half of the files, it found %d", found)
	}
}
