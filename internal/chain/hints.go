package chain

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/chunk"
)

// hint is the xxhash of a chunk that a segment holds, and its place in the overlay's images.
type hint struct {
	Hash  uint64
	Off   int64
	Image uint16
}

func (l *level) hintsKey(number int) cache.Key {
	return cache.Key{Kind: "segment hints 1", Of: l.Index.Digest, Part: number}
}

func (c *Chain) cachedHints(l *level, number int) ([]hint, bool) {
	list, ok := c.cache.GetDerived(l.hintsKey(number))
	hints := make([]hint, len(list)/binary.Size(hint{}))
	_, err := binary.Decode(list, binary.LittleEndian, hints)
	return hints, ok && err == nil
}

// takeHints reads a segment, and leaves its hints in the cache.
func (c *Chain) takeHints(l *level, number int) (hints []hint, err error) {
	var buffer [64 * chunk.Size]byte
	segment := l.Index.Segments[number]
	for home := range l.homes().Within(segment.Start, segment.End()) {
		for off, end := chunk.RoundUp(home.At), home.At+home.Len; end-off >= chunk.Size; {
			data := buffer[:min(int64(len(buffer)), (end-off)&^(chunk.Size-1))]
			if err := chunk.ReadFull(l.store, data, home.From+off-home.At); err != nil {
				return nil, err
			}
			for ; len(data) > 0; data, off = data[chunk.Size:], off+chunk.Size {
				hints = append(hints, hint{xxhash.Sum64(data[:chunk.Size]), off, uint16(home.Image)})
			}
		}
	}
	list, err := binary.Append(nil, binary.LittleEndian, hints)
	c.cache.PutDerived(l.hintsKey(number), list)
	return hints, err
}

// learnSegments returns a function that has a decoded segment's hints taken in
// the background. A commit then knows all that its guest can have copied.
func (c *Chain) learnSegments() func(*level, int) {
	type decoded struct {
		level  *level
		number int
	}
	queue := make(chan decoded, 4096)
	learn := func(d decoded) {
		if !c.cache.HasDerived(d.level.hintsKey(d.number)) {
			_, _ = c.takeHints(d.level, d.number) // Only a commit's size depends on it.
		}
	}
	c.running.Go(func() {
		for {
			select {
			case d := <-queue:
				learn(d)
			case <-c.life.Done():
				for len(queue) > 0 {
					learn(<-queue)
				}
				return
			}
		}
	})
	return func(l *level, number int) {
		select {
		case queue <- decoded{l, number}:
		default:
		}
	}
}
