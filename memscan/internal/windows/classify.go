package windows

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/phys"
)

// Kernel is a Windows kernel whose PFN database was found.
type Kernel struct {
	Census *census.Census
}

// Detail describes the page at a file offset.
func (k *Kernel) Detail(off int64) census.Detail {
	if k.Census.At(off) == census.PageArray {
		return census.Detail{ObjectSize: entrySize}
	}
	return census.Detail{}
}

func (d *database) classify(ctx context.Context) (*Kernel, error) {
	ram, layout := d.space.RAM, d.space.Layout
	k := &Kernel{Census: census.New(ram.Size(), pageShift)}
	classes := k.Census.Pages(0, layout.Size)
	zeros := zeroTest{ram: ram}
	for i := range classes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		off := int64(i) << pageShift
		e := d.entry(layout.Address(off) >> pageShift)
		classes[i] = d.classOf(e)
		// An entry that is not what it seems most likely reads as list 0.
		if classes[i] == census.Free && e.list == listZeroed && !zeros.holds(off) {
			classes[i] = census.Unknown
		}
	}
	for at := uint64(0); at < layout.End()>>pageShift*entrySize; at += phys.PageSize {
		if off, _, err := d.space.Locate(d.base+at, phys.PageSize); err == nil {
			census.Fill(k.Census.Pages(off, phys.PageSize), census.PageArray)
		}
	}
	return k, nil
}

// classOf tells pages in use apart by where their page table entry lies.
func (d *database) classOf(e entry) census.Class {
	switch {
	case e.blank || e.list == listBad:
		return census.Unknown
	case e.list <= listFree && e.references == 0:
		return census.Free
	case e.list <= listFree:
		return census.Unknown
	case e.pte < kernelHalf:
		return census.Kernel
	case e.pte-d.tables >= tablesSize: // a prototype entry, which belongs to a section
		return census.PageCache
	case e.pte-d.pteOf(d.tables) < tablesSize/tableEntries:
		return census.PageTable
	case e.pte-d.tables < tablesSize/2:
		return census.Anonymous
	}
	return census.Kernel
}

// zeroTest checks pages in rising order. It reads ahead, and reads no hole.
type zeroTest struct {
	ram    *phys.RAM
	data   image.Range // the next run that is not a hole
	loaded image.Range // what buf holds
	buf    [32 * phys.PageSize]byte
}

func (z *zeroTest) holds(off int64) bool {
	if off >= z.data.End {
		data, err := z.ram.NextData(off)
		if err != nil {
			return false
		}
		z.data = data
	}
	if off < z.data.Start {
		return true
	}
	if off >= z.loaded.End {
		next := image.Range{Start: off, End: min(off+int64(len(z.buf)), z.data.End)}
		if z.ram.ReadBulk(z.buf[:next.Len()], off) != nil {
			return false
		}
		z.loaded = next
	}
	return [phys.PageSize]byte(z.buf[off-z.loaded.Start:]) == [phys.PageSize]byte{}
}
