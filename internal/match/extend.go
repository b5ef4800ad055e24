package match

import (
	"encoding/binary"
	"math/bits"

	"ovc.example/ovc/internal/technique"
)

// span is a stretch of a segment lined up with a source.
type span struct {
	src        *source
	shift      int64 // from a position in the segment to an offset in src
	start, end int
	// score estimates what taking the stretch from src saves over literals.
	score int
}

// scorer rates a segment's words, one after the other, against a source's.
type scorer struct {
	previous, lastDiff uint64
	// penalty is taken for each word that differs at all.
	penalty int
}

func (m *Matcher) scorer() scorer {
	if m.Omitted.Has(technique.NearCopies) {
		return scorer{penalty: 2 * maxDrop}
	}
	return scorer{}
}

// nonZeroBytes has bit 7 set in each byte of word that is not zero.
func nonZeroBytes(word uint64) uint64 {
	return (word&(0x7f*lanes) + 0x7f*lanes | word) & (0x80 * lanes)
}

// rate gains a point for each byte that would cost something as a literal, and
// loses two for each that would as a difference. Zeros are nearly free in both,
// and so is a byte that repeats the one a word before.
func (s *scorer) rate(word, reference uint64) int {
	score := bits.OnesCount64(nonZeroBytes(word) & nonZeroBytes(word^s.previous))
	s.previous = word
	if word == reference {
		return score
	}
	diff := ((word | 0x80*lanes) - reference&(0x7f*lanes)) ^ (word^^reference)&(0x80*lanes)
	fresh := bits.OnesCount64(nonZeroBytes(diff) & nonZeroBytes(diff^s.lastDiff))
	s.lastDiff = diff
	return score - 2*fresh - s.penalty
}

// rateAll scores data against a reference of the same length.
func (s *scorer) rateAll(data, reference []byte) (score int) {
	for i := 0; i+8 <= len(data); i += 8 {
		score += s.rate(binary.LittleEndian.Uint64(data[i:]), binary.LittleEndian.Uint64(reference[i:]))
	}
	return score
}

const (
	// stride is how many bytes of a source are fetched at a time while a span grows.
	stride = 128
	// maxDrop is how far the score may fall below its peak before the search ends.
	maxDrop = 256
)

// growForward moves the end of s to where its score peaks, up to limit. It looks
// on past differences, so a rebuilt library matches its old version in long spans.
func (m *Matcher) growForward(s *span, limit int) {
	var reference [stride]byte
	rater, score := m.scorer(), s.score
search:
	for at := s.end; at+8 <= limit; {
		block := reference[:min(stride, (limit-at)&^7)]
		m.cache.read(block, s.src, int64(at)+s.shift)
		for ; len(block) > 0; block = block[8:] {
			score += rater.rate(binary.LittleEndian.Uint64(m.data[at:]), binary.LittleEndian.Uint64(block))
			if at += 8; score >= s.score {
				s.score, s.end = score, at
			} else if score < s.score-maxDrop {
				break search
			}
		}
	}
	rest := reference[:min(8, limit-s.end)]
	m.cache.read(rest, s.src, int64(s.end)+s.shift)
	for i := 0; i < len(rest) && rest[i] == m.data[s.end]; i++ {
		s.end++
		s.score++
	}
}

// growBackward is growForward for the start of s, down to limit.
func (m *Matcher) growBackward(s *span, limit int) {
	var reference [stride]byte
	rater, score := m.scorer(), s.score
search:
	for at := s.start; at-8 >= limit; {
		block := reference[:min(stride, (at-limit)&^7)]
		m.cache.read(block, s.src, int64(at-len(block))+s.shift)
		for ; len(block) > 0; block = block[:len(block)-8] {
			at -= 8
			score += rater.rate(binary.LittleEndian.Uint64(m.data[at:]), binary.LittleEndian.Uint64(block[len(block)-8:]))
			if score >= s.score {
				s.score, s.start = score, at
			} else if score < s.score-maxDrop {
				break search
			}
		}
	}
	rest := reference[:min(8, s.start-limit)]
	m.cache.read(rest, s.src, int64(s.start-len(rest))+s.shift)
	for i := len(rest) - 1; i >= 0 && rest[i] == m.data[s.start-1]; i-- {
		s.start--
		s.score++
	}
}
