package view

import (
	"fmt"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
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
	v := View{Hints: new(Hints)}
	var searches int
	var all []chunks.Address
	for n := range 20 {
		c, list := chunks.Chunk{Payload: fmt.Append(nil, "hint", n)}, &countedList{searches: &searches}
		list.Add(record.Of(c.Address(), c))
		v.Sources, all = append(v.Sources, &Source{Source: list, Dead: bitset.New(1)}), append(all, c.Address())
	}
	findAll := func(sources []*Source) (found int) {
		searches = 0
		for _, a := range all {
			if ok, _ := (&View{Sources: sources, Hints: v.Hints}).Has(a); ok {
				found++
			}
		}
		return found
	}
	findAll(v.Sources)
	if found := findAll(v.Sources); found != 20 || searches != 0 {
		t.Errorf("the second time it found %d in %d searches", found, searches)
	}
	v.Sources[5].Dead.Add(0)
	if found := findAll(v.Sources); found != 19 {
		t.Errorf("with one dead, it found %d", found)
	}
	if found := findAll(v.Sources[10:]); found != 10 {
		t.Errorf("in half of the files, it found %d", found)
	}
}
