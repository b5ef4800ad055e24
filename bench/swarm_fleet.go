package main

import (
	"context"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// fleet sets up an origin and a network, and times the peers.
func (s *swarmSetup) fleet(ctx context.Context, d delivery, peers int) (result fleetResult, err error) {
	web := httptest.NewServer(http.FileServer(http.Dir(s.dir)))
	defer web.Close()
	ctx, cancel := context.WithCancel(ctx)
	f := &site{delivery: d, network: network{ctx: ctx}, origin: newHost(*swarmRate * 1e6), web: web.Listener.Addr().String()}
	defer f.running.Wait()
	defer cancel()
	if !d.swarm {
		return s.race(ctx, f, peers)
	}
	f.torrent = filepath.Join(s.scratch, d.overlay+".torrent")
	seed := []string{"seed", filepath.Join(s.dir, d.overlay), "-o", f.torrent, "--listen", "127.0.0.1:0"}
	_, err = s.withServer(ctx, seed, func(seed *server) (err error) {
		if d.seed { // Otherwise it has only written the torrent, and no peer knows of it.
			f.members = []siteMember{{f.origin, seed.at}}
		}
		result, err = s.race(ctx, f, peers)
		return err
	})
	return result, err
}

// race starts all peers at once. Each goes on sharing until the last has finished.
func (s *swarmSetup) race(ctx context.Context, f *site, peers int) (result fleetResult, err error) {
	args := make([][]string, peers)
	for i := range args {
		if args[i], err = f.addPeer(); err != nil {
			return result, err
		}
	}
	var mu sync.Mutex
	var finishes []float64
	group, ctx := errgroup.WithContext(ctx)
	over, end := context.WithCancel(ctx)
	defer end()
	began := time.Now()
	for i := range args {
		group.Go(func() error {
			_, err := s.peer(ctx, args[i], func() {
				mu.Lock()
				if finishes = append(finishes, time.Since(began).Seconds()); len(finishes) == peers {
					result = fleetResult{finishes[peers/2], finishes[peers-1], f.origin.up.sent.Load()}
					end()
				}
				mu.Unlock()
				<-over.Done()
			})
			return err
		})
	}
	err = group.Wait()
	return result, err
}

// site is an origin and its peers. The web server and the seed share the origin's line.
type site struct {
	delivery
	network
	origin       *host
	web, torrent string
	members      []siteMember
}

type siteMember struct {
	*host
	address string
}

// addPeer returns the arguments of one more peer, which names all those before it.
func (f *site) addPeer() ([]string, error) {
	self := newHost(*swarmRate * 1e6)
	web, err := f.route(self, f.origin, f.web)
	if err != nil {
		return nil, err
	}
	args := []string{"http://" + web + "/" + f.overlay, "--prefetch", f.prefetch}
	if !f.swarm {
		return args, nil
	}
	for _, m := range f.members {
		address, err := f.route(self, m.host, m.address)
		if err != nil {
			return nil, err
		}
		args = append(args, "--peer", address)
	}
	address, err := freeAddress(len(f.members))
	f.members = append(f.members, siteMember{self, address})
	return slices.Concat(args, []string{"--swarm", f.torrent, "--swarm-listen", address}), err
}
