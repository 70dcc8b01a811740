package vfs

// A Watch cannot tell anything on Windows, where a file that is held open cannot be replaced.
type Watch struct{}

// NewWatch returns nil.
func NewWatch(FS, string, string) *Watch { return nil }

// Unchanged reports false.
func (*Watch) Unchanged() bool { return false }

// Close does nothing.
func (*Watch) Close() {}
