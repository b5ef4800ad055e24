// Package qcow2 reads the guest content of qcow2 images, versions 2 and 3.
//
// It stands in for github.com/lima-vm/go-qcow2reader, which reports data as
// zeros over a backing file with smaller clusters, and opens whatever backing
// path an image names, loops included. This package opens no file at all: its
// caller decides what may back an image.
package qcow2

import (
	"fmt"
	"io"
)

// Layer is a file, or an image that backs another. Callers keep their ranges
// within Size, and a Layer is safe for concurrent use.
type Layer interface {
	io.ReaderAt
	Size() int64

	// Probe describes the first n bytes of a range, where 0 < n <= length: either
	// they may hold data, or they are all zeros.
	Probe(off, length int64) (data bool, n int64, err error)
}

// Memory budgets, each for a whole chain.
const (
	tableCacheBytes   = 4 << 20
	clusterCacheBytes = 8 << 20
	maxTables         = 2 << 20 // at 16 bytes each
)

// Chain holds the budgets that an image shares with those that back it.
type Chain struct {
	pages    *cache // pieces of L2 tables
	clusters *cache // decompressed clusters
	tables   int
}

// NewChain returns a Chain that has no images yet.
func NewChain() *Chain {
	return &Chain{pages: newCache(tableCacheBytes), clusters: newCache(clusterCacheBytes)}
}

// Image is the guest content of one qcow2 file. It is a Layer.
type Image struct {
	header
	name    string
	file    Layer
	backing Layer // nil when there is none
	chain   *Chain
	tables  []table
}

// Open reads the header and the L1 table of file. The name is for messages. If
// the image names a backing file, call SetBacking before reading from it.
func (c *Chain) Open(name string, file Layer) (*Image, error) {
	img := &Image{name: name, file: file, chain: c}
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
func (img *Image) SetBacking(backing Layer) { img.backing = backing }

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
		return img.readFile(p, e.host, "a data cluster")
	case compressed:
		return img.readCompressed(p, off, e.entry)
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
		// A preallocated image maps all its clusters, onto holes in its file.
		if err := img.checkInFile(e.host, e.length, "a data cluster"); err != nil {
			return false, 0, err
		}
		return img.file.Probe(e.host, e.length)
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

func (img *Image) readFile(p []byte, off int64, what string) error {
	if err := img.checkInFile(off, int64(len(p)), what); err != nil {
		return err
	}
	_, err := img.file.ReadAt(p, off)
	return err
}

// checkInFile is stricter than QEMU, which reads zeros past the end of the file
// and so hides a download that was cut short.
func (img *Image) checkInFile(off, length int64, what string) error {
	if off < 0 || off > img.file.Size()-length {
		return img.damaged("%s lies past the end of the file, which may have been cut short", what)
	}
	return nil
}

func (img *Image) damaged(format string, args ...any) error {
	return fmt.Errorf("%s is a damaged qcow2 image: %s; copy it again, or examine it with qemu-img check",
		img.name, fmt.Sprintf(format, args...))
}
