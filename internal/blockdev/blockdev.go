// Package blockdev overwrites block devices, once it is sure that nothing else needs them.
package blockdev

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
)

const (
	// alignment is a multiple of every device's block size.
	alignment = 64 << 10
	// zeroStep is how much is zeroed between two chances to stop.
	zeroStep = 256 << 20
)

// Is reports whether path leads to a block device.
func Is(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == fs.ModeDevice
}

// Device is a block device that is claimed until Close.
type Device struct{ file *os.File }

// Open claims the device at path for size bytes. It refuses one that is smaller,
// read-only or in use, or that shares any storage with the inputs.
func Open(path string, size int64, inputs []fs.FileInfo) (*Device, error) {
	file, err := claim(path, inputs)
	if err != nil {
		return nil, err
	}
	capacity, err := file.Seek(0, io.SeekEnd)
	if err == nil && capacity < size {
		err = fmt.Errorf("%s holds %d bytes, and the image has %d; choose a larger device", path, capacity, size)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &Device{file}, nil
}

// Close gives up the claim. It is Settle that reports failed writes.
func (d *Device) Close() { _ = d.file.Close() }

func (d *Device) ReadAt(p []byte, off int64) (int, error) { return d.file.ReadAt(p, off) }

func (d *Device) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("writing %s: %w", d.file.Name(), atomicfile.Cause(err))
}

// Write puts data at off.
func (d *Device) Write(data []byte, off int64) error {
	if chunk.Zero(data) && d.zeroQuickly(off, int64(len(data))) {
		return nil
	}
	_, err := d.file.WriteAt(data, off)
	return d.named(err)
}

// Zero clears the bytes from start to end, and tells advance as it goes.
// It is quick only if start is a multiple of 64 KiB.
func (d *Device) Zero(ctx context.Context, start, end int64, advance func(bytes int64)) error {
	for start < end {
		if err := ctx.Err(); err != nil {
			return err
		}
		length := min(end-start, zeroStep)
		if length > alignment {
			length -= (start + length) % alignment
		}
		if !d.zeroQuickly(start, length) {
			length = min(length, int64(len(zeros)))
			if _, err := d.file.WriteAt(zeros[:length], start); err != nil {
				return d.named(err)
			}
		}
		start += length
		advance(length)
	}
	return nil
}

var zeros [1 << 20]byte

func (d *Device) zeroQuickly(off, length int64) bool {
	return off%alignment == 0 && length%alignment == 0 && zeroOut(d.file, off, length) == nil
}

// Settle sends all writes to the device and forgets them, so that reads come from there.
func (d *Device) Settle() error {
	if err := d.file.Sync(); err != nil {
		return d.named(err)
	}
	return d.named(dropCache(d.file))
}
