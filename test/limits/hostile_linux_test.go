package limits

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

// The files here are made from docs/format.md, since ovc's own writers refuse to make them.

func packed(data []byte) []byte {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false))
	if err != nil {
		panic(err)
	}
	return encoder.EncodeAll(data, nil)
}

func numbers(values ...int) (w wire.Writer) {
	for _, value := range values {
		w.Count(value)
	}
	return w
}

func blocks(parts ...[]byte) (w wire.Writer) {
	for _, part := range parts {
		w.Block(part)
	}
	return w
}

func size(n int) (w wire.Writer) {
	w.Size(int64(n))
	return w
}

func repeated(count int, unit ...byte) []byte { return bytes.Repeat(unit, count) }

// head frames a packed index, which it claims to be of the given sizes.
func head(index []byte, packedSize, size int) []byte {
	le := binary.LittleEndian
	start := le.AppendUint64(le.AppendUint64([]byte(format.Magic+"\x01\x00\x00\x00\x00\x00\x00\x00"), uint64(packedSize)), uint64(size))
	digest := sha256.Sum256(slices.Concat(start, index))
	return slices.Concat(start, digest[:], index)
}

// The tags of an index's sections.
const (
	basesTag = iota + 1
	segmentsTag
	imagesTag
	notesTag
)

func section(tag int, parts ...[]byte) []byte {
	return append(numbers(tag), blocks(slices.Concat(parts...))...)
}

func overlay(sections ...[]byte) []byte {
	index := slices.Concat(sections...)
	small := packed(index)
	return head(small, len(small), len(index))
}

func identity(name string, size int) (w wire.Writer) {
	format.Identity{Name: name, Size: int64(size)}.Marshal(&w)
	return w
}

func identities(count int) []byte {
	w := numbers(count)
	for i := range count {
		w.Raw(identity(fmt.Sprint(i), 0))
	}
	return w
}

func blob(content []byte) []byte {
	digest := sha256.Sum256(content)
	return append(numbers(len(content)), digest[:]...)
}

// oneByteExtents is an overlay whose one image is said to have the given size.
func oneByteExtents(count, imageSize int) []byte {
	columns := blocks(repeated(count, byte(format.Zero)), repeated(count, size(1)...), nil, nil, nil, nil)
	return overlay(section(imagesTag, numbers(1), identity("disk", imageSize), numbers(0), columns))
}

// oneByteSegments is an overlay that has no image.
func oneByteSegments(count int) []byte {
	return overlay(section(segmentsTag, numbers(count, 0), repeated(count, slices.Concat(size(1), blob(nil))...)))
}

// stored is an overlay whose one image is its one segment.
func stored(length int, segment, notes []byte) []byte {
	columns := blocks([]byte{byte(format.Stored)}, size(length), nil, nil, numbers(0), nil)
	return slices.Concat(overlay(
		section(segmentsTag, numbers(1, 0), size(length), blob(segment)),
		section(imagesTag, numbers(1), identity("disk", length), numbers(0), columns),
		section(notesTag, blob(notes)),
	), segment, notes)
}

// withOps is an overlay of the largest segment, whose recipe has literals of one byte.
func withOps(count int) []byte {
	recipe := blocks(nil, repeated(count, 0), repeated(count, size(1)...), nil, nil)
	const zstdCodec = 1
	return stored(format.MaxSegmentSize, slices.Concat(numbers(len(recipe), zstdCodec), blocks(packed(recipe))), nil)
}

// withOwners is an overlay whose notes have empty runs, each of a new owner with a name of the given length.
func withOwners(count, nameLength int) []byte {
	prefixes := append(numbers(0, 0, 0, 0, 0, nameLength), repeated(count-1, numbers(0, 0, 0, 0, nameLength-1, 1)...)...)
	zeros := repeated(count, 0)
	table := append(numbers(0, 0), blocks(zeros, zeros, zeros, prefixes, repeated(count+nameLength, 'a'))...)
	return stored(1, nil, append(numbers(len(table)), packed(table)...))
}

const traceMagic = "\x89OVT\r\n\x1a\n"

func trace(parts ...[]byte) []byte {
	body := slices.Concat([]byte(traceMagic), numbers(1), slices.Concat(parts...))
	digest := sha256.Sum256(body)
	return append(body, digest[:]...)
}
