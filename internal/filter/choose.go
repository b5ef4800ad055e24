package filter

import (
	"slices"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/technique"
)

const (
	// trialSize is the most bytes that filters are tried on.
	trialSize = 32 << 10
	// minRecordBytes is the least on which a filter for records can be judged.
	minRecordBytes = 1024
)

// Run is a stretch of bytes and the filter that suits it.
type Run struct {
	Len    int
	Filter Filter
}

// Chooser picks filters. The zero value is ready. It is not safe for concurrent use.
type Chooser struct {
	Omitted technique.Set

	trial            *zstd.Encoder
	filtered, packed []byte
}

// Split appends runs that cover data. Stride is the size of its records, or 0 if that is not known.
func (c *Chooser) Split(runs []Run, data []byte, stride int) []Run {
	if stride > 0 && stride <= MaxStride {
		return append(runs, Run{len(data), c.forRecords(data, uint16(stride))})
	}
	first := len(runs)
	for piece := range slices.Chunk(data, chunk.Size) {
		guessed := guess(piece)
		if !guessed.Kind.HasStride() && c.Omitted.Has(technique.CodeFilters) {
			guessed = Filter{}
		}
		if last := len(runs) - 1; last >= first && runs[last].Filter == guessed {
			runs[last].Len += len(piece)
		} else {
			runs = append(runs, Run{len(piece), guessed})
		}
	}
	for i := first; i < len(runs); i++ {
		if runs[i].Filter.Kind == Rows {
			runs[i].Filter = c.forRecords(data[:runs[i].Len], runs[i].Filter.Stride)
		}
		data = data[runs[i].Len:]
	}
	return runs
}

// forRecords tries the filters on a sample with a fast compressor. A filter also
// hides what records share with their surroundings, so it must win clearly.
func (c *Chooser) forRecords(data []byte, stride uint16) Filter {
	var best Filter
	if len(data) < 4*int(stride) || len(data) < minRecordBytes || c.Omitted.Has(technique.RecordFilters) {
		return best
	}
	sample := data[max(len(data)-trialSize, 0)/2:]
	sample = sample[:min(len(sample), trialSize)]
	toBeat := c.packedSize(best, sample) * 9 / 10
	for _, kind := range []Kind{Rows, Columns, ColumnSteps} {
		if size := c.packedSize(Filter{kind, stride}, sample); size < toBeat {
			best, toBeat = Filter{kind, stride}, size
		}
	}
	return best
}

func (c *Chooser) packedSize(f Filter, sample []byte) int {
	if c.trial == nil {
		// These options are valid, so there is no error.
		c.trial, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<17), zstd.WithAllLitEntropyCompression(true))
	}
	c.filtered = slices.Grow(c.filtered[:0], len(sample))[:len(sample)]
	f.Apply(c.filtered, sample, 0)
	c.packed = c.trial.EncodeAll(c.filtered, c.packed[:0])
	return len(c.packed)
}
