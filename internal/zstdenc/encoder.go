// Package zstdenc writes Zstandard frames (RFC 8878) with a price-based parser.
//
// It exists because klauspost/compress has no such parser, and because that
// library's best level is slow to load a dictionary.
//
// The finder lists matches for a stretch of positions, the parser picks the
// cheapest path through them, the splitter cuts the resulting sequences into
// blocks where their statistics change, and the block writer codes them.
package zstdenc

import (
	"encoding/binary"
	"math"

	"ovc.example/ovc/internal/lz"
)

// Effort trades speed for size.
type Effort int

// The efforts. Fast has about twice the speed of Default, and Best half of it.
// Any other value means Default.
const (
	Default Effort = iota
	Fast
	Best
)

// tuning is what an Effort stands for.
type tuning struct {
	grams   []gram // The finder's tables, shortest first.
	enough  int    // A match this long is taken without weighing others.
	slack   int    // A position is passed over if the next costs at most this much more to reach.
	stretch int    // How many positions are searched and parsed with one set of prices.
	grain   int    // How many literals and codes the smallest block holds.
}

var (
	fastTuning = tuning{
		grams:  []gram{{4, 16}, {8, 17}},
		enough: 32, slack: 4 * bit, stretch: 2048, grain: 2048,
	}
	defaultTuning = tuning{
		grams:  []gram{{3, 16}, {4, 17}, {6, 18}, {9, 18}, {16, 18}},
		enough: 96, slack: bit, stretch: 1024, grain: 512,
	}
	bestTuning = tuning{
		grams:  []gram{{3, 17}, {4, 18}, {5, 19}, {6, 19}, {8, 19}, {11, 19}, {16, 18}, {28, 18}},
		enough: 256, slack: -1, stretch: 1024, grain: 192,
	}
)

func (e Effort) tuning() *tuning {
	switch e {
	case Fast:
		return &fastTuning
	case Best:
		return &bestTuning
	default:
		return &defaultTuning
	}
}

const (
	frameMagic = 0xFD2FB528
	// maxPiece bounds the input and the dictionary in one window, so that an
	// offset fits in offsetBits. Longer input is parsed piece by piece.
	maxPiece = 1 << (offsetBits - 1)
	// splitSpan is how much input the splitter sees at once.
	splitSpan = 1 << 20
)

// Encoder compresses one input at a time and keeps its buffers between calls.
// The zero value is ready to use. It is not safe for concurrent use.
type Encoder struct {
	// Effort may change between calls.
	Effort Effort

	window   lz.Window
	parser   parser
	splitter splitter
	blocks   blockWriter
}

// Append appends to dst one frame that holds src, with its content size and
// with neither checksum nor dictionary ID. The frame's window is len(src).
// A decoder needs dict, which may be empty, as a raw-content dictionary.
// The result depends on src, dict and Effort alone.
func (e *Encoder) Append(dst, src, dict []byte) []byte {
	dst = appendFrameHeader(dst, uint64(len(src)))
	if len(src) == 0 {
		return appendBlockHeader(dst, rawBlock, 0, true)
	}
	e.blocks.reset()
	dict = dict[max(0, len(dict)-maxPiece):]
	for len(src) > 0 {
		n := min(len(src), maxPiece)
		dst = e.appendPiece(dst, src[:n], dict, n == len(src))
		src, dict = src[n:], nil
	}
	return dst
}

func (e *Encoder) appendPiece(dst, src, dict []byte, last bool) []byte {
	e.parser.reset(&e.window, e.window.Load(dict, src), len(dict), e.Effort.tuning())
	for len(src) > 0 {
		seqs := e.parser.parse(splitSpan)
		for b := range e.splitter.split(seqs, src, e.parser.grain) {
			dst = e.blocks.append(dst, b.seqs, src[:b.size], last && b.size == len(src))
			src = src[b.size:]
		}
	}
	return dst
}

// appendFrameHeader declares a single segment. The format keeps the whole
// dictionary in reach until a window's worth has been decoded, which is then
// the end of the frame.
func appendFrameHeader(dst []byte, size uint64) []byte {
	const singleSegment = 1 << 5
	le := binary.LittleEndian
	dst = le.AppendUint32(dst, frameMagic)
	switch {
	case size < 256:
		return append(dst, singleSegment, byte(size))
	case size < 256+1<<16:
		return le.AppendUint16(append(dst, 1<<6|singleSegment), uint16(size-256))
	case size <= math.MaxUint32:
		return le.AppendUint32(append(dst, 2<<6|singleSegment), uint32(size))
	default:
		return le.AppendUint64(append(dst, 3<<6|singleSegment), size)
	}
}
