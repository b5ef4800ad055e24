// Package lzma2 writes and reads raw LZMA2 streams held in memory, with an
// optional preset dictionary.
//
// The encoder has a binary-tree match finder and a price-based parser, which no
// Go library offers: ulikunitz/xz parses greedily.
//
// The decoder works straight on the caller's buffers. The libraries stream
// through a window of their own, take no preset dictionary, and are too slow
// for a 100 Mbit/s link on two cores, which takes 40 MB/s a core. On x86-64
// machine code, one EPYC (Turin) core decodes 23 to 29 MB/s with ulikunitz/xz,
// 31 to 45 with mikelolasagasti/xz, and 55 to 65 with Decode. BenchmarkDecode
// compares them.
package lzma2

import "ovc.example/ovc/internal/lz"

// usualProperties are those of xz. Decode takes any.
var usualProperties = properties{lc: 3, lp: 0, pb: 2}

// How hard the encoder tries, which makes it the counterpart of xz -6.
const (
	enough      = 64           // A match this long is taken without weighing others.
	searchDepth = 40           // How many nodes of a tree a search visits.
	maxWays     = 2            // How many paths to a position are kept.
	slack       = 8 * bitPrice // How much dearer than the cheapest they may be.
)

const (
	// maxPiece bounds the input and the dictionary in one window. Longer input
	// is coded piece by piece, each with a dictionary reset.
	maxPiece = 64 << 20
	// stretchSize is how much input is searched at a time, and stored if it is noise.
	stretchSize = 4096
	// maxPacketBytes is more than a packet adds to a chunk's body.
	maxPacketBytes = 32
	// repriceAfter is how many matches it takes to make the parser's prices stale.
	repriceAfter = 6
)

// Encoder compresses one input at a time and keeps its buffers between calls:
// about ten bytes for each byte of input and dictionary. The zero value is
// ready to use. It is not safe for concurrent use.
type Encoder struct {
	window lz.Window
	parser parser
	packer packer
	chunks chunkWriter

	pos        int // The first position not yet coded.
	chunkStart int // The first position in the packer's body.
	storeStart int // From here up to chunkStart, input waits to be stored.
	unpriced   int // Matches coded since the parser's prices were worked out.
}

// Append appends to dst a raw LZMA2 stream that holds src, with its end marker.
// If dict is not empty, the stream continues one that has held dict in
// uncompressed chunks. The result depends on src and dict alone, and is
// never longer than src in uncompressed chunks.
func (e *Encoder) Append(dst, src, dict []byte) []byte {
	return e.appendWith(dst, src, dict, usualProperties)
}

func (e *Encoder) appendWith(dst, src, dict []byte, p properties) []byte {
	// Contexts depend on the position modulo 16, counted from the dictionary's start.
	dict = dict[max(0, len(dict)-maxPiece)&^15:]
	for len(src) > 0 {
		n, start := min(len(src), maxPiece), len(dst)
		dst = e.appendPiece(dst, src[:n], dict, p)
		if len(dst)-start > storedSize(n) {
			dst = appendStored(dst[:start], src[:n], len(dict) == 0)
		}
		src, dict = src[n:], nil
	}
	return append(dst, endOfStream)
}

func (e *Encoder) appendPiece(dst, src, dict []byte, p properties) []byte {
	view, size := e.window.Load(dict, src), len(dict)+len(src)
	e.chunks = chunkWriter{dst, p, packedResetDict}
	if len(dict) > 0 {
		e.chunks.control = packedProperties
	}
	e.packer.view = view
	e.packer.model.reset(p)
	e.packer.rangeEncoder.reset()
	e.parser.view, e.parser.model = view, &e.packer.model
	e.parser.finder.reset(view, len(dict), size)
	e.pos, e.chunkStart, e.storeStart, e.unpriced = len(dict), len(dict), len(dict), repriceAfter

	for end := e.pos; end < size; {
		start := end
		end = min(end+stretchSize, size)
		e.parser.finder.advance(e.pos, end)
		switch {
		case e.isNoise(start, end):
			e.code(start, start)
			if e.pos > e.chunkStart {
				e.endChunk()
			}
			e.pos, e.chunkStart = end, end
		case end == size:
			e.code(end, end)
		default:
			e.code(end-horizon, end)
		}
	}
	e.endChunk()
	dst, e.chunks.out = e.chunks.out, nil
	return dst
}

// code packs at least the input up to goal, and none from end on.
func (e *Encoder) code(goal, end int) {
	for e.pos < goal {
		if e.unpriced >= repriceAfter {
			e.parser.prices.update(&e.packer.model)
			e.unpriced = 0
		}
		for _, p := range e.parser.parse(e.pos, end) {
			if len(e.packer.body) > maxChunkBody-maxPacketBytes || e.pos-e.chunkStart > maxChunkContent-maxMatch {
				e.endChunk()
			}
			e.packer.pack(p, e.pos)
			e.pos += int(p.length)
			if p.length > 1 {
				e.unpriced++
			}
		}
	}
}

// endChunk writes out all that lies before pos. The model carries over, across stored chunks too.
func (e *Encoder) endChunk() {
	e.chunks.store(e.window.Bytes()[e.storeStart:e.chunkStart])
	if e.pos > e.chunkStart {
		e.chunks.pack(e.packer.finish(), e.pos-e.chunkStart)
		e.packer.rangeEncoder.reset()
	}
	e.storeStart, e.chunkStart = e.pos, e.pos
}
