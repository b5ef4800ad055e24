package format

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
)

// BlobOf describes packed for the index.
func BlobOf(packed []byte) Blob {
	return Blob{Packed: int64(len(packed)), Digest: sha256.Sum256(packed)}
}

// SegmentName is what errors call segment number.
func SegmentName(number int) string { return fmt.Sprintf("segment %d", number) }

// Read reads the blob from r, which must stand at its start. It reuses buffer
// and does not check the content.
func (b Blob) Read(r io.Reader, name string, buffer []byte) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], int(b.Packed))[:b.Packed]
	if _, err := io.ReadFull(r, buffer); err != nil {
		return nil, readFailure(name, err)
	}
	return buffer, nil
}

// Check returns an ErrDamaged unless packed is the blob's content.
func (b Blob) Check(packed []byte, name string) error {
	if sha256.Sum256(packed) != b.Digest {
		return Damaged(name, errDigest)
	}
	return nil
}

// ReadTail reads and checks what follows the last segment: the notes, then
// nothing. It returns the packed notes, or nil if there are none.
func (x *Index) ReadTail(r io.Reader) (notes []byte, err error) {
	if x.Notes.Packed > 0 {
		if notes, err = x.Notes.Read(r, "notes", nil); err != nil {
			return nil, err
		}
		if err := x.Notes.Check(notes, "notes"); err != nil {
			return nil, err
		}
	}
	switch _, err := io.ReadFull(r, make([]byte, 1)); {
	case err == nil:
		return nil, Damaged("end", errors.New("other bytes follow the overlay"))
	case errors.Is(err, io.EOF):
		return notes, nil
	default:
		return nil, readFailure("end", err)
	}
}

// CheckSize returns an ErrDamaged unless a file of the given size can be this overlay.
func (x *Index) CheckSize(size int64) error {
	if size != x.FileSize() {
		return Damaged("file", fmt.Errorf("it is %d bytes long and should be %d", size, x.FileSize()))
	}
	return nil
}
