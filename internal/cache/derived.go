package cache

import (
	"crypto/sha256"
	"fmt"
)

// Key names data that was derived from the content with some digest.
type Key struct {
	// Kind says what was derived, and changes whenever its layout does.
	Kind string
	Of   Digest
	Part int
}

func (k Key) name() Digest { return sha256.Sum256(fmt.Appendf(nil, "%s %x %d", k.Kind, k.Of, k.Part)) }

// seal ends an entry, and ties its data to its key.
func (k Key) seal(data []byte) Digest {
	hash, name := sha256.New(), k.name()
	hash.Write(name[:])
	hash.Write(data)
	return Digest(hash.Sum(nil))
}

// HasDerived is Has for what PutDerived stored.
func (c *Cache) HasDerived(key Key) bool { return c.Has(key.name()) }

// GetDerived returns what PutDerived stored, unless that has been damaged.
func (c *Cache) GetDerived(key Key) (data []byte, ok bool) {
	blob, ok := c.get(key.name(), func(blob []byte) bool {
		end := len(blob) - sha256.Size
		return end >= 0 && key.seal(blob[:end]) == Digest(blob[end:])
	})
	if !ok {
		return nil, false
	}
	return blob[:len(blob)-sha256.Size], true
}

// PutDerived stores data if it can. A key must always get the same data.
func (c *Cache) PutDerived(key Key, data []byte) {
	if c != nil {
		seal := key.seal(data)
		c.Put(key.name(), append(data[:len(data):len(data)], seal[:]...))
	}
}
