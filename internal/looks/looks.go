// Package looks tells by a few signatures whether a file is a disk or a guest's
// memory. It serves warnings and caution, and may say neither.
package looks

import (
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/memfile"
)

type mark struct {
	off   int64
	bytes string
}

// Firmware and boot loaders leave these in low RAM, where a kernel does not touch them.
var memoryMarks = []mark{
	{0, "\x53\xff\x00\xf0\x53\xff\x00\xf0"}, // a PC's interrupt vectors
	{0x7202, "HdrS"},                        // Linux's boot parameters, as Firecracker places them
	{0, "\xd0\x0d\xfe\xed"},                 // a device tree
	{2<<20 + 0x38, "ARM\x64"},               // an arm64 kernel
}

var diskMarks = []mark{
	{510, "\x55\xaa"}, // MBR, GPT, FAT and NTFS
	{1080, "\x53\xef"},
	{0, "XFSB"},
	{0, "LUKS\xba\xbe"},
	{512, "LABELONE"},
	{0x8001, "CD001"},
	{0x10040, "_BHRfS_M"},
}

// LikeMemory reports whether img is a memory container, or begins as a guest's RAM does.
func LikeMemory(img image.Image) bool {
	container, _ := memfile.Detect(img) // Whoever reads the image reports a failure.
	return container != "" || !hasAny(img, diskMarks) && hasAny(img, memoryMarks)
}

// LikeDisk reports whether img begins with a partition table or a common filesystem.
func LikeDisk(img image.Image) bool {
	return hasAny(img, diskMarks) && !LikeMemory(img)
}

func hasAny(img image.Image, marks []mark) bool {
	for _, m := range marks {
		found := make([]byte, len(m.bytes))
		if chunk.ReadPadded(img, found, m.off) == nil && string(found) == m.bytes {
			return true
		}
	}
	return false
}
