package lazy

import (
	"errors"
	"time"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// The pauses before a segment that failed is tried again.
const (
	firstPause = 250 * time.Millisecond
	lastPause  = time.Minute
)

// Prefetch decodes the first count segments as the overlay's stream brings them,
// and returns whether it got them all. It tells report of each failure, passes
// over a segment that is damaged, and otherwise tries until the store's end.
func (s *Store) Prefetch(count int, report func(error)) (complete bool) {
	complete = true
	pause := firstPause
	for number := 0; number < count; {
		err := s.overlay.Await(number)
		if err == nil {
			err = prepare([]need{{s, number, 0, int(s.index.Segments[number].Size)}})
		}
		if err == nil {
			number, pause = number+1, firstPause
			continue
		}
		if s.life.Err() != nil {
			return false
		}
		report(err)
		switch {
		case errors.Is(err, remote.ErrChanged):
			return false
		case errors.Is(err, format.ErrDamaged):
			number, complete = number+1, false
		default:
			select {
			case <-s.life.Done():
			case <-time.After(pause):
			}
			pause = min(2*pause, lastPause)
		}
	}
	return complete
}
