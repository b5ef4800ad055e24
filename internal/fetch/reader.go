package fetch

import (
	"io"
	"io/fs"
	"sort"
	"time"
)

// readerRangeTime can be long, since no miss competes with a reader's stream.
const readerRangeTime = time.Second

// Reader returns the overlay as a file, for one reader and in place of Stream.
// No segment is fetched until one is read, and all later ones are then read ahead.
func (o *Overlay) Reader() io.ReadSeeker { return &reader{overlay: o} }

type reader struct {
	overlay *Overlay
	off     int64
	rest    []byte // what is at hand from off on
}

func (r *reader) Read(p []byte) (n int, err error) {
	if len(r.rest) == 0 {
		if r.rest, err = r.overlay.bytesAt(r.off); err != nil {
			r.rest = nil
			return 0, err
		}
	}
	n = copy(p, r.rest)
	r.off, r.rest = r.off+int64(n), r.rest[n:]
	return n, nil
}

func (r *reader) Seek(off int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		off += r.off
	case io.SeekEnd:
		off += r.overlay.Index.FileSize()
	}
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	r.off, r.rest = off, nil
	return off, nil
}

// bytesAt returns the rest of the head, the segment or the notes in which off lies.
func (o *Overlay) bytesAt(off int64) ([]byte, error) {
	index := o.Index
	switch {
	case off < index.HeadSize:
		return o.head[off:], nil
	case off >= index.FileSize():
		return nil, io.EOF
	case off >= index.Notes.Offset && o.shared != nil:
		notes, err := retried(func() ([]byte, error) { return o.demandShared(index.Notes, "notes") })
		if err != nil {
			return nil, err
		}
		return notes[off-index.Notes.Offset:], nil
	case off >= index.Notes.Offset:
		return o.readRange(off, index.FileSize()-off)
	}
	number := sort.Search(len(index.Segments), func(i int) bool { return index.Segments[i].Offset > off }) - 1
	o.Stream(len(index.Segments), readerRangeTime)
	packed, err := o.Get(number)
	if err != nil {
		return nil, err
	}
	return packed[off-index.Segments[number].Offset:], nil
}
