package format

import (
	"encoding/hex"
	"fmt"
	"strings"

	"ovc.example/ovc/internal/hashtree"
)

// Digest is a SHA-256 value.
type Digest = hashtree.Hash

const digestPrefix = "sha256:"

// DigestString is how digests are shown and typed.
func DigestString(digest Digest) string { return digestPrefix + hex.EncodeToString(digest[:]) }

// ParsePin reads a digest that a user typed, with or without its prefix. The
// empty string pins nothing and gives nil.
func ParsePin(text string) (*Digest, error) {
	if text == "" {
		return nil, nil
	}
	raw, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), digestPrefix))
	if err != nil || len(raw) != len(Digest{}) {
		return nil, fmt.Errorf("%q is not a digest; give %s and 64 hex digits, as ovc inspect prints them", text, digestPrefix)
	}
	return (*Digest)(raw), nil
}

// CheckPin returns an ErrDamaged unless an overlay's digest is the one that a user typed, if any.
func CheckPin(text string, digest Digest) error {
	pin, err := ParsePin(text)
	if pin != nil && *pin != digest {
		return mismatch(fmt.Sprintf("its digest is %s, not the %s that was asked for; check the address and the digest", DigestString(digest), DigestString(*pin)))
	}
	return err
}
