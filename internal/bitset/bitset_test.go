package bitset

import (
	"slices"
	"testing"
)

func TestEverySmallSetAcrossAWordBoundary(t *testing.T) {
	const first, n = 58, 70
	for bits := range 1 << (n - first) {
		s := New(n)
		for i := first; i < n; i++ {
			if bits>>(i-first)&1 == 1 {
				s.Add(i)
			}
		}
		back, err := Decode(s.Encode(), n)
		if err != nil || !slices.Equal(slices.Collect(back.All()), slices.Collect(s.All())) {
			t.Fatalf("%x comes back as %x: %v", s, back, err)
		}
		if rest := s.Complement(n); rest.Count()+s.Count() != n || rest.Union(s).Count() != n {
			t.Fatalf("the complement of %x is %x", s, rest)
		}
		if _, err := Decode(s.Encode(), n-1); (err != nil) != s.Has(n-1) {
			t.Fatalf("%x in a shorter file gives %v", s, err)
		}
	}
}
