package memscan

import (
	"errors"

	"ovc.example/ovc/image"
	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/linux"
)

// Class is what a page is used for.
type Class string

// The classes of pages.
const (
	Free        Class = "free"
	PageCache   Class = "page cache"
	Anonymous   Class = "anonymous"
	Slab        Class = "slab"
	PageTable   Class = "page table"
	PageArray   Class = "struct page array"
	OtherKernel Class = "other kernel"
	Unknown     Class = "unknown"
)

var classes = [census.Count]Class{
	census.Unknown: Unknown, census.Free: Free, census.PageCache: PageCache, census.Anonymous: Anonymous,
	census.Slab: Slab, census.PageTable: PageTable, census.PageArray: PageArray, census.Kernel: OtherKernel,
}

// Memory is what Scan learned. Its methods are safe for concurrent use.
type Memory struct {
	// Kernel is such as "Linux 6.1.0-59-cloud-amd64 x86-64", or empty.
	Kernel string `json:"kernel,omitempty"`

	// Free holds the file offsets that are proven free, sorted and merged. A
	// kernel may check that its free pages are still zero or poisoned, so a page
	// of one repeated byte must be kept. Any other may be replaced with zeros.
	// Only Free permits that: a page of class Free need not be in it.
	Free []image.Range `json:"-"`

	// Kept says why nothing, or not all that is free, is in Free. Else it is empty.
	Kept string `json:"kept,omitempty"`

	// Bytes is the size of each class that occurs. They add up to the image's size.
	Bytes map[Class]int64 `json:"bytes"`

	census *census.Census
	detail func(off int64) census.Detail
	linux  *linux.Kernel
}

// Page describes 4 KiB of memory. All but Class are hints, and may be empty.
type Page struct {
	Class Class

	// Owner is equal for the pages of one slab cache, file or anonymous mapping.
	Owner uint64

	// Index orders the pages of an owner. In a file it counts 4 KiB from the start.
	Index uint64

	// Name is that of the slab cache, the file (without its folder) or the process.
	Name string

	// ObjectSize is the stride of a slab's objects or of the struct page array.
	ObjectSize int
}

// Page describes the page that holds a file offset. It is fastest when offsets rise.
func (m *Memory) Page(off int64) Page {
	if m.detail == nil {
		return Page{Class: Unknown}
	}
	var d census.Detail
	_ = guard(func() error { d = m.detail(off); return nil }) // The hints then stay empty.
	return Page{Class: classes[m.census.At(off)], Owner: d.Owner, Index: d.Index, Name: d.Name, ObjectSize: d.ObjectSize}
}

// ExtDevice finds the guest's cache of the block device from which it has
// mounted the ext filesystem with this UUID. It fails unless exactly one such
// mount is certain.
//
// read fills p, which lies within one 4 KiB page, with the cached bytes at byte
// offset off of the device, or returns false if they are not cached. Should ram
// fail to give cached bytes, they are all 0xff: in a bitmap that means in use.
func (m *Memory) ExtDevice(uuid [16]byte) (read func(p []byte, off int64) (cached bool), err error) {
	if m.linux == nil {
		return nil, errors.New("no running Linux kernel could be read in the guest's memory")
	}
	var device *linux.Device
	if err := guard(func() (err error) { device, err = m.linux.ExtDevice(uuid); return err }); err != nil {
		return nil, err
	}
	return device.Read, nil
}

// count fills Bytes. What the census does not cover is unknown.
func (m *Memory) count(size int64) {
	m.Bytes = make(map[Class]int64)
	for class, n := range m.census.Bytes() {
		if n > 0 && census.Class(class) != census.Unknown {
			m.Bytes[classes[class]] = n
			size -= n
		}
	}
	if size > 0 {
		m.Bytes[Unknown] = size
	}
}
