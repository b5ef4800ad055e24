package linux

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/phys"
)

const (
	extSuperAt = 1024
	extMagicAt = 0x38
	extUUIDAt  = 0x68
	extMagic   = 0xef53
)

// classicBuffer is struct buffer_head for kernels without BTF. It has not
// changed since Linux 2.6, and a wrong layout would match no buffer.
var classicBuffer = fields{
	bufferNext: {Offset: 8}, bufferPage: {Offset: 16}, bufferBlock: {Offset: 24},
	bufferSize: {Offset: 32}, bufferUsers: {Offset: 96},
}

// Device is the guest's cache of a block device.
type Device struct {
	ram   *phys.RAM
	shift uint
	pages map[uint64]int64 // file offsets, by index in the device
}

// ExtDevice finds the cache of the device from which the kernel has mounted the
// ext filesystem with this UUID.
func (k *Kernel) ExtDevice(uuid [16]byte) (*Device, error) {
	mapping, err := k.extMapping(uuid)
	if err != nil {
		return nil, err
	}
	d, err := k.deviceOf(mapping)
	if err != nil {
		return nil, err
	}
	return d, k.space.RAM.Err()
}

// extMapping returns the address_space that holds the mounted superblock.
func (k *Kernel) extMapping(uuid [16]byte) (uint64, error) {
	m := k.memmap
	mappings := make(map[uint64]bool)
	var last uint64
	err := m.each(context.Background(), func(pfn uint64, p page) {
		if p.index != 0 || p.flags&m.page.privateFlag == 0 || p.isTail() || m.page.classOf(p) != census.PageCache {
			return
		}
		if k.holdsExtSuper(pfn, uuid) && k.pinsSuper(pfn, p.private) {
			mappings[p.mapping], last = true, p.mapping
		}
	})
	switch {
	case err != nil:
		return 0, err
	case len(mappings) == 0:
		return 0, errors.New("the guest's kernel has no filesystem with this UUID mounted")
	case len(mappings) > 1:
		return 0, fmt.Errorf("the guest has %d filesystems with this UUID mounted", len(mappings))
	}
	return last, nil
}

func (k *Kernel) holdsExtSuper(pfn uint64, uuid [16]byte) bool {
	var super [extUUIDAt + len(uuid)]byte
	off, ok := k.memmap.offsetOf(pfn, 1)
	return ok && k.space.RAM.Read(super[:], off+extSuperAt) == nil &&
		binary.LittleEndian.Uint16(super[extMagicAt:]) == extMagic && [16]byte(super[extUUIDAt:]) == uuid
}

// pinsSuper reports whether a page's ring of buffers has one that is in use and
// maps the superblock to its own place on the device. A mount holds that buffer
// for as long as it lasts. In a file with a copy of the filesystem the buffers
// map other blocks, and in a device that was merely read they are not in use.
func (k *Kernel) pinsSuper(pfn, first uint64) bool {
	const minBlock = 512
	f := k.fields
	if !f.has(bufferNext, bufferPage, bufferBlock, bufferSize, bufferUsers) {
		f = classicBuffer
	}
	c := k.space.Cursor()
	buffer := first
	for range extSuperAt/minBlock + 1 {
		size := c.U64(buffer + f.at(bufferSize))
		if size < minBlock || c.U64(buffer+f.at(bufferPage)) != k.memmap.addressOf(pfn) {
			return false
		}
		if c.U64(buffer+f.at(bufferBlock)) == extSuperAt/size {
			return int32(c.U32(buffer+f.at(bufferUsers))) > 0 && c.Err == nil
		}
		buffer = c.U64(buffer + f.at(bufferNext))
	}
	return false
}

// deviceOf collects every page that names mapping as its own. The kernel sets
// that pointer before a page enters the cache and clears it after the page has
// left. Flags, counts and lists say less: a cached page may be off the LRU, and
// its reference count is 0 while reclaim or migration has frozen it.
func (k *Kernel) deviceOf(mapping uint64) (*Device, error) {
	m := k.memmap
	d := &Device{ram: k.space.RAM, shift: m.shift, pages: make(map[uint64]int64)}
	heads := make(map[uint64]uint64) // index, by the address of a struct page
	var failed error
	err := m.each(context.Background(), func(pfn uint64, p page) {
		index := p.index
		switch {
		case failed != nil:
			return
		case p.isTail():
			first, ok := heads[p.head-1]
			if !ok {
				return
			}
			index = first + (m.addressOf(pfn)-(p.head-1))/m.page.size
		case p.mapping == mapping && !m.page.isSlab(p):
			heads[m.addressOf(pfn)] = index
		default:
			return
		}
		if off, ok := m.offsetOf(pfn, 1); ok {
			failed = d.add(index, off)
		} else {
			failed = errors.New("part of the guest's cache of the device is outside the memory image")
		}
	})
	return d, errors.Join(err, failed)
}

// add records a page. Migration gives two pages one index, and puts the new one
// in the cache before it is filled, so they count only once they are equal.
func (d *Device) add(index uint64, off int64) error {
	other, twice := d.pages[index]
	d.pages[index] = off
	if !twice {
		return nil
	}
	a, b := make([]byte, 1<<d.shift), make([]byte, 1<<d.shift)
	if err := errors.Join(d.ram.ReadBulk(a, off), d.ram.ReadBulk(b, other)); err != nil {
		return err
	}
	if !bytes.Equal(a, b) {
		return errors.New("the guest stopped while moving a cached page of the device")
	}
	return nil
}

// Read fills p, which lies within one page, with the cached bytes at an offset
// of the device. Bytes that are cached and cannot be read come back as 0xff,
// which in a bitmap means in use.
func (d *Device) Read(p []byte, off int64) (cached bool) {
	page, ok := d.pages[uint64(off)>>d.shift]
	if !ok {
		return false
	}
	within := off & (1<<d.shift - 1)
	if within+int64(len(p)) > 1<<d.shift || d.ram.ReadBulk(p, page+within) != nil {
		for i := range p {
			p[i] = 0xff
		}
	}
	return true
}
