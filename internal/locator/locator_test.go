package locator

import (
	"math/rand/v2"
	"testing"
)

// found puts entries into a table of at most maxSlots and counts those it gives back.
func found(t *testing.T, entries, maxSlots int64) (count int64) {
	t.Helper()
	table := New(entries, 1<<40, maxSlots)
	for pass := range int64(2) {
		random := rand.New(rand.NewPCG(1, 2))
		for i := range entries {
			hash := random.Uint64()
			table.Put(hash, i<<20+pass)
			if address, ok := table.Get(hash); ok && address == i<<20 {
				count += pass
			}
		}
	}
	return count
}

func TestTheFirstAddressStays(t *testing.T) {
	if got := found(t, 100_000, 1<<20); got < 99_500 {
		t.Errorf("%d of 100000 entries came back", got)
	}
}

func TestATableThatIsTooSmallKeepsASample(t *testing.T) {
	if got := found(t, 400_000, 40_000); got < 29_000 || got > 31_000 {
		t.Errorf("%d entries came back, want about three quarters of 40000", got)
	}
}
