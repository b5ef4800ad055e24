package cache

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	// blockSize is the unit of accounting, as it is of most filesystems.
	blockSize = 4096

	temporaryPrefix = "put-"
	// staleAge is when a temporary file is taken to be a dead process's.
	staleAge = time.Hour
)

func blocks(size int64) int64 { return max(1, (size+blockSize-1)/blockSize) }

// lowWater is how many blocks an eviction leaves. The gap below the limit spreads
// the cost of listing the cache over many Puts.
func (c *Cache) lowWater() int64 { return c.limit / blockSize * 7 / 8 }

// tallyPath names a file with one byte for each block in use. Appending is
// atomic, so processes keep a common count without a lock. Each eviction
// corrects it from what is really there.
func (c *Cache) tallyPath() string { return filepath.Join(c.root, "tally") }

func (c *Cache) temporaryDir() string { return filepath.Join(c.root, "tmp") }

// tally is 0 when it cannot be read.
func (c *Cache) tally() int64 {
	info, err := os.Stat(c.tallyPath())
	if err != nil {
		return 0
	}
	return info.Size()
}

// charge counts a new blob, and evicts if the cache is full or the count is lost.
func (c *Cache) charge(size int64) {
	lost := c.tally() == 0
	file, err := os.OpenFile(c.tallyPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err == nil {
		_, err = file.Write(make([]byte, blocks(size)))
		err = errors.Join(err, file.Close())
	}
	lost = lost || err != nil
	if !lost && c.tally() <= c.limit/blockSize {
		return
	}
	c.evicting.Lock()
	defer c.evicting.Unlock()
	if lost || c.tally() > c.limit/blockSize {
		c.evict()
	}
}

// evict removes the least recently used blobs. Processes that evict at the same
// time choose the same ones.
func (c *Cache) evict() {
	c.sweepTemporary()
	before := c.tally()
	entries, used := c.list()
	slices.SortFunc(entries, func(a, b entry) int { return a.used.Compare(b.used) })
	for _, e := range entries {
		if used <= c.lowWater() {
			break
		}
		if err := os.Remove(e.path); err == nil || errors.Is(err, fs.ErrNotExist) {
			used -= e.blocks
		}
	}
	// A count that has fallen was corrected by another process, from a later listing.
	if added := c.tally() - before; added >= 0 {
		_ = os.Truncate(c.tallyPath(), used+added) // If it stays high, the next Put tries again.
	}
}

type entry struct {
	path   string
	blocks int64
	used   time.Time
}

// list leaves out whatever is not named as a blob is, so that it is never removed.
func (c *Cache) list() (entries []entry, total int64) {
	for _, folder := range readDir(c.root) {
		if !folder.IsDir() {
			continue
		}
		for _, file := range readDir(filepath.Join(c.root, folder.Name())) {
			digest, err := hex.DecodeString(file.Name())
			if err != nil || len(digest) != len(Digest{}) || !strings.HasPrefix(file.Name(), folder.Name()) {
				continue
			}
			e := entry{path: c.path(Digest(digest)), blocks: blocks(file.Size()), used: file.ModTime()}
			entries, total = append(entries, e), total+e.blocks
		}
	}
	return entries, total
}

func (c *Cache) sweepTemporary() {
	for _, file := range readDir(c.temporaryDir()) {
		if strings.HasPrefix(file.Name(), temporaryPrefix) && time.Since(file.ModTime()) > staleAge {
			_ = os.Remove(filepath.Join(c.temporaryDir(), file.Name())) // The next sweep tries again.
		}
	}
}

// readDir returns what it can, since others change the folder meanwhile.
func readDir(dir string) (files []fs.FileInfo) {
	names, _ := os.ReadDir(dir)
	for _, name := range names {
		if info, err := name.Info(); err == nil {
			files = append(files, info)
		}
	}
	return files
}
