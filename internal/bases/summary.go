package bases

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
)

// A base's summary lies in the cache, under the base's digest. It is a list of
// the units that hold data, and pages of hints: the xxhash of each of their
// chunks, or 0 for a chunk of one repeated byte.
const (
	unitsKind    = "base units 1"
	hintsKind    = "base hints 1"
	unitsPerPage = 2048
)

type unit struct {
	Off  int64
	Hash hashtree.Hash
}

func (hints *unitSums) setHints(data []byte) {
	for i := range hints {
		if hints[i] = 0; !chunk.Uniform(data[i*chunk.Size:][:chunk.Size]) {
			hints[i] = xxhash.Sum64(data[i*chunk.Size:][:chunk.Size])
		}
	}
}

// summary is one in the making.
type summary struct {
	cache *cache.Cache
	want  format.Digest
	units []unit
	page  []byte
}

// newSummary returns nil if there is no cache, or it has the summary already.
func (s *Set) newSummary(number int) *summary {
	want := s.wants[number].Digest
	if s.Cache == nil || s.Cache.HasDerived(cache.Key{Kind: unitsKind, Of: want}) {
		return nil
	}
	return &summary{cache: s.Cache, want: want}
}

// pageKey depends on the units' content alone, so pages can be written before the base's digest is known.
func pageKey(units []unit) cache.Key {
	list, _ := binary.Append(nil, binary.LittleEndian, units) // Its type has a fixed size.
	return cache.Key{Kind: hintsKind, Of: format.BlobOf(list).Digest}
}

func (s *summary) add(off int64, hash hashtree.Hash, hints *unitSums) {
	s.units = append(s.units, unit{off, hash})
	for _, hint := range hints {
		s.page = binary.LittleEndian.AppendUint64(s.page, hint)
	}
	if len(s.units)%unitsPerPage == 0 {
		s.endPage()
	}
}

func (s *summary) endPage() {
	if count := len(s.page) / (hashtree.Fanout * sumSize); count > 0 {
		s.cache.PutDerived(pageKey(s.units[len(s.units)-count:]), s.page)
	}
	s.page = s.page[:0]
}

func (s *summary) finish(digest format.Digest) {
	if digest != s.want {
		return
	}
	s.endPage()
	list, _ := binary.Append(nil, binary.LittleEndian, s.units)
	s.cache.PutDerived(cache.Key{Kind: unitsKind, Of: digest}, list)
}

// cachedUnits returns the units of a base, if the cache has a list that adds up to its digest.
func (s *Set) cachedUnits(number int) ([]unit, bool) {
	want := s.wants[number]
	list, ok := s.Cache.GetDerived(cache.Key{Kind: unitsKind, Of: want.Digest})
	units := make([]unit, len(list)/binary.Size(unit{}))
	if _, err := binary.Decode(list, binary.LittleEndian, units); !ok || err != nil {
		return nil, false
	}
	builder, next := hashtree.NewBuilder(want.Size), int64(0)
	for _, u := range units {
		if u.Off < next || u.Off >= want.Size || u.Off%hashtree.UnitSize != 0 {
			return nil, false
		}
		builder.Add(u.Off, u.Hash)
		next = u.Off + hashtree.UnitSize
	}
	return units, builder.Digest() == want.Digest
}

// Chunks gives the xxhash of each chunk of a base, other than those of one
// repeated byte. It reads the base only if the cache lacks its summary, and may
// then give some chunks twice. The hashes are not checked: they find candidates.
func (s *Set) Chunks(ctx context.Context, number, threads int, visit func(off int64, hash uint64)) error {
	visitUnit := func(off int64, hints *unitSums) {
		for i, hint := range hints {
			if hint != 0 {
				visit(off+int64(i)*chunk.Size, hint)
			}
		}
	}
	if s.cachedChunks(number, visitUnit) {
		return nil
	}
	base := s.found[number].Content
	if s.Cache == nil { // Only a summary needs the units' SHA-256.
		return hashtree.Walk(ctx, base, threads,
			func(hints *unitSums, _ int64, data []byte) { hints.setHints(data) },
			func(hints *unitSums, off int64) error {
				visitUnit(off, hints)
				return nil
			})
	}
	_, err := scan(ctx, base, threads, &summary{cache: s.Cache, want: s.wants[number].Digest}, nil, func(off int64, u *scanned) error {
		visitUnit(off, &u.hints)
		return nil
	})
	return err
}

func (s *Set) cachedChunks(number int, visit func(off int64, hints *unitSums)) bool {
	units, ok := s.cachedUnits(number)
	if !ok {
		return false
	}
	for some := range slices.Chunk(units, unitsPerPage) {
		page, found := s.Cache.GetDerived(pageKey(some))
		if !found || len(page) != len(some)*hashtree.Fanout*sumSize {
			return false
		}
		var hints unitSums
		for _, u := range some {
			for i := range hints {
				hints[i], page = binary.LittleEndian.Uint64(page), page[sumSize:]
			}
			visit(u.Off, &hints)
		}
	}
	return true
}
