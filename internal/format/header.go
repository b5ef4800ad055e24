package format

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"math/bits"
	"strings"

	"ovc.example/ovc/internal/codec"
)

// Magic starts every overlay.
const Magic = "\x89OVC\r\n\x1a\n"

// Version is the format version that this package reads and writes.
const Version = 1

// header is the first bytes of an overlay. Its layout holds for every version,
// so that a reader can tell a newer file from a damaged one.
type header struct {
	Magic       [8]byte
	Version     uint16
	NamesLength uint16
	Features    Features
	IndexPacked uint64
	IndexSize   uint64
	Digest      Digest
}

const (
	// HeaderSize is the length of an overlay's header, in every version.
	HeaderSize   = 64
	digestOffset = 32
)

// Features has a bit for each thing that a reader must know to read an overlay.
type Features uint32

// The known features.
const (
	FeatureLZMA2 Features = 1 << iota
	// FeatureSnapshot says that the images' digests are of their changes to the parent's.
	FeatureSnapshot
)

var featureNames = []string{"lzma2", "snapshot"}

// Names lists the known features in f.
func (f Features) Names() []string {
	names := []string{}
	for bit, name := range featureNames {
		if f>>bit&1 == 1 {
			names = append(names, name)
		}
	}
	return names
}

// Marshal returns the header and index, and sets the fields that follow from them.
func (x *Index) Marshal() ([]byte, error) {
	sections := x.marshalSections()
	extents := 0
	for _, img := range x.Images {
		extents += len(img.Map)
	}
	if len(sections) > MaxIndexSize || extents > MaxExtents || len(x.Segments) > MaxSegments {
		return nil, fmt.Errorf("a map of %d extents and %d segments is over the format's limits; compile the images one at a time", extents, len(x.Segments))
	}
	return x.frame(Version, strings.Join(x.Features.Names(), ","), sections)
}

func (x *Index) frame(version uint16, featureList string, sections []byte) ([]byte, error) {
	packed := codec.PackTable(sections)
	head, err := binary.Append(nil, binary.LittleEndian, header{
		Magic: [8]byte([]byte(Magic)), Version: version, NamesLength: uint16(len(featureList)),
		Features: x.Features, IndexPacked: uint64(len(packed)), IndexSize: uint64(len(sections)),
	})
	if err != nil {
		return nil, err
	}
	head = append(append(head, featureList...), packed...)
	x.Digest = headDigest(head)
	copy(head[digestOffset:], x.Digest[:])
	x.locateBlobs(int64(len(head)))
	return head, nil
}

func headDigest(head []byte) Digest {
	hash := sha256.New()
	hash.Write(head[:digestOffset])
	hash.Write(head[HeaderSize:])
	return Digest(hash.Sum(nil))
}

// Read reads and checks the header and index, and not a byte more. Unless digest
// is empty, an overlay with another one is refused before its index is parsed.
func Read(r io.Reader, digest string) (*Index, error) {
	if _, err := ParsePin(digest); err != nil {
		return nil, err
	}
	h, head, err := readHead(r)
	if err != nil {
		return nil, err
	}
	if err := CheckPin(digest, h.Digest); err != nil {
		return nil, err
	}
	featureList, packed := head[HeaderSize:][:h.NamesLength], head[HeaderSize+int(h.NamesLength):]
	if err := h.checkSupported(string(featureList)); err != nil {
		return nil, err
	}
	x := &Index{Features: h.Features, Digest: h.Digest}
	sections, err := codec.UnpackTable(packed, int64(h.IndexSize))
	if err == nil {
		err = x.readSections(sections)
	}
	if err != nil {
		return nil, Damaged("index", err)
	}
	x.locateBlobs(int64(len(head)))
	return x, nil
}

func readHead(r io.Reader) (h header, head []byte, err error) {
	// The buffer grows as bytes arrive, so a false length allocates nothing.
	var buffer bytes.Buffer
	_, err = io.CopyN(&buffer, r, HeaderSize)
	if start := buffer.String(); !strings.HasPrefix(start, Magic) && !strings.HasPrefix(Magic, start) {
		return h, nil, mismatch("this is not an overlay, or its first bytes are damaged; overlays are made by ovc compile")
	}
	if err != nil {
		return h, nil, readFailure("header", err)
	}
	if _, err := binary.Decode(buffer.Bytes(), binary.LittleEndian, &h); err != nil {
		return h, nil, err
	}
	if max(h.IndexPacked, h.IndexSize) > MaxIndexSize {
		return h, nil, Damaged("header", fmt.Errorf("it claims an index of more than %d bytes", MaxIndexSize))
	}
	if _, err := io.CopyN(&buffer, r, int64(h.NamesLength)+int64(h.IndexPacked)); err != nil {
		return h, nil, readFailure("index", err)
	}
	if headDigest(buffer.Bytes()) != h.Digest {
		return h, nil, Damaged("header and index", errDigest)
	}
	return h, buffer.Bytes(), nil
}

// checkSupported refuses unknown features by the names that the file gives them.
func (h header) checkSupported(featureList string) error {
	if h.Version != Version {
		return fmt.Errorf("the overlay has format version %d and this ovc reads version %d; upgrade ovc", h.Version, Version)
	}
	names := strings.Split(featureList, ",")
	var unknown []string
	for rest, i := uint32(h.Features), 0; rest != 0; rest, i = rest&(rest-1), i+1 {
		switch bit := bits.TrailingZeros32(rest); {
		case bit < len(featureNames):
		case i < len(names) && names[i] != "":
			unknown = append(unknown, fmt.Sprintf("%.40q", names[i]))
		default:
			unknown = append(unknown, fmt.Sprintf("bit %d", bit))
		}
	}
	if len(unknown) > 0 {
		return fmt.Errorf("the overlay needs features that this ovc lacks (%s); upgrade ovc", strings.Join(unknown, ", "))
	}
	return nil
}
