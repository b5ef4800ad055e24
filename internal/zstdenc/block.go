package zstdenc

import "encoding/binary"

const maxBlock = 128 << 10

// Block types.
const (
	rawBlock        = 0
	compressedBlock = 2
)

func appendBlockHeader(dst []byte, kind, size int, last bool) []byte {
	header := size<<3 | kind<<1
	if last {
		header |= 1
	}
	return append(dst, byte(header), byte(header>>8), byte(header>>16))
}

// coded is a sequence as the format has it.
type coded struct {
	litLen, matchLen, offsetValue        uint32
	litLenCode, matchLenCode, offsetCode uint8
}

// history is what a decoder carries from one compressed block to the next, the Huffman table aside.
type history struct {
	offsets                  recent
	litLen, offset, matchLen distribution
}

// blockWriter codes the blocks of a frame.
type blockWriter struct {
	history      history
	literalCoder literalCoder

	literals []byte
	seqs     []coded
	counts   histogram
	body     []byte

	litLenTable, offsetTable, matchLenTable fseTable
}

func (w *blockWriter) reset() {
	w.history = history{offsets: initialOffsets}
	w.literalCoder.forget()
}

// append appends one block for src, of which seqs are the sequences.
func (w *blockWriter) append(dst []byte, seqs []sequence, src []byte, last bool) []byte {
	before := w.history
	w.gather(seqs, src)
	w.body = w.appendSequences(w.literalCoder.append(w.body[:0], w.literals))
	if len(w.body) < len(src) {
		return append(appendBlockHeader(dst, compressedBlock, len(w.body), last), w.body...)
	}
	w.history = before
	w.literalCoder.forget()
	return append(appendBlockHeader(dst, rawBlock, len(src), last), src...)
}

// gather separates literals from matches, and joins the runs that maxRun cut.
func (w *blockWriter) gather(seqs []sequence, src []byte) {
	w.literals, w.seqs, w.counts = w.literals[:0], w.seqs[:0], histogram{}
	litLen := 0
	for i := 0; i < len(seqs); i++ {
		s := seqs[i]
		w.literals = append(w.literals, src[:s.litLen]...)
		litLen += int(s.litLen)
		matchLen := int(s.matchLen)
		for ; i+1 < len(seqs) && seqs[i+1].offset == s.offset && seqs[i+1].litLen == 0; i++ {
			matchLen += int(seqs[i+1].matchLen)
		}
		src = src[int(s.litLen)+matchLen:]
		if matchLen == 0 {
			continue
		}
		value := w.history.offsets.encode(s.offset, litLen)
		c := coded{
			uint32(litLen), uint32(matchLen - minMatch), value,
			litLenCode(litLen), matchLenCode(matchLen), offsetCode(value),
		}
		w.counts.litLens[c.litLenCode]++
		w.counts.offsets[c.offsetCode]++
		w.counts.matchLens[c.matchLenCode]++
		w.seqs = append(w.seqs, c)
		litLen = 0
	}
}

func (w *blockWriter) appendSequences(dst []byte) []byte {
	const longCount = 0x7F00
	switch n := len(w.seqs); {
	case n == 0:
		return append(dst, 0)
	case n < 128:
		dst = append(dst, byte(n))
	case n < longCount:
		dst = append(dst, byte(n>>8|128), byte(n))
	default:
		dst = binary.LittleEndian.AppendUint16(append(dst, 255), uint16(n-longCount))
	}
	h, modes := &w.history, len(dst)
	dst, litLenMode := litLenAlphabet.choose(append(dst, 0), w.counts.litLens[:], &h.litLen)
	dst, offsetMode := offsetAlphabet.choose(dst, w.counts.offsets[:], &h.offset)
	dst, matchLenMode := matchLenAlphabet.choose(dst, w.counts.matchLens[:], &h.matchLen)
	dst[modes] = litLenMode<<6 | offsetMode<<4 | matchLenMode<<2
	w.litLenTable.build(&h.litLen)
	w.offsetTable.build(&h.offset)
	w.matchLenTable.build(&h.matchLen)
	return w.appendBitstream(dst)
}

// appendBitstream writes everything in the reverse of the order in which it is read.
func (w *blockWriter) appendBitstream(dst []byte) []byte {
	var out bitWriter
	s := w.seqs[len(w.seqs)-1]
	litLen, offset := w.litLenTable.final(s.litLenCode), w.offsetTable.final(s.offsetCode)
	matchLen := w.matchLenTable.final(s.matchLenCode)
	for i := len(w.seqs) - 1; ; i-- {
		// Each code's base is a multiple of its range, so the extra bits are the value's lowest.
		out, dst = out.add(s.litLen, litLenBits[s.litLenCode]).flush(dst)
		out, dst = out.add(s.matchLen, matchLenBits[s.matchLenCode]).add(s.offsetValue, s.offsetCode).flush(dst)
		if i == 0 {
			break
		}
		s = w.seqs[i-1]
		state, width := w.offsetTable.before(offset, s.offsetCode)
		out, offset = out.add(offset, width), state
		state, width = w.matchLenTable.before(matchLen, s.matchLenCode)
		out, matchLen = out.add(matchLen, width), state
		state, width = w.litLenTable.before(litLen, s.litLenCode)
		out, litLen = out.add(litLen, width), state
	}
	out = out.add(matchLen, w.matchLenTable.log).add(offset, w.offsetTable.log).add(litLen, w.litLenTable.log)
	return out.add(1, 1).close(dst)
}
