// Package packed tells by its first bytes whether a file is compressed or an archive.
package packed

import (
	"bytes"
	"encoding/binary"
	"math"
)

// HeadLength is how much of a file's start the functions here look at.
const HeadLength = 512

type mark struct {
	name   string
	offset int
	magic  string
}

var compressions = []mark{
	{"gzip", 0, "\x1f\x8b\x08"},
	{"xz", 0, "\xfd7zXZ\x00"},
	{"zstd", 0, "\x28\xb5\x2f\xfd"},
	{"bzip2", 4, "1AY&SY"},
	{"lz4", 0, "\x04\x22\x4d\x18"},
	{"lz4", 0, "\x02\x21\x4c\x18"},
	{"lzip", 0, "LZIP\x01"},
	{"lzop", 0, "\x89LZO\x00\r\n\x1a\n"},
	{"compress", 0, "\x1f\x9d\x90"},
}

// The archives.
const (
	Tar      = "tar or OVA"
	Zip      = "zip"
	SevenZip = "7z"
	RAR      = "RAR"
)

var archives = []mark{
	{Tar, 257, "ustar"},
	{Zip, 0, "PK\x03\x04"},
	{SevenZip, 0, "7z\xbc\xaf\x27\x1c"},
	{RAR, 0, "Rar!\x1a\x07"},
}

// Compression returns the name of the tool that compressed a file, or "".
func Compression(head []byte) string {
	switch name := find(compressions, head); {
	case len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18":
		return "zstd" // a skippable frame, as pzstd begins
	case name == "" && isLZMA(head):
		return "lzma"
	default:
		return name
	}
}

// Archive returns the kind of archive that a file is, or "".
func Archive(head []byte) string { return find(archives, head) }

func find(marks []mark, head []byte) string {
	for _, m := range marks {
		if bytes.HasPrefix(head[min(m.offset, len(head)):], []byte(m.magic)) {
			return m.name
		}
	}
	return ""
}

// isLZMA goes by the fields of a header that has no magic: the coder's properties,
// a round dictionary size, the content's size, and the zero that begins the data.
func isLZMA(head []byte) bool {
	const usualProperties, lastProperties = 0x5d, 224
	if len(head) < 14 || head[13] != 0 {
		return false
	}
	dictionary, size := binary.LittleEndian.Uint32(head[1:]), binary.LittleEndian.Uint64(head[5:])
	if dictionary == 0 || dictionary%2048 != 0 {
		return false
	}
	return head[0] == usualProperties && size < 1<<48 || head[0] <= lastProperties && size == math.MaxUint64
}
