package lztest

import (
	"testing"
	"time"
)

// Tally sums the output and the processor time of one codec.
type Tally struct {
	size int
	time time.Duration
}

// Add runs a codec, which returns the size of its output. Tools that it starts count too.
func (t *Tally) Add(run func() int) {
	start := processorTime()
	t.size += run()
	t.time += processorTime() - start
}

// Report gives t's speed over an input of so many bytes an iteration.
func (t *Tally) Report(b *testing.B, bytes int) {
	b.Helper()
	b.ReportMetric(float64(bytes)*float64(b.N)/1e6/t.time.Seconds(), "MB/cpu-s")
}

// Compare gives t's size and speed as multiples of a peer's.
func (t *Tally) Compare(b *testing.B, name string, peer Tally) {
	b.Helper()
	b.ReportMetric(float64(t.size)/float64(peer.size), "size/"+name)
	t.CompareSpeed(b, name, peer)
}

// CompareSpeed gives t's speed as a multiple of a peer's.
func (t *Tally) CompareSpeed(b *testing.B, name string, peer Tally) {
	b.Helper()
	b.ReportMetric(peer.time.Seconds()/t.time.Seconds(), "speed/"+name)
}
