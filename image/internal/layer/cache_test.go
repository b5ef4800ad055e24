package layer

import "testing"

func TestCacheStaysWithinBudget(t *testing.T) {
	c, fills := newCache(1000), 0
	for place := range uint64(100) {
		for _, key := range []cacheKey{{place: 0}, {place: place}} {
			if _, err := c.get(key, 100, func([]byte) error { fills++; return nil }); err != nil {
				t.Fatal(err)
			}
		}
	}
	if held := len(c.young) + len(c.old); held > 10 || fills != 100 {
		t.Errorf("%d blocks held after %d fills, want at most 10 after 100", held, fills)
	}
}
