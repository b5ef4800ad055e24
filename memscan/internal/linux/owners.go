package linux

import (
	"strings"
	"unicode"

	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/phys"
)

const (
	maxName       = 255
	maxObjectSize = 1 << 22
)

type ownerKey struct {
	class   census.Class
	address uint64
}

// owner is what the pages of a slab cache, a file or an anon_vma share.
type owner struct {
	name       string
	objectSize int
}

// Detail describes the 4 KiB at a file offset. It is a hint for ordering and
// reports, and empty where something cannot be read.
func (k *Kernel) Detail(off int64) census.Detail {
	m := k.memmap
	class := k.Census.At(off)
	if class == census.PageArray {
		return census.Detail{ObjectSize: int(m.page.size)}
	}
	if class != census.Slab && class != census.PageCache && class != census.Anonymous {
		return census.Detail{}
	}
	head, headPFN, err := m.headOf(m.pfnAt(off))
	if err != nil {
		return census.Detail{}
	}
	address := k.space.Layout.Address(off)
	key, position := ownerKey{class, head.mapping &^ 3}, head.index<<m.shift+address-headPFN<<m.shift
	if class == census.Slab {
		c := k.space.Cursor()
		key.address, position = c.U64(m.addressOf(headPFN)+k.slabCacheAt), address
	}
	o := k.ownerOf(key)
	return census.Detail{Owner: key.address, Index: position / phys.PageSize, Name: o.name, ObjectSize: o.objectSize}
}

// slabCacheOffset is where the struct page of a slab points to its cache.
func (k *Kernel) slabCacheOffset(info *coreInfo) uint64 {
	switch {
	case k.fields.has(slabCache):
		return k.fields.at(slabCache)
	case info.since(6, 2):
		return k.memmap.page.lru
	}
	return k.memmap.page.mapping
}

func (k *Kernel) ownerOf(key ownerKey) owner {
	if known, ok := k.owners.Load(key); ok {
		o, _ := known.(owner)
		return o
	}
	var o owner
	f, c := k.fields, k.space.Cursor()
	switch {
	case key.class == census.Slab && f.has(cacheName, cacheSize):
		o.name = c.String(c.U64(key.address+f.at(cacheName)), maxName)
		if size := c.U32(key.address + f.at(cacheSize)); size <= maxObjectSize {
			o.objectSize = int(size)
		}
	case key.class == census.PageCache && f.has(mappingHost, inodeAliases, dentryAlias, dentryName):
		inode := c.U64(key.address + f.at(mappingHost))
		dentry := c.U64(inode+f.at(inodeAliases)) - f.at(dentryAlias)
		o.name = c.String(c.U64(dentry+f.at(dentryName)), maxName)
	case key.class == census.Anonymous && f.has(anonTree, chainNode, chainArea, areaMM, mmOwner, taskName):
		chain := c.U64(key.address+f.at(anonTree)) - f.at(chainNode)
		mm := c.U64(c.U64(chain+f.at(chainArea)) + f.at(areaMM))
		o.name = c.String(c.U64(mm+f.at(mmOwner))+f.at(taskName), int(min(f[taskName].Length, maxName)))
	}
	if c.Err != nil {
		o = owner{}
	}
	o.name = printable(o.name)
	k.owners.Store(key, o)
	return o
}

// printable makes a guest's string safe to show on a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
