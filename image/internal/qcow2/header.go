package qcow2

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

const (
	magic          = "QFI\xfb"
	headerLengthV2 = 72
	headerLengthV3 = 104

	// These limits are QEMU's, so every image that it opens is within them.
	minClusterBits         = 9
	minExtendedClusterBits = 14
	maxClusterBits         = 21
	maxL1Entries           = 4 << 20
	maxBackingName         = 1023

	extensionEnd           = 0
	extensionBackingFormat = 0xe2792aca

	compressionDeflate = 0
	compressionZstd    = 1
)

// Incompatible features.
const (
	featureDirty = 1 << iota // concerns only reference counts, which a reader ignores
	featureCorrupt
	featureExternalData
	featureCompressionType
	featureExtendedL2

	knownFeatures = featureExtendedL2<<1 - 1
)

var be = binary.BigEndian

// Problem is a reason to refuse a qcow2 file. Each has its own way out.
type Problem int

// The problems that a RefusedError reports.
const (
	Unsupported Problem = iota
	Encrypted
	MarkedCorrupt
)

// RefusedError reports a file that says of itself that it cannot be read here.
type RefusedError struct {
	Problem Problem
	message string
}

func (e *RefusedError) Error() string { return e.message }

type header struct {
	version       uint32
	clusterBits   uint32
	size          int64
	l1Offset      int64
	l1Entries     int64
	extendedL2    bool
	compression   byte
	backingName   string
	backingFormat string
}

func (h *header) clusterSize() int64 { return 1 << h.clusterBits }

func (img *Image) refused(problem Problem, reason string) error {
	return &RefusedError{Problem: problem, message: img.name + " is a qcow2 image that " + reason}
}

func (img *Image) readHeader() error {
	fixed := make([]byte, min(headerLengthV2, img.file.Size()))
	if err := img.readFile(fixed, 0, "the header"); err != nil {
		return err
	}
	if len(fixed) < len(magic) || string(fixed[:len(magic)]) != magic {
		return fmt.Errorf("%s is not a qcow2 image; check the format that was stated for it", img.name)
	}
	if len(fixed) < headerLengthV2 {
		return img.damaged("its header is cut short")
	}
	if err := img.parseFixed(fixed); err != nil {
		return err
	}
	// All the rest lies in the first cluster.
	first := make([]byte, min(img.clusterSize(), img.file.Size()))
	if err := img.readFile(first, 0, "the header"); err != nil {
		return err
	}
	length := headerLengthV2
	if img.version == 3 {
		var err error
		if length, err = img.parseVersion3(first); err != nil {
			return err
		}
	}
	return img.parseBacking(first, length)
}

func (img *Image) parseFixed(b []byte) error {
	img.version = be.Uint32(b[4:])
	img.clusterBits = be.Uint32(b[20:])
	img.size = int64(be.Uint64(b[24:]))
	img.l1Entries = int64(be.Uint32(b[36:]))
	img.l1Offset = int64(be.Uint64(b[40:]))
	switch {
	case img.version != 2 && img.version != 3:
		return img.refused(Unsupported, fmt.Sprintf("has the unknown version %d", img.version))
	case be.Uint32(b[32:]) != 0:
		return img.refused(Encrypted, "is encrypted")
	case img.clusterBits < minClusterBits || img.clusterBits > maxClusterBits:
		return img.damaged("its clusters are 2^%d bytes", img.clusterBits)
	case img.size < 0:
		return img.damaged("its size is %d bytes", uint64(img.size))
	}
	return nil
}

// parseVersion3 returns the length of the header.
func (img *Image) parseVersion3(first []byte) (int, error) {
	if len(first) < headerLengthV3 {
		return 0, img.damaged("its header is cut short")
	}
	features, length := be.Uint64(first[72:]), int64(be.Uint32(first[100:]))
	if length < headerLengthV3 || length > int64(len(first)) {
		return 0, img.damaged("its header claims %d bytes", length)
	}
	if length > headerLengthV3 {
		img.compression = first[headerLengthV3]
	}
	img.extendedL2 = features&featureExtendedL2 != 0
	switch unknown := features &^ knownFeatures; {
	case unknown != 0:
		return 0, img.refused(Unsupported, fmt.Sprintf("needs the unknown feature %d", bits.TrailingZeros64(unknown)))
	case features&featureCorrupt != 0:
		return 0, img.refused(MarkedCorrupt, "QEMU has marked as corrupt")
	case features&featureExternalData != 0:
		return 0, img.refused(Unsupported, "keeps its data in an external file")
	case img.compression > compressionZstd:
		return 0, img.refused(Unsupported, fmt.Sprintf("uses the unknown compression type %d", img.compression))
	case (features&featureCompressionType == 0) != (img.compression == compressionDeflate):
		return 0, img.damaged("its compression type disagrees with its features")
	case img.extendedL2 && img.clusterBits < minExtendedClusterBits:
		return 0, img.damaged("its clusters are too small to have subclusters")
	}
	return int(length), nil
}

// parseBacking finds the backing file's name, and its format among the header
// extensions, which lie between the header and that name.
func (img *Image) parseBacking(first []byte, headerLength int) error {
	nameAt, nameLength := be.Uint64(first[8:]), uint64(be.Uint32(first[16:]))
	if nameAt == 0 {
		return nil
	}
	if nameAt < uint64(headerLength) || nameAt > uint64(len(first)) ||
		nameLength > min(maxBackingName, uint64(len(first))-nameAt) {
		return img.damaged("the name of its backing file is out of place")
	}
	img.backingName = string(first[nameAt:][:nameLength])
	for rest := first[headerLength:nameAt]; len(rest) >= 8 && be.Uint32(rest) != extensionEnd; {
		kind, length, body := be.Uint32(rest), int64(be.Uint32(rest[4:])), rest[8:]
		if length > int64(len(body)) {
			return img.damaged("a header extension claims %d bytes", length)
		}
		if kind == extensionBackingFormat {
			img.backingFormat = string(body[:length])
		}
		rest = body[min((length+7)&^7, int64(len(body))):]
	}
	return nil
}
