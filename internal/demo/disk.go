package demo

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
)

const blockSize = 4 * kib

type block = [blockSize]byte

// memoryDisk is a disk that keeps only the blocks that are not all zeros. That
// makes the saved files sparse, although formatting writes many zeros.
type memoryDisk struct {
	*io.SectionReader
	blocks blockMap
}

type blockMap map[int64]*block

func newMemoryDisk() *memoryDisk {
	blocks := blockMap{}
	return &memoryDisk{SectionReader: io.NewSectionReader(blocks, 0, diskSize), blocks: blocks}
}

func (m blockMap) at(off int64) block {
	if b := m[off/blockSize]; b != nil {
		return *b
	}
	return block{}
}

func (m blockMap) ReadAt(p []byte, off int64) (n int, err error) {
	for n < len(p) {
		at := off + int64(n)
		b := m.at(at)
		n += copy(p[n:], b[at%blockSize:])
	}
	return n, nil
}

func (d *memoryDisk) WriteAt(p []byte, off int64) (n int, err error) {
	for n < len(p) {
		at := off + int64(n)
		b := d.blocks.at(at)
		n += copy(b[at%blockSize:], p[n:])
		if b == (block{}) {
			delete(d.blocks, at/blockSize)
		} else {
			d.blocks[at/blockSize] = &b
		}
	}
	return n, nil
}

// Stat and Close complete fs.File, which go-diskfs asks for.
func (*memoryDisk) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (*memoryDisk) Close() error               { return nil }

// save writes the disk to a new file, or leaves none.
func (d *memoryDisk) save(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err := errors.Join(d.copyTo(file), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func (d *memoryDisk) copyTo(file *os.File) error {
	for _, index := range slices.Sorted(maps.Keys(d.blocks)) {
		if _, err := file.WriteAt(d.blocks[index][:], index*blockSize); err != nil {
			return err
		}
	}
	return file.Truncate(diskSize)
}
