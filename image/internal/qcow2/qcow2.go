// Package qcow2 reads the guest content of qcow2 images, versions 2 and 3.
//
// It stands in for github.com/lima-vm/go-qcow2reader, which reports data as
// zeros over a backing file with smaller clusters, and opens whatever backing
// path an image names, loops included. This package opens no file at all: its
// caller decides what may back an image.
package qcow2

import "ovc.example/ovc/image/internal/layer"

// maxTables is for a whole chain, and each takes 16 bytes.
const maxTables = 2 << 20

// Chain holds the budget that an image shares with those that back it.
type Chain struct{ tables int }

// Image is the guest content of one qcow2 file. It is a Layer.
type Image struct {
	header
	file    *layer.File
	data    *layer.File // file, unless the clusters are in another
	backing layer.Layer // nil when there is none
	chain   *Chain
	tables  []table
}

// Open reads the header and the L1 table of file. If the image names a backing
// file or a data file, call SetBacking or SetDataFile before reading from it.
func (c *Chain) Open(file *layer.File) (*Image, error) {
	img := &Image{file: file, data: file, chain: c}
	if err := img.readHeader(); err != nil {
		return nil, err
	}
	if err := img.readL1(); err != nil {
		return nil, err
	}
	return img, nil
}

// Backing returns the name and the format that the image records for its
// backing file. Either may be empty.
func (img *Image) Backing() (name, format string) { return img.backingName, img.backingFormat }

// SetBacking supplies what shows through where the image holds nothing.
func (img *Image) SetBacking(backing layer.Layer) { img.backing = backing }

// DataFile returns the name of the file that holds the clusters, if that is another.
func (img *Image) DataFile() string { return img.dataName }

// SetDataFile supplies the file that DataFile names.
func (img *Image) SetDataFile(data *layer.File) { img.data = data }

// Size implements Layer.
func (img *Image) Size() int64 { return img.size }

// ReadAt implements Layer.
func (img *Image) ReadAt(p []byte, off int64) (int, error) {
	for done := 0; done < len(p); {
		at := off + int64(done)
		e, err := img.longestExtent(at, int64(len(p)-done))
		if err == nil {
			err = img.readExtent(p[done:][:e.length], at, e)
		}
		if err != nil {
			return done, err
		}
		done += int(e.length)
	}
	return len(p), nil
}

func (img *Image) readExtent(p []byte, off int64, e extent) error {
	switch e.kind {
	case stored:
		return img.data.Read(p, e.host, "a data cluster")
	case compressed:
		return img.file.ReadCompressed(p, off%img.clusterSize(), img.clusterSize(), e.entry, func(cluster []byte) error {
			return img.decompress(cluster, e.entry)
		})
	case unallocated:
		if n := img.backed(off, e.length); n > 0 {
			if _, err := img.backing.ReadAt(p[:n], off); err != nil {
				return err
			}
			p = p[n:]
		}
	case zero:
	}
	clear(p)
	return nil
}

// Probe implements Layer.
func (img *Image) Probe(off, length int64) (data bool, n int64, err error) {
	e, err := img.extentAt(off, length)
	if err != nil {
		return false, 0, err
	}
	switch e.kind {
	case stored:
		return img.data.Probe(e.host, e.length, "a data cluster")
	case unallocated:
		if n := img.backed(off, e.length); n > 0 {
			return img.backing.Probe(off, n)
		}
	case compressed, zero:
	}
	return e.kind == compressed, e.length, nil
}

// backed is how much of a range the backing image covers.
func (img *Image) backed(off, length int64) int64 {
	if img.backing == nil {
		return 0
	}
	return max(0, min(length, img.backing.Size()-off))
}
