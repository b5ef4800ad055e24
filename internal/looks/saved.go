package looks

import (
	"bytes"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/packed"
)

// leastRAM is the size from which a file of whole pages could be RAM that has no mark, as a UEFI guest's.
const leastRAM = 16 << 20

// firecrackerMarks are the upper bytes of the number that begins a vmstate, on x86-64 and on arm64.
var firecrackerMarks = [][]byte{[]byte("\x64\x86\x84\x19\x10\x07"), []byte("\xaa\xaa\x84\x19\x10\x07")}

// LikeSavedGuest says why a file may hold the state of a running guest, or returns "".
// What it cannot see into counts too.
func LikeSavedGuest(img image.Image) (why string, err error) {
	head := make([]byte, packed.HeadLength)
	if err := chunk.ReadPadded(img, head, 0); err != nil {
		return "", err
	}
	// The number's place differs with the encoding of Firecracker's release.
	start := head[:32]
	switch {
	case LikeMemory(img):
		return "it looks like a guest's memory or device state", nil
	case bytes.Contains(start, firecrackerMarks[0]), bytes.Contains(start, firecrackerMarks[1]):
		return "it is a vmstate of Firecracker", nil
	case packed.Compression(head) != "":
		return "it is compressed with " + packed.Compression(head), nil
	case packed.Archive(head) != "":
		return "it is an archive", nil
	case img.Size() >= leastRAM && img.Size()%chunk.Size == 0 && !LikeDisk(img):
		return "it could be raw RAM", nil
	}
	return "", nil
}
