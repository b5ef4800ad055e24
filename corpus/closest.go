package corpus

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/ranges"
)

// Launch is an image that needs a base.
type Launch struct {
	File *image.File
	// Others are the paths of the launch VM's other images, which are no bases for it either.
	Others []string
	// Free is the ranges that its overlay will leave out, sorted and merged.
	Free []image.Range
	// SameSize admits only bases of the launch's size, as suits a memory image.
	SameSize bool
}

// Base is an image of the library, and the options that open it as the library does.
type Base struct {
	Name, Path string
	Options    image.Options
}

// Closest returns the image that is likely to give the smallest overlay, or nil
// if none helps. It reads the launch once and no candidate whose stamps are in order.
// Copies of the launch, images that it backs and stale images are passed over with a warning.
func (l *Library) Closest(ctx context.Context, launch Launch) (*Base, error) {
	s, err := l.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	x, err := s.index()
	if err != nil {
		return nil, err
	}
	var shared []cluster.Extent
	digest, err := l.match(ctx, s, launch.File, "choosing a base", func(b *batch) error {
		for _, block := range b.blocks {
			if d := &b.distinct[block.distinct]; d.placed && !ranges.Set(launch.Free).Covers(block.block*blockSize, (block.block+1)*blockSize) {
				shared = cluster.Append(shared, cluster.Extent{Block: block.block, Count: 1, To: d.place})
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	prices, err := priceBlocks(x, launch.File, shared)
	if err != nil {
		return nil, err
	}
	for _, r := range prices.ranking(s.Records) {
		if launch.SameSize && r.Size != launch.File.Size() {
			continue
		}
		if r.Digest == digest || readsFrom(r, launch.File.Paths()[0]) || slices.ContainsFunc(launch.Others, func(path string) bool { return readsFrom(r, path) }) {
			l.warn("passing over", r.Name, "as a base: it is part of the launch VM, a copy of that, or backed by it")
			continue
		}
		base := &Base{Name: r.Name, Path: r.Path(), Options: r.Reopening()}
		if compressed := strings.Contains(r.Format, "+"); compressed && stateOf(r) == OK {
			return base, nil // Opening it would unpack it for nothing.
		}
		img, err := l.openCurrent(ctx, r)
		if errors.Is(err, ErrStale) {
			l.warn("passing over a base:", err.Error())
			continue
		} else if err != nil {
			return nil, err
		}
		return base, img.Close()
	}
	return nil, nil
}

func readsFrom(r *catalog.Record, path string) bool {
	target, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(r.Stamps, func(s watched.Stamp) bool {
		info, err := os.Stat(s.Path)
		return err == nil && os.SameFile(info, target)
	})
}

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
