// Package fuzzcheck holds what the fuzz targets of the decoders share.
package fuzzcheck

import (
	"runtime"
	"testing"
)

// Allocation fails t if decode allocates more than input bytes could account for:
// an item in memory is larger than its stored form, but only by so much.
func Allocation(t *testing.T, input int, decode func()) {
	t.Helper()
	const perByte, fixed = 256, 1 << 20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	decode()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > uint64(fixed+perByte*input) {
		t.Fatalf("%d bytes of input made it allocate %d", input, allocated)
	}
}
