package swarm

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
)

// faults are what a host may do to its writes.
var faults = map[string]func(data []byte) error{
	"dies": func([]byte) error { return errors.New("gone") },
	"stalls": func([]byte) error {
		time.Sleep(20 * time.Minute)
		return errors.New("gone")
	},
	"trickles": func(data []byte) error {
		time.Sleep(DefaultPatience * 4 / 5 * time.Duration(len(data)) / blockSize)
		return nil
	},
	"sends wrong bytes": func(data []byte) error {
		if len(data) > blockSize {
			data[blockSize/2] ^= 1
		}
		return nil
	},
	"sends garbage": func(data []byte) error {
		for i := range data {
			data[i] = byte(rand.Uint32())
		}
		return nil
	},
}

// fail has a fault begin once the node has sent some bytes, and returns how often it has struck.
func (n *node) fail(fault string, after int64) *atomic.Int64 {
	var strikes atomic.Int64
	tamper := func(data []byte) error {
		if n.host.up.sent.Load() < after {
			return nil
		}
		strikes.Add(1)
		return faults[fault](data)
	}
	n.host.tamper.Store(&tamper)
	return &strikes
}

func TestABadPeerCostsOnlyTime(t *testing.T) {
	for fault := range faults {
		for _, rescuer := range []string{"the origin", "a peer"} {
			t.Run(fault+", with "+rescuer, func(t *testing.T) {
				inWorld(t, 0, largeOverlay[:4], func(w *world) {
					peers := []*node{w.holding(w.file)}
					strikes := peers[0].fail(fault, 100_000)
					if rescuer == "a peer" {
						peers = append(peers, w.holding(w.file))
						w.origin.content.Store(nil)
					}
					n := w.join(peers...)
					if took := w.readAll(2, n); took > w.copyTime()+5*DefaultPatience || strikes.Load() == 0 {
						w.t.Errorf("it took %v, after %d faults", took, strikes.Load())
					}
					if blamed := n.hasReported(peers[0].host.address() + " sent wrong bytes"); fault == "sends wrong bytes" && !blamed {
						w.t.Error("the peer was not blamed")
					}
					if len(peers) > 1 && n.hasReported(peers[1].host.address()) {
						w.t.Errorf("the good peer was blamed: %q", n.reported)
					}
				})
			})
		}
	}
}

func TestABadSeedCostsOnlyTime(t *testing.T) {
	for fault := range faults {
		t.Run(fault, func(t *testing.T) {
			inWorld(t, 0, smallOverlay, func(w *world) {
				seed := w.seed()
				strikes := seed.fail(fault, 100_000)
				if took := w.readAll(len(smallOverlay), w.mesh(3, seed)...); took > 8*DefaultPatience || strikes.Load() == 0 {
					w.t.Errorf("it took %v, after %d faults", took, strikes.Load())
				}
			})
		})
	}
}

func TestRandomFaultsNeverGiveWrongBytes(t *testing.T) {
	kinds := []string{"dies", "stalls", "trickles", "sends wrong bytes", "sends garbage"}
	for seed := range uint64(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			sizes := make([]int, 1+random.IntN(8))
			for i := range sizes {
				sizes[i] = random.IntN(200_000)
			}
			inWorld(t, random.IntN(len(sizes)), sizes, func(w *world) {
				var first []*node
				if random.IntN(2) == 0 { // The swarm holds everything, so the origin can go.
					first = append(first, w.holding(w.file))
					time.AfterFunc(time.Duration(random.IntN(1000))*time.Millisecond, func() { w.origin.content.Store(nil) })
				}
				nodes := w.mesh(5, first...)
				bad := nodes[:2+random.IntN(2)]
				for _, n := range bad {
					n.fail(kinds[random.IntN(len(kinds))], random.Int64N(200_000))
					go func() {
						if err := n.read(len(sizes)); errors.Is(err, errWrongBytes) {
							t.Error(err)
						}
					}()
				}
				w.readAll(random.IntN(len(sizes)+1), nodes[len(bad):]...)
			})
		})
	}
}

func TestFalseClaimsCostOnlyTime(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		liar := w.join()
		n := w.join(liar)
		go func() {
			for ; liar.life.Err() == nil; time.Sleep(10 * time.Millisecond) {
				liar.update(func() {
					for p := range liar.peers {
						for number := range w.torrent.count() {
							p.send(message(pp.Extended, []byte{swarmExtensionNumber, byte(verbClaim)}, encodeNumber(number)))
						}
					}
				})
			}
		}()
		time.Sleep(100 * time.Millisecond)
		began := time.Now()
		must(w.t, n.open(fetch.Options{}))
		if took := time.Since(began); took < DefaultPatience || took > 2*DefaultPatience+time.Second {
			w.t.Errorf("a miss waited for %v", took)
		}
		n.overlay.Stream(len(smallOverlay), 0)
		for number := range smallOverlay {
			must(w.t, n.overlay.Await(number))
		}
	})
}

// A torrent whose hashes are those of wrong bytes stands for a collision in SHA-1.
func TestPieceHashesAreNotTrusted(t *testing.T) {
	for name, forge := range map[string]func(w *world) []byte{
		"a segment": func(w *world) []byte {
			forged := bytes.Clone(w.file)
			forged[w.index.Segments[4].Offset+200_000] ^= 1
			return forged
		},
		"another sound overlay": func(w *world) []byte {
			for seed := uint64(2); ; seed++ {
				if forged, _ := noiseOverlay(w.t, seed, 0, smallOverlay...); len(forged) == len(w.file) {
					return forged
				}
			}
		},
	} {
		for _, originUp := range []bool{true, false} {
			t.Run(fmt.Sprint(name, ", origin ", originUp), func(t *testing.T) {
				inWorld(t, 0, smallOverlay, func(w *world) {
					forged := forge(w)
					w.torrent = torrentOf(w.t, forged, w.index.Digest)
					n := w.join(w.holding(forged))
					if !originUp {
						w.origin.content.Store(nil)
						wantError(w.t, n.read(len(smallOverlay)), "the origin fails")
						w.origin.content.Store(&w.file)
					}
					must(w.t, n.read(len(smallOverlay)))
					if stats := n.Stats(); stats.FromOrigin == 0 || stats.FromPeers == 0 {
						w.t.Errorf("the bytes came as %+v", stats)
					}
				})
			})
		}
	}
}

func TestDamageAtTheOriginIsNotPassedOn(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		damaged, at := bytes.Clone(w.file), w.index.Segments[4].Offset+100_000
		damaged[at] ^= 1
		w.origin.content.Store(&damaged)
		good := w.newHost()
		n := w.join(&node{host: good})
		other := w.join(n)
		for _, n := range []*node{n, other} {
			if err := n.get(4); !errors.Is(err, format.ErrDamaged) || n.hasReported("wrong bytes") {
				w.t.Errorf("got %v, and the reports %q", err, n.reported)
			}
		}
		w.holdingOn(good, w.file)
		time.Sleep(2 * lastRedial)
		must(w.t, n.get(4))
	})
}

func TestWhatNobodyHasIsAnErrorThatPasses(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		nodes := w.mesh(2)
		must(w.t, nodes[0].get(0))
		w.origin.content.Store(nil)
		must(w.t, nodes[1].get(0))
		wantError(w.t, nodes[1].get(4), "no peer has supplied", errRefused.Error())
		w.origin.content.Store(&w.file)
		w.readAll(0, nodes...)
	})
}

func TestAScratchFileThatFailsIsAnError(t *testing.T) {
	for _, peers := range []int{0, 1} {
		inWorld(t, 0, smallOverlay, func(w *world) {
			n := w.join(slices.Repeat([]*node{w.holding(w.file)}, peers)...)
			must(w.t, n.get(0))
			must(w.t, n.store.file.Close())
			wantError(w.t, n.get(4), "writing a scratch file")
		})
	}
}

func TestAnotherOverlayIsRefused(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		other, index := noiseOverlay(w.t, 2, 0, smallOverlay...)
		digest := format.DigestString(index.Digest)
		wantError(w.t, w.join().open(fetch.Options{Digest: digest}), "the torrent is for another overlay", digest, w.torrent.Digest())
		w.origin.content.Store(&other)
		wantError(w.t, w.join().open(fetch.Options{}), "the torrent is for another overlay", digest, w.torrent.Digest())
	})
}
