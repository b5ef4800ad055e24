// Package locator is a fixed-size table from a hash of some content to where
// that content may be. What it gives are candidates, which callers compare.
package locator

import (
	"math/bits"
	"runtime"
)

// Table takes eight bytes a slot. Its content depends only on the order of Puts.
// Gets may run concurrently with each other.
type Table struct {
	slots []uint64 // a tag above an address; 0 is empty
	// addressMask covers the bits of a slot that hold the address.
	addressMask uint64
	// Hashes whose low 16 bits exceed keep are left out, which thins the table evenly.
	keep uint64
}

const (
	maxProbes = 32
	// A table is filled to three quarters.
	loadNumerator, loadDenominator = 3, 4
)

// New returns a table for about the given number of entries with addresses
// below limit. If they need more than maxSlots, it keeps a sample of them.
func New(entries, limit, maxSlots int64) *Table {
	wanted := entries*loadDenominator/loadNumerator + 1
	t := &Table{
		addressMask: 1<<bits.Len64(uint64(limit)) - 1,
		keep:        uint64(0xffff * min(wanted, maxSlots) / wanted),
	}
	t.allocate(min(wanted, maxSlots) + maxProbes)
	return t
}

// Keeps reports whether the table would take hash.
func (t *Table) Keeps(hash uint64) bool { return hash&0xffff <= t.keep }

// probes returns the slots in which hash may lie, and its tag.
func (t *Table) probes(hash uint64) ([]uint64, uint64) {
	first, _ := bits.Mul64(hash, uint64(len(t.slots)-maxProbes))
	return t.slots[first:][:maxProbes], (hash*0x9e3779b97f4a7c15 | 1<<63) &^ t.addressMask
}

// Put records address for hash, unless the table has one for it or has no room.
func (t *Table) Put(hash uint64, address int64) {
	if !t.Keeps(hash) {
		return
	}
	slots, tag := t.probes(hash)
	for i, slot := range slots {
		if slot == 0 {
			slots[i] = tag | uint64(address)
		}
		if slot == 0 || slot&^t.addressMask == tag {
			break
		}
	}
	runtime.KeepAlive(t)
}

// Get returns the address that was put first for hash, or rarely another one.
func (t *Table) Get(hash uint64) (address int64, ok bool) {
	if !t.Keeps(hash) {
		return 0, false
	}
	slots, tag := t.probes(hash)
	for _, slot := range slots {
		if address, ok = int64(slot&t.addressMask), slot&^t.addressMask == tag; ok || slot == 0 {
			break
		}
	}
	runtime.KeepAlive(t)
	return address, ok
}

// Touch loads the first slot of hash. A loop of Touches ahead of a batch of Puts
// or Gets lets their cache misses overlap; the caller must use the result.
func (t *Table) Touch(hash uint64) uint64 {
	first, _ := bits.Mul64(hash, uint64(len(t.slots)-maxProbes))
	slot := t.slots[first]
	runtime.KeepAlive(t)
	return slot
}
