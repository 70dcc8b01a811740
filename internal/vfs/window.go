package vfs

import (
	"runtime/debug"
)

// A Window shows the first bytes of a file as any process last wrote them, without a system call.
type Window []byte

// Shows reports whether the file begins with want. The nil Window shows nothing.
func (w Window) Shows(want []byte) (ok bool) {
	// Reading faults if someone has cut the file to nothing.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()
	return w != nil && string(w) == string(want)
}
