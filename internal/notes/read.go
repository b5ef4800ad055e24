package notes

import (
	"errors"
	"io"

	"ovc.example/ovc/internal/format"
)

// ReadOverlay reads the index and the notes of the overlay at whose start r
// stands, and checks its length. An overlay without notes gives empty ones.
func ReadOverlay(r io.Reader, digest string) (*format.Index, *Notes, error) {
	index, err := format.Read(r, digest)
	if err != nil {
		return nil, nil, err
	}
	if err := skipSegments(r, index); err != nil {
		return nil, nil, err
	}
	packed, err := index.ReadTail(r)
	if err != nil || packed == nil {
		return index, &Notes{}, err
	}
	described, err := Unmarshal(packed, index)
	return index, described, err
}

func skipSegments(r io.Reader, index *format.Index) error {
	if seeker, ok := r.(io.Seeker); ok {
		// A pipe has the method too, and fails here.
		if end, err := seeker.Seek(0, io.SeekEnd); err == nil {
			if err := index.CheckSize(end); err != nil {
				return err
			}
			_, err := seeker.Seek(index.Notes.Offset, io.SeekStart)
			return err
		}
	}
	skipped, err := io.CopyN(io.Discard, r, index.Notes.Offset-index.HeadSize)
	if errors.Is(err, io.EOF) {
		return index.CheckSize(index.HeadSize + skipped)
	}
	return err
}
