// Package qcow2enc writes an image as a new qcow2 file: version 3, with
// clusters of 64 KiB and no compression.
package qcow2enc

import (
	"bytes"
	"context"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/pipeline"
)

const (
	// MaxSize is the largest image whose L1 table QEMU accepts.
	MaxSize = 2 << 50
	// MaxBackingName is the length of the longest name that a backing file can have.
	MaxBackingName = 1023

	sectorSize      = 512
	clustersPerUnit = hashtree.UnitSize / clusterSize
)

// Padding returns how many zeros follow an image of size bytes in its qcow2.
// QEMU counts in sectors, and would hide the bytes of a partial one.
func Padding(size int64) int64 { return -size & (sectorSize - 1) }

// Backing is the file from which a qcow2 takes the clusters that it lacks.
type Backing struct {
	Content image.Image
	// Name and Format are recorded as they are.
	Name, Format string
}

// Options are the settings of Write.
type Options struct {
	Backing *Backing
	Threads int
	// Advance is told of the bytes that have been gone through.
	Advance func(bytes int64)
}

// Write makes a qcow2 of content, and returns the length that the file must be
// given. It calls write at most once for each byte, and leaves out some zeros.
// Its time follows the data in content and backing, and it holds one table of each level.
func Write(ctx context.Context, write func(data []byte, off int64) error, content image.Image, opts Options) (int64, error) {
	if content.Size() > MaxSize {
		return 0, fmt.Errorf("a qcow2 cannot hold %d bytes", content.Size())
	}
	images := []image.Image{content}
	if opts.Backing != nil {
		if len(opts.Backing.Name) > MaxBackingName {
			return 0, fmt.Errorf("the name of a backing file is longer than %d bytes", MaxBackingName)
		}
		images = append(images, opts.Backing.Content)
	}
	file := newLayout(write, content.Size()+Padding(content.Size()))
	units := hashtree.NewUnits(images...)
	threads := pipeline.Threads(opts.Threads)
	below := make([][hashtree.UnitSize]byte, threads)
	err := pipeline.Run(ctx, threads, pipeline.Stages[unit]{
		Feed: func(u *unit) (more bool, err error) {
			u.off, more, err = units.Next()
			return more && u.off < file.size, err
		},
		Work: func(thread int, u *unit) error {
			if opts.Backing != nil {
				if err := chunk.ReadPadded(opts.Backing.Content, below[thread][:], u.off); err != nil {
					return err
				}
			}
			return u.read(content, below[thread][:min(hashtree.UnitSize, file.size-u.off)])
		},
		Drain: func(u *unit) error {
			opts.Advance(hashtree.UnitSize)
			return u.addTo(file)
		},
	})
	if err != nil {
		return 0, err
	}
	return file.finish(opts.Backing)
}

// unit is the clusters that a thread takes at a time.
type unit struct {
	off     int64
	data    []byte
	differs [clustersPerUnit]bool
}

// read loads the unit and compares it with what the file would give without it.
// below ends with the unit or the disk.
func (u *unit) read(content image.Image, below []byte) error {
	if u.data == nil {
		u.data = make([]byte, hashtree.UnitSize)
	}
	if err := chunk.ReadPadded(content, u.data, u.off); err != nil {
		return err
	}
	for i := range u.differs {
		start, end := min(i*clusterSize, len(below)), min((i+1)*clusterSize, len(below))
		u.differs[i] = !bytes.Equal(u.data[start:end], below[start:end])
	}
	return nil
}

func (u *unit) addTo(file *layout) error {
	for i, differs := range u.differs {
		if !differs {
			continue
		}
		if err := file.add(u.off/clusterSize+int64(i), u.data[i*clusterSize:][:clusterSize]); err != nil {
			return err
		}
	}
	return nil
}
