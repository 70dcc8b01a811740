package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/wire"
	"github.com/gcgen/gcgen/internal/testing/fuzzcheck"
)

func TestNamesCannotLeaveTheirFolder(t *testing.T) {
	for _, m := range []Manifest{{Journal: "../0123456789abcdef.journal"}, {Oldgen: []Table{{Name: "/etc/passwd", Size: 1}}}} {
		if _, err := Decode(m.Encode()); !errors.Is(err, chunks.ErrDamaged) {
			t.Errorf("%+v gives %v", m, err)
		}
	}
}

func FuzzManifest(f *testing.F) {
	seed := (&Manifest{Generation: 7, Journal: "0123456789abcdef.journal", Oldgen: []Table{{Name: "0123456789abcdef.table", Size: 9, Dead: []byte{1, 2}}}}).Encode()
	f.Add(seed[:len(seed)-trailerSize])
	f.Fuzz(func(t *testing.T, body []byte) {
		var m *Manifest
		var err error
		fuzzcheck.Allocation(t, len(body), func() {
			m, err = Decode(fmt.Appendf(bytes.Clone(body), trailerFormat, wire.Checksum(0, body)))
		})
		if err != nil {
			return
		}
		if again, err := Decode(m.Encode()); err != nil || !bytes.Equal(again.Encode(), m.Encode()) {
			t.Fatalf("%+v comes back as %+v: %v", m, again, err)
		}
	})
}
