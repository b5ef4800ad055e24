package image

import (
	"sync/atomic"

	"ovc.example/ovc/image/internal/layer"
)

// layerImage presents the disk in a container as an Image.
type layerImage struct{ layer.Layer }

func (l layerImage) NextData(off int64) (Range, error) {
	found := Range{Start: off, End: off}
	for found.End < l.Size() {
		data, n, err := l.Probe(found.End, l.Size()-found.End)
		switch {
		case err != nil:
			return Range{}, err
		case data:
			found.End += n
		case found.Len() > 0:
			return found, nil
		default:
			found = Range{Start: found.End + n, End: found.End + n}
		}
	}
	return found, nil
}

// rawLayer presents a raw file to the reader of a container.
type rawLayer struct {
	*rawFile

	// known is the last data range found. A chain probes a file in many small
	// steps, and finding where the data ends can cost as much as the data is long.
	known atomic.Pointer[Range]
}

func (l *rawLayer) Probe(off, length int64) (data bool, n int64, err error) {
	next := l.known.Load()
	if next == nil || off < next.Start || off >= next.End {
		found, err := l.NextData(off)
		if err != nil {
			return false, 0, err
		}
		next = &found
		l.known.Store(next)
	}
	if off < next.Start {
		return false, min(length, next.Start-off), nil
	}
	return true, min(length, next.End-off), nil
}
