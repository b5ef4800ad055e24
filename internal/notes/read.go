package notes

import (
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
		if here, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return seekToNotes(seeker, here-index.HeadSize, index)
		}
	}
	skipped, err := io.CopyN(io.Discard, r, index.Notes.Offset-index.HeadSize)
	if err == io.EOF { // A wrapped one is a failed transfer.
		return index.CheckSize(index.HeadSize + skipped)
	}
	return err
}

// seekToNotes checks the length of the overlay that begins at start.
func seekToNotes(seeker io.Seeker, start int64, index *format.Index) error {
	end, err := seeker.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	if err := index.CheckSize(end - start); err != nil {
		return err
	}
	_, err = seeker.Seek(start+index.Notes.Offset, io.SeekStart)
	return err
}
