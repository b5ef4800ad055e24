// Package cache keeps blobs on disk under the SHA-256 of their content.
//
// Any number of processes may share a cache, and they take no locks. A cache is
// only ever a help: whatever goes wrong with it shows as a miss, never as an
// error or as wrong bytes. For the same reason nothing is synced to disk.
package cache

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// DefaultLimit is the size of a cache for which the user has given none.
	DefaultLimit = 4 << 30

	// maxBlob bounds what a damaged entry can make Get allocate.
	maxBlob = 128 << 20
)

// Digest is the SHA-256 of a blob.
type Digest = [sha256.Size]byte

// Cache is safe for concurrent use. A nil Cache holds nothing and keeps nothing.
type Cache struct {
	root  string
	limit int64

	firstPut sync.Once
	evicting sync.Mutex
}

// DefaultDir is $OVC_CACHE, or else ovc in the user's cache folder. It is empty
// when there is neither.
func DefaultDir() string {
	if dir := os.Getenv("OVC_CACHE"); dir != "" {
		return dir
	}
	dir, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "ovc")
}

// Open returns the cache in dir, which may take up limit bytes; writers that race
// can pass that until the next eviction. It returns nil for no dir or no limit.
// The cache uses only the folder "blobs" in dir, and creates it at the first Put.
func Open(dir string, limit int64) *Cache {
	if dir == "" || limit <= 0 {
		return nil
	}
	return &Cache{root: filepath.Join(dir, "blobs"), limit: limit}
}

func (c *Cache) path(digest Digest) string {
	name := hex.EncodeToString(digest[:])
	return filepath.Join(c.root, name[:2], name)
}

// Has reports whether there is an entry, without reading it. Get may still miss.
func (c *Cache) Has(digest Digest) bool {
	_, ok := c.size(digest)
	return ok
}

func (c *Cache) size(digest Digest) (int64, bool) {
	if c == nil {
		return 0, false
	}
	info, err := os.Lstat(c.path(digest))
	if err != nil || !info.Mode().IsRegular() {
		return 0, false
	}
	return info.Size(), true
}

// Get returns the blob that has the digest. It removes an entry that does not.
func (c *Cache) Get(digest Digest) (blob []byte, ok bool) {
	return c.get(digest, func(blob []byte) bool { return sha256.Sum256(blob) == digest })
}

func (c *Cache) get(name Digest, whole func([]byte) bool) (blob []byte, ok bool) {
	size, ok := c.size(name)
	if !ok {
		return nil, false
	}
	path := c.path(name)
	file, err := os.Open(path)
	if err != nil {
		return nil, false
	}
	if size <= maxBlob {
		blob = make([]byte, size)
		_, err = io.ReadFull(file, blob)
	}
	if errors.Join(err, file.Close()) != nil || size > maxBlob || !whole(blob) {
		_ = os.Remove(path) // If it stays, it will miss again.
		return nil, false
	}
	touch(path)
	return blob, true
}

// Put stores a blob if it can. The caller vouches for the digest, having just
// checked it; a wrong one only wastes space, since Get checks it again.
func (c *Cache) Put(digest Digest, blob []byte) {
	size := int64(len(blob))
	if c == nil || size > maxBlob || blocks(size) > c.lowWater() {
		return
	}
	c.firstPut.Do(c.sweepTemporary)
	path := c.path(digest)
	if existing, ok := c.size(digest); ok && existing == size {
		touch(path)
	} else if c.write(path, blob) == nil {
		touch(path)
		c.charge(size)
	}
}

func (c *Cache) write(path string, blob []byte) error {
	for _, dir := range []string{c.temporaryDir(), filepath.Dir(path)} {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
	}
	file, err := os.CreateTemp(c.temporaryDir(), temporaryPrefix)
	if err != nil {
		return err
	}
	_, err = file.Write(blob)
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}

// touch records a use in the time of modification, since many filesystems keep
// no time of access.
func touch(path string) {
	_ = os.Chtimes(path, time.Time{}, time.Now()) // Only the order of eviction depends on it.
}
