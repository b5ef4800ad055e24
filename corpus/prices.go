package corpus

import (
	"cmp"
	"slices"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
)

// priceList says what the launch's blocks would add to an overlay whose base lacks them.
type priceList struct {
	index  *index
	shared []cluster.Extent
	prices map[int][]price // by owner and rank
}

type price struct {
	bytes uint16
	// counted is the turn that last counted the block: 1 for pricing, then one for each candidate.
	counted uint16
}

// maxSamples is how many blocks are compressed. Each stands for those up to the next.
const maxSamples = 4096

func priceBlocks(x *index, launch image.Image, shared []cluster.Extent) (*priceList, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	list := &priceList{index: x, shared: shared, prices: map[int][]price{}}
	stride := rangesOf(shared).Bytes()/blockSize/maxSamples + 1
	block, packed := make([]byte, blockSize), []byte(nil)
	var priced int64
	for _, e := range shared {
		if list.prices[e.To.Image] == nil {
			list.prices[e.To.Image] = make([]price, x.maps[e.To.Image].Owned())
		}
		for i, known := range list.of(e) {
			if known.counted != 0 {
				continue
			}
			if priced%stride == 0 {
				if err := chunk.ReadPadded(launch, block, (e.Block+int64(i))*blockSize); err != nil {
					return nil, err
				}
				if packed = packed[:0]; !chunk.Uniform(block) {
					packed = encoder.EncodeAll(block, packed)
				}
			}
			list.of(e)[i] = price{bytes: uint16(len(packed)), counted: 1}
			priced++
		}
	}
	return list, nil
}

func (p *priceList) of(e cluster.Extent) []price {
	if p.prices[e.To.Image] == nil {
		return nil
	}
	return p.prices[e.To.Image][p.index.rank(e):][:e.Count]
}

// ranking returns the images that would save anything, the best first and then the oldest.
func (p *priceList) ranking(records []*catalog.Record) (ranked []*catalog.Record) {
	savings := map[*catalog.Record]int64{}
	for i, r := range records {
		if savings[r] = p.saving(p.index.maps[r.Number], uint16(i+2)); savings[r] > 0 {
			ranked = append(ranked, r)
		}
	}
	slices.SortStableFunc(ranked, func(a, b *catalog.Record) int { return cmp.Compare(savings[b], savings[a]) })
	return ranked
}

func (p *priceList) saving(candidate *cluster.Map, turn uint16) (bytes int64) {
	for e := range candidate.All() {
		prices := p.of(e)
		for i := range prices {
			if prices[i].counted != turn {
				bytes, prices[i].counted = bytes+int64(prices[i].bytes), turn
			}
		}
	}
	if bytes == 0 {
		return 0
	}
	// An overlay's map pays about a byte for a block that its base has elsewhere.
	for _, e := range p.shared {
		for there := range candidate.Between(e.Block, e.End()) {
			if there.To == (cluster.Place{Image: e.To.Image, Block: e.To.Block + there.Block - e.Block}) {
				bytes += there.Count
			}
		}
	}
	return bytes
}
