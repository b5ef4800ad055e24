package emit

import (
	"math/bits"

	"ovc.example/ovc/internal/lz"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/segment"
)

// shareCost divides the segment's packed bytes among its pieces, in proportion
// to an estimate of how well each compresses.
func (d *draft) shareCost() {
	d.costs = d.costs[:0]
	var total int64
	data := d.data
	for _, piece := range d.pieces {
		weight := int64(1)
		if len(d.pieces) > 1 {
			weight += estimate(data[:piece.Len])
		}
		d.costs, total, data = append(d.costs, weight), total+weight, data[piece.Len:]
	}
	left := d.blob.Packed
	for i, weight := range d.costs {
		d.costs[i] = left * weight / total
		left, total = left-d.costs[i], total-weight
	}
}

// estimate guesses the compressed size of data from a quick search for repeats
// and from the entropy of its bytes.
func estimate(data []byte) int64 {
	sample := data[len(data)/2-min(len(data)/2, 2048):]
	sample = sample[:min(len(sample), 4096)]
	// Few of the bytes that are left after repeats are as predictable as the whole.
	sampleBits := (8*len(sample) + entropyBits(sample)) / 2
	return int64(lz.Estimate(data)) * int64(sampleBits) / int64(8*len(sample))
}

// entropyBits is about the size of data under a Huffman code. It uses no floating
// point, whose rounding differs between processors.
func entropyBits(data []byte) (total int) {
	var counts [256]int
	for _, b := range data {
		counts[b]++
	}
	for _, count := range counts {
		if count > 0 {
			total += count * (bits.Len(uint(len(data)*3/2/count)) - 1)
		}
	}
	return total
}

// describe adds the segment to the notes.
func (d *draft) describe(described *notes.Notes, owners []plan.Owner) {
	for i, piece := range d.pieces {
		described.Add(notes.Run{Owner: owners[piece.Owner].Owner, Image: int(piece.Image), Len: piece.Len, Cost: d.costs[i]})
	}
	for _, op := range d.recipe.Ops {
		switch op.Action {
		case segment.Copy:
			described.Coding.Copied += int64(op.Len)
		case segment.Delta:
			described.Coding.Delta += int64(op.Len)
		}
	}
}
