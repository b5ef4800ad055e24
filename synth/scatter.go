package synth

import (
	"slices"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/store"
)

// scatter is a store.Space that puts each stored byte straight where the images
// have it. It takes writes in the order of the store.
type scatter struct {
	store.Gathered
	targets []*sparseFile
	advance func(int64)
	// Repeats may overlap. They wait until the writes reach them, and are open until the writes have passed them.
	waiting, open format.Places
}

func newScatter(index *format.Index, targets []*sparseFile, advance func(int64)) *scatter {
	s := &scatter{targets: targets, advance: advance, waiting: format.PlacesOf(index.Images, format.Repeated)}
	s.Homes = format.PlacesOf(index.Images, format.Stored)
	for _, target := range targets {
		s.Images = append(s.Images, target)
	}
	return s
}

func (s *scatter) WriteAt(data []byte, off int64) (int, error) {
	end := off + int64(len(data))
	for ; len(s.waiting) > 0 && s.waiting[0].From < end; s.waiting = s.waiting[1:] {
		s.open = append(s.open, s.waiting[0])
	}
	places := slices.Collect(s.Homes.Within(off, end))
	for _, repeat := range s.open {
		places = append(places, repeat.Clip(off, end))
	}
	s.open = slices.DeleteFunc(s.open, func(repeat format.Place) bool { return repeat.From+repeat.Len <= end })
	for _, place := range places {
		if err := s.targets[place.Image].write(data[place.From-off:][:place.Len], place.At); err != nil {
			return 0, err
		}
		s.advance(place.Len)
	}
	return len(data), nil
}
