package fetch

import "time"

const (
	minWindow = 64 << 10
	minRange  = 128 << 10
	maxRange  = 8 << 20

	// minSample is the least busy time over which a rate is taken.
	minSample = 20 * time.Millisecond
)

// link estimates what the way to the source can carry.
type link struct {
	outstanding int64         // bytes asked for that have not arrived
	rate        float64       // bytes a second, while there were any
	latency     time.Duration // the shortest wait for a first byte

	last        time.Time // of the last byte, or of the end of idleness
	sampleBytes int64
	sampleTime  time.Duration
}

func (l *link) asked(bytes int64, now time.Time) {
	if l.outstanding == 0 {
		l.last = now
	}
	l.outstanding += bytes
}

func (l *link) answered(after time.Duration) {
	if l.latency == 0 || after < l.latency {
		l.latency = after
	}
}

func (l *link) received(bytes int64, now time.Time) {
	l.outstanding -= bytes
	l.sampleBytes += bytes
	l.sampleTime += now.Sub(l.last)
	l.last = now
	if l.sampleTime >= max(minSample, 2*l.latency) {
		l.rate = (l.rate + float64(l.sampleBytes)/l.sampleTime.Seconds()) / 2
		l.sampleBytes, l.sampleTime = 0, 0
	}
}

// window is how many bytes must be outstanding for the link to stay busy until
// the answer to a new request begins. The margin lets the estimate grow.
func (l *link) window() int64 { return max(minWindow, l.carries(2*l.latency)) }

func (l *link) rangeSize(d time.Duration) int64 { return max(minRange, l.window(), l.carries(d)) }

func (l *link) carries(d time.Duration) int64 { return int64(min(maxRange, l.rate*d.Seconds())) }
