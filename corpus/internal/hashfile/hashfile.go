// Package hashfile keeps the hashes of the blocks that one image owns, by rank:
// all their SHA-256 values, then all their checksums. A finished file never changes.
package hashfile

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
)

// The bytes that a block takes.
const (
	HashSize = sha256.Size
	SumSize  = 4
)

// Sum is a block's checksum. It is CRC-32, which processors compute faster than they copy.
func Sum(block []byte) uint32 { return crc32.ChecksumIEEE(block) }

// SumAt returns checksum i of those that ReadSums gave.
func SumAt(sums []byte, i int64) uint32 { return binary.LittleEndian.Uint32(sums[i*SumSize:]) }

// File is a hash file that is finished, or still growing.
type File struct {
	file  *os.File
	count int64

	// These are set until Finish.
	out  *bufio.Writer
	sums []byte
}

// Open opens a finished file of count blocks.
func Open(path string, count int64) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if want := count * (HashSize + SumSize); err == nil && info.Size() != want {
		err = fmt.Errorf("%s has %d bytes, not %d", path, info.Size(), want)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &File{file: file, count: count}, nil
}

// Create starts a file.
func Create(path string) (*File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return nil, err
	}
	return &File{file: file, out: bufio.NewWriterSize(file, 256<<10)}, nil
}

// Add appends a block. A failure shows in a later read or in Finish.
func (f *File) Add(hash []byte, sum uint32) {
	_, _ = f.out.Write(hash)
	f.sums = binary.LittleEndian.AppendUint32(f.sums, sum)
	f.count++
}

// Finish completes the file and syncs it. It can still be read.
func (f *File) Finish() error {
	_, _ = f.out.Write(f.sums)
	if err := f.out.Flush(); err != nil {
		return err
	}
	f.out, f.sums = nil, nil
	return f.file.Sync()
}

// Len is the number of blocks.
func (f *File) Len() int64 { return f.count }

// ReadHashes fills p with hashes from a rank on. They must exist.
func (f *File) ReadHashes(p []byte, rank int64) error {
	if f.out != nil {
		if err := f.out.Flush(); err != nil {
			return err
		}
	}
	return f.read(p, rank*HashSize)
}

// ReadSums fills p with checksums from a rank on. They must exist.
func (f *File) ReadSums(p []byte, rank int64) error {
	if f.out != nil {
		copy(p, f.sums[rank*SumSize:])
		return nil
	}
	return f.read(p, f.count*HashSize+rank*SumSize)
}

// Sums returns all the checksums.
func (f *File) Sums() ([]byte, error) {
	sums := make([]byte, f.count*SumSize)
	return sums, f.ReadSums(sums, 0)
}

func (f *File) read(p []byte, off int64) error {
	if _, err := f.file.ReadAt(p, off); err != nil {
		return fmt.Errorf("reading %s: %w", f.file.Name(), err)
	}
	return nil
}

// Close closes the file.
func (f *File) Close() { _ = f.file.Close() } // Finish has reported what could go wrong.
