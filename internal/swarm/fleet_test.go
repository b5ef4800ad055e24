package swarm

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/fetch"
)

// Segments of all sorts of sizes, which do not line up with pieces.
var (
	smallOverlay = []int{150_000, 0, 9, 70_000, 300_000, 1}
	largeOverlay = slices.Repeat([]int{500_000}, 16)
)

func TestAFleetSparesItsOrigin(t *testing.T) {
	sizes := slices.Repeat([]int{190_000}, 8)
	for _, c := range []struct {
		peers, prefetch int
		seeded          bool
	}{{32, len(sizes), true}, {16, len(sizes), false}, {8, 0, true}, {8, 0, false}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			inWorld(t, len(sizes), sizes, func(w *world) {
				var first []*node
				if c.seeded {
					first = append(first, w.seed())
				}
				nodes := w.mesh(c.peers, first...)
				// From the origin alone, it would take as many copies' time as there are peers.
				took := w.readAll(c.prefetch, nodes...)
				if w.copies() > 2 || c.prefetch > 0 && took > 4*w.copyTime() {
					w.t.Errorf("it took %v, and the origin sent %.2f copies of %v each", took, w.copies(), w.copyTime())
				}
				var direct int64
				for _, n := range nodes {
					direct += n.Stats().FromOrigin
				}
				if c.seeded == (direct >= int64(len(w.file))) {
					w.t.Errorf("%d bytes came from the origin", direct)
				}
			})
		})
	}
}

func (n *node) held() (numbers []int) {
	for number := range n.store.count() {
		if n.store.has(number) {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

func TestWithoutPrefetchOnlyDemandIsFetched(t *testing.T) {
	inWorld(t, 4, largeOverlay, func(w *world) {
		n := w.join(w.seed())
		must(w.t, n.get(5))
		time.Sleep(time.Minute)
		want := []int{0} // the head
		segment := w.index.Segments[5]
		for first, after := w.torrent.covering(segment.Offset, segment.Packed); first < after; first++ {
			want = append(want, first)
		}
		stats := n.overlay.Stats()
		if !slices.Equal(n.held(), want) || stats.Fetched != int64(len(want))*minPieceSize || stats.Misses != 1 {
			w.t.Errorf("it has the pieces %v and not %v, at a cost of %+v", n.held(), want, stats)
		}
	})
}

func TestPrefetchPicksAtRandomNearTheHead(t *testing.T) {
	for _, hot := range []int{0, 3} {
		inWorld(t, hot, largeOverlay, func(w *world) {
			end := 1 + minWindow + 10 // It moves on as pieces arrive.
			if hot > 0 {
				_, end = w.torrent.covering(0, w.index.Segments[hot].Offset)
			}
			var held [2][]int
			for i := range held {
				n := w.join()
				must(w.t, n.open(fetch.Options{}))
				n.overlay.Stream(len(largeOverlay), 0)
				for len(n.held()) < 10 {
					time.Sleep(10 * time.Millisecond)
				}
				if held[i] = n.held(); slices.Max(held[i]) >= end {
					w.t.Errorf("of the pieces %v, some are past %d", held[i], end)
				}
				must(w.t, n.overlay.Await(hot))
				if misses := n.overlay.Stats().Misses; misses != 0 {
					w.t.Errorf("prefetching counts as %d misses", misses)
				}
				n.Close()
			}
			if slices.Equal(held[0], held[1]) {
				w.t.Errorf("both took the pieces %v", held[0])
			}
		})
	}
}

func TestAMissGoesBeforePrefetch(t *testing.T) {
	for name, join := range map[string]func(*world) *node{
		"origin": func(w *world) *node { return w.join() },
		"seed":   func(w *world) *node { return w.join(w.seed()) },
		"peer":   func(w *world) *node { return w.join(w.holding(w.file)) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 0, largeOverlay, func(w *world) {
				n := join(w)
				must(w.t, n.open(fetch.Options{}))
				n.overlay.Stream(len(largeOverlay), 0)
				time.Sleep(time.Second)
				began, alone := time.Now(), w.copyTime()/time.Duration(len(largeOverlay))
				must(w.t, n.get(len(largeOverlay)-1))
				if took := time.Since(began); took > alone*3/2 {
					w.t.Errorf("a segment of %v took %v", alone, took)
				}
			})
		})
	}
}

func TestTheSwarmOutlivesItsOrigin(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		seed := w.seed()
		// Neither has all of it, and the second gets the head from the first.
		early := w.mesh(2, seed)
		for number := range smallOverlay {
			must(w.t, early[number*2/len(smallOverlay)].get(number))
		}
		seed.Close()
		w.origin.content.Store(nil)
		late := w.mesh(3, early...)
		w.readAll(len(smallOverlay), append(late, early...)...)
		if !late[0].hasReported("the origin fails") {
			w.t.Error("the outage was not reported")
		}
	})
}

func TestWhatIsCachedIsShared(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		opts := fetch.Options{Cache: cache.Open(w.t.TempDir(), cache.DefaultLimit)}
		first := w.join()
		must(w.t, first.open(opts))
		must(w.t, first.read(0))
		first.Close()
		w.origin.content.Store(nil)

		restarted := w.join()
		must(w.t, restarted.open(opts))
		w.readAll(len(smallOverlay), restarted, w.join(restarted))
		if stats := restarted.Stats(); stats != (Stats{Shared: int64(len(w.file))}) {
			w.t.Errorf("the restarted member counts %+v of %d bytes", stats, len(w.file))
		}
	})
}

func TestACacheWithGapsSparesWhatItHas(t *testing.T) {
	inWorld(t, 0, largeOverlay[:5], func(w *world) {
		blobs := cache.Open(w.t.TempDir(), cache.DefaultLimit)
		for _, number := range []int{1, 3, 4} {
			s := w.index.Segments[number]
			blobs.Put(s.Digest, w.file[s.Offset:][:s.Packed])
		}
		n := w.join()
		must(w.t, n.open(fetch.Options{Cache: blobs}))
		must(w.t, n.read(5))
		must(w.t, n.await(context.Background(), 0, int64(len(w.file)), false))
		if most := int64(2*largeOverlay[0] + 3*minPieceSize); n.Stats().FromOrigin > most {
			w.t.Errorf("%d bytes were fetched, and at most %d were lacking", n.Stats().FromOrigin, most)
		}
	})
}

func TestAPeerThatIsDownIsDialledAgain(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		later := w.newHost()
		n := w.join(&node{host: later})
		time.Sleep(time.Minute)
		if !n.hasReported(later.address() + " does not answer") {
			w.t.Error("the silent peer was not reported")
		}
		for number := range 2 { // It comes, goes and comes again.
			w.origin.content.Store(&w.file)
			peer := w.joinOn(later)
			must(w.t, peer.get(4*number))
			w.origin.content.Store(nil)
			must(w.t, n.get(4*number))
			peer.Close()
		}
	})
}

func TestAllMayNameAllAndThemselves(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		named := []*node{{host: w.newHost()}, {host: w.newHost()}, {host: w.newHost()}}
		var nodes []*node
		for _, n := range named {
			nodes = append(nodes, w.joinOn(n.host, named...))
		}
		w.readAll(len(smallOverlay), nodes...)
		time.Sleep(time.Minute)
		before := w.dials()
		time.Sleep(time.Minute)
		if after := w.dials(); before != after || w.copies() > 2 {
			w.t.Errorf("the dials went from %d to %d, and the origin sent %.2f copies", before, after, w.copies())
		}
	})
}
