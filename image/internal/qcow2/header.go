package qcow2

import (
	"encoding/binary"
	"math/bits"

	"ovc.example/ovc/image/internal/layer"
)

// Magic begins the file.
const Magic = "QFI\xfb"

const (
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
	extensionDataFile      = 0x44415441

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
	externalData  bool
	dataName      string
}

func (h *header) clusterSize() int64 { return 1 << h.clusterBits }

func (img *Image) readHeader() error {
	fixed := make([]byte, min(headerLengthV2, img.file.Size()))
	if err := img.file.Read(fixed, 0, "the header"); err != nil {
		return err
	}
	if len(fixed) < len(Magic) || string(fixed[:len(Magic)]) != Magic {
		return img.file.OtherFormat()
	}
	if len(fixed) < headerLengthV2 {
		return img.file.Damaged("its header is cut short")
	}
	if err := img.parseFixed(fixed); err != nil {
		return err
	}
	// All the rest lies in the first cluster.
	first := make([]byte, min(img.clusterSize(), img.file.Size()))
	if err := img.file.Read(first, 0, "the header"); err != nil {
		return err
	}
	length := headerLengthV2
	if img.version == 3 {
		var err error
		if length, err = img.parseVersion3(first); err != nil {
			return err
		}
	}
	return img.parseNames(first, length)
}

func (img *Image) parseFixed(b []byte) error {
	img.version = be.Uint32(b[4:])
	img.clusterBits = be.Uint32(b[20:])
	img.size = int64(be.Uint64(b[24:]))
	img.l1Entries = int64(be.Uint32(b[36:]))
	img.l1Offset = int64(be.Uint64(b[40:]))
	switch {
	case img.version != 2 && img.version != 3:
		return img.file.Refused(layer.Unsupported, "has the unknown version %d", img.version)
	case be.Uint32(b[32:]) != 0:
		return img.file.Refused(layer.Encrypted, "is encrypted")
	case img.clusterBits < minClusterBits || img.clusterBits > maxClusterBits:
		return img.file.Damaged("its clusters are 2^%d bytes", img.clusterBits)
	case img.size < 0:
		return img.file.Damaged("its size is %d bytes", uint64(img.size))
	}
	return nil
}

// parseVersion3 returns the length of the header.
func (img *Image) parseVersion3(first []byte) (int, error) {
	if len(first) < headerLengthV3 {
		return 0, img.file.Damaged("its header is cut short")
	}
	features, length := be.Uint64(first[72:]), int64(be.Uint32(first[100:]))
	if length < headerLengthV3 || length > int64(len(first)) {
		return 0, img.file.Damaged("its header claims %d bytes", length)
	}
	if length > headerLengthV3 {
		img.compression = first[headerLengthV3]
	}
	img.extendedL2, img.externalData = features&featureExtendedL2 != 0, features&featureExternalData != 0
	switch unknown := features &^ knownFeatures; {
	case unknown != 0:
		return 0, img.file.Refused(layer.Unsupported, "needs the unknown feature %d", bits.TrailingZeros64(unknown))
	case features&featureCorrupt != 0:
		return 0, img.file.Refused(layer.NeedsRepair, "QEMU has marked as corrupt")
	case img.compression > compressionZstd:
		return 0, img.file.Refused(layer.Unsupported, "uses the unknown compression type %d", img.compression)
	case (features&featureCompressionType == 0) != (img.compression == compressionDeflate):
		return 0, img.file.Damaged("its compression type disagrees with its features")
	case img.extendedL2 && img.clusterBits < minExtendedClusterBits:
		return 0, img.file.Damaged("its clusters are too small to have subclusters")
	}
	return int(length), nil
}

// parseNames finds the backing file's name, and reads the header extensions,
// which lie between the header and that name.
func (img *Image) parseNames(first []byte, headerLength int) error {
	extensions := first[headerLength:]
	if nameAt, nameLength := be.Uint64(first[8:]), uint64(be.Uint32(first[16:])); nameAt != 0 {
		if nameAt < uint64(headerLength) || nameAt > uint64(len(first)) ||
			nameLength > min(maxBackingName, uint64(len(first))-nameAt) {
			return img.file.Damaged("the name of its backing file is out of place")
		}
		img.backingName, extensions = string(first[nameAt:][:nameLength]), first[headerLength:nameAt]
	}
	for rest := extensions; len(rest) >= 8 && be.Uint32(rest) != extensionEnd; {
		kind, length, body := be.Uint32(rest), int64(be.Uint32(rest[4:])), rest[8:]
		switch {
		case length > int64(len(body)):
			return img.file.Damaged("a header extension claims %d bytes", length)
		case kind == extensionBackingFormat:
			img.backingFormat = string(body[:length])
		case kind == extensionDataFile && img.externalData:
			img.dataName = string(body[:length])
		}
		rest = body[min((length+7)&^7, int64(len(body))):]
	}
	if img.externalData && img.dataName == "" {
		return img.file.Refused(layer.Unsupported, "keeps its data in a file that it does not name")
	}
	return nil
}
