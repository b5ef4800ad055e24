package synth_test

import (
	"bytes"
	"context"
	"slices"

	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/segment"
	"ovc.example/ovc/internal/testimage"
)

// The sample is put together by hand, so that which read needs which segment does
// not depend on the compiler's tuning.
const (
	segmentSize   = 128 << 10
	novelSegments = 8
	hotSegments   = 2

	// Offsets on its disk. The store lies there in one piece from novelAt on.
	novelAt     = 600_000                             // segments that need no other
	lateAt      = novelAt + 6*segmentSize             // one of those
	borrowingAt = novelAt + novelSegments*segmentSize // a segment of loans and copies
	copiedAt    = borrowingAt + 100_000               // its copy from the base
	chainedAt   = borrowingAt + segmentSize           // a segment that borrows from that one
	diskSize    = 3<<20 + 123
)

type sample struct {
	base, launch, overlay []byte
	index                 *format.Index
}

// newSample has its last segment borrow from the given offset of the one before.
func newSample(chainFrom int64) (s sample) {
	s.base = slices.Concat(testimage.Noise(1, 500_000), make([]byte, diskSize-505_000), testimage.Noise(2, 5000))
	s.index = &format.Index{Hot: hotSegments, Bases: []format.Identity{identity("base.img", s.base)}}
	var store, body []byte
	add := func(ops ...segment.Op) {
		data := testimage.Noise(uint64(len(store)), segmentSize)
		packed, err := (&segment.Encoder{Codec: codec.Encoder{Codec: codec.Zstd}}).Append(nil, &segment.Recipe{Ops: ops}, data)
		check(err)
		s.index.Segments = append(s.index.Segments, format.Segment{Blob: format.BlobOf(packed), Start: int64(len(store)), Size: segmentSize})
		body = append(body, packed...)
		for _, op := range ops {
			for i := range op.Len {
				value := data[len(store)%segmentSize]
				if op.Action == segment.Copy {
					value = 0
				}
				if op.Borrows() {
					value += store[int(op.From)+i]
				} else if op.Action != segment.Literal {
					value += s.base[int(op.From)+i]
				}
				store = append(store, value)
			}
		}
	}
	for range novelSegments {
		add(segment.Op{Len: segmentSize})
	}
	add(segment.Op{Action: segment.Delta, Len: 90_000, Source: segment.FromStore, From: 11},
		segment.Op{Action: segment.Copy, Len: 1000, Source: segment.FromStore, From: 3*segmentSize + 5},
		segment.Op{Action: segment.Delta, Len: 9000, Source: segment.FromStore, From: 5*segmentSize + 77},
		segment.Op{Action: segment.Copy, Len: 9000, From: 77},
		segment.Op{Len: segmentSize - 109_000})
	add(segment.Op{Action: segment.Delta, Len: 5000, Source: segment.FromStore, From: novelSegments*segmentSize + chainFrom},
		segment.Op{Len: segmentSize - 5000})

	var extents format.Map
	extend := func(kind format.Kind, from int64, content []byte) {
		extents, s.launch = extents.Append(format.Extent{Kind: kind, From: from, Len: int64(len(content))}), append(s.launch, content...)
	}
	extend(format.Unchanged, 0, s.base[:novelAt])
	extend(format.Stored, 0, store)
	extend(format.Zero, 0, make([]byte, 70_000))
	extend(format.Repeated, 100_000, store[100_000:300_000])
	extend(format.Fill, 7, bytes.Repeat([]byte{7}, 8192))
	extend(format.FromBase, 333, s.base[333:50_000])
	extend(format.Unchanged, 0, s.base[len(s.launch):])
	s.index.Images = []format.Image{{Identity: identity("launch.img", s.launch), Map: extents}}
	head, err := s.index.Marshal()
	check(err)
	s.overlay = append(head, body...)
	return s
}

func identity(name string, content []byte) format.Identity {
	digest, err := hashtree.Of(context.Background(), testimage.Bytes(content), 1, nil)
	check(err)
	return format.Identity{Name: name, Size: int64(len(content)), Digest: digest}
}
