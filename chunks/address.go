package chunks

import (
	"encoding/hex"
	"fmt"
)

// An Address names a chunk by the hash of its contents. The zero Address names
// no chunk; it stands for an empty root or an empty map.
type Address [32]byte

// ParseAddress reads the 64 hexadecimal digits that [Address.String] prints.
func ParseAddress(s string) (Address, error) {
	raw, err := hex.DecodeString(s)
	if err != nil || len(raw) != len(Address{}) {
		return Address{}, fmt.Errorf("%q is not an address of 64 hexadecimal digits", s)
	}
	return Address(raw), nil
}

// IsZero reports whether a is the zero Address.
func (a Address) IsZero() bool { return a == Address{} }

// String returns a as 64 hexadecimal digits.
func (a Address) String() string { return hex.EncodeToString(a[:]) }

// Short returns the first 12 digits of a, for display.
func (a Address) Short() string { return hex.EncodeToString(a[:6]) }

// MarshalText returns the digits of [Address.String].
func (a Address) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, a[:]), nil }

// UnmarshalText sets a as [ParseAddress] would.
func (a *Address) UnmarshalText(text []byte) error {
	parsed, err := ParseAddress(string(text))
	if err == nil {
		*a = parsed
	}
	return err
}
