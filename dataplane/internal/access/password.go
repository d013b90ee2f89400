// Package access holds what both ends of the client port know of passwords and TLS.
package access

import (
	"crypto/sha256"
	"crypto/subtle"
)

// Passwords are those that open a port. With none, it is open to all.
type Passwords [][sha256.Size]byte

// NewPasswords leaves out the empty ones.
func NewPasswords(texts ...string) (p Passwords) {
	for _, text := range texts {
		if text != "" {
			p = append(p, sha256.Sum256([]byte(text)))
		}
	}
	return p
}

// Accept compares digests, so that its time tells neither a password's bytes nor its length.
func (p Passwords) Accept(attempt []byte) bool {
	digest, matches := sha256.Sum256(attempt), 0
	for i := range p {
		matches |= subtle.ConstantTimeCompare(p[i][:], digest[:])
	}
	return matches == 1 || len(p) == 0
}
