package chunks

import "errors"

// Errors about chunks. They come wrapped with the address or file concerned:
// test for them with [errors.Is].
var (
	// ErrNotFound means that no chunk has the address.
	ErrNotFound = errors.New("not found")

	// ErrDamaged means that stored bytes fail their checksum or make no sense.
	ErrDamaged = errors.New("damaged")

	// ErrDangling means that a write refers to a chunk that is not stored.
	ErrDangling = errors.New("dangling reference")

	// ErrExpired means that retention has cut the reference to the data.
	ErrExpired = errors.New("expired")

	// ErrTooLarge means that a chunk, key, value or row is past its limit.
	ErrTooLarge = errors.New("too large")
)
