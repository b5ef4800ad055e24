package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
)

// delivery is a way to bring a VM to a fleet.
type delivery struct {
	name              string
	overlay, prefetch string
	swarm, seed       bool
}

func (d delivery) String() string { return d.name }

var (
	centralProfile = delivery{name: "central-profile", overlay: profiledOverlay, prefetch: "profile"}

	chosenDeliveries = listFlag("swarm-modes", "the ways to deliver in the swarm suite", []delivery{
		{name: "central-demand", overlay: plainOverlay, prefetch: "none"},
		centralProfile,
		{name: "swarm-demand", overlay: plainOverlay, prefetch: "none", swarm: true, seed: true},
		{name: "swarm-profile", overlay: profiledOverlay, prefetch: "profile", swarm: true, seed: true},
		{name: "swarm-profile-no-seed", overlay: profiledOverlay, prefetch: "profile", swarm: true},
	})
	swarmSizes    = flag.String("swarm-peers", "1,4,16,32", "the numbers of peers in the swarm suite, as a comma-separated `list`")
	swarmRate     = flag.Float64("swarm-rate", 2, "the `Mbit/s` of every link in the swarm suite")
	swarmWorkload = flag.String("swarm-workload", "redis", "the `VM` of the swarm suite")
)

var swarmSuite = suite{name: "swarm", about: "a fleet that starts one VM at once, from a web server and from a swarm", run: runSwarm}

type fleetRun struct {
	delivery
	peers int
}

// fleetResult is what one run took.
type fleetResult struct {
	median, last float64 // seconds until a peer had replayed the trace
	sent         int64   // by the origin until then, headers included
}

func runSwarm(ctx context.Context, l *lab) error {
	chosen, err := pick(workloads, []string{*swarmWorkload})
	if err != nil {
		return err
	}
	if chosen[0].diskOnly || *swarmRate <= 0 {
		return errors.New("it needs a VM with memory, and a rate above 0")
	}
	s, err := l.swarmSetup(ctx, chosen[0])
	if err != nil {
		return err
	}
	var sizes []int
	for size := range strings.SplitSeq(*swarmSizes, ",") {
		peers, err := strconv.Atoi(size)
		if err != nil || peers < 1 {
			return fmt.Errorf("%q is no number of peers", size)
		}
		sizes = append(sizes, peers)
	}
	// Many peers share each core, and a second thread in each would only add switching.
	defer func(before string) { _ = os.Setenv("GOMAXPROCS", before) }(os.Getenv("GOMAXPROCS"))
	if err := os.Setenv("GOMAXPROCS", "1"); err != nil {
		return err
	}
	results, err := s.fleets(ctx, sizes)
	if err != nil {
		return err
	}
	t := newTable(fmt.Sprintf("A fleet starts %s over links of %g Mbit/s (%s reads; a copy is %s bytes with no profile and %s with one)",
		chosen[0], *swarmRate, grouped(int64(len(s.replay.reads))), grouped(s.copies[plainOverlay]), grouped(s.copies[profiledOverlay])),
		"Delivery", "Peers", "Median s", "Last s", "Sooner than "+centralProfile.name, "Origin's copies")
	for _, peers := range sizes {
		for _, d := range *chosenDeliveries {
			r := results[fleetRun{d, peers}]
			t.add(d.name, strconv.Itoa(peers), seconds(r.median), seconds(r.last), times(results[fleetRun{centralProfile, peers}].last, r.last),
				fmt.Sprintf("%.2f", float64(r.sent)/float64(s.copies[d.overlay])))
		}
	}
	fmt.Println(t)
	return nil
}

// fleets makes every run. Swarms need the cores, and take turns. Central runs
// mostly wait, each for its own origin, so they go side by side. Those on demand
// last longest and go on throughout, which can only cost the swarms time. The
// run that the swarms are held against comes after them, so that none slows it.
func (s *swarmSetup) fleets(ctx context.Context, sizes []int) (map[fleetRun]fleetResult, error) {
	var swarms []fleetRun
	var throughout, after [][]fleetRun
	for _, d := range *chosenDeliveries {
		var runs []fleetRun
		for _, peers := range slices.Backward(slices.Sorted(slices.Values(sizes))) {
			runs = append(runs, fleetRun{d, peers})
		}
		switch {
		case d.swarm:
			swarms = append(swarms, runs...)
		case d == centralProfile:
			after = append(after, runs[:1], runs[1:])
		default:
			throughout = append(throughout, runs[:1], runs[1:])
		}
	}
	book := &fleetBook{swarmSetup: s, results: map[fleetRun]fleetResult{}}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return book.sideBySide(ctx, throughout...) })
	group.Go(func() error {
		if err := book.sideBySide(ctx, swarms); err != nil {
			return err
		}
		return book.sideBySide(ctx, after...)
	})
	return book.results, group.Wait()
}

// fleetBook makes runs and keeps their results.
type fleetBook struct {
	*swarmSetup
	mu      sync.Mutex
	results map[fleetRun]fleetResult
}

// sideBySide makes the runs of each series in turn.
func (b *fleetBook) sideBySide(ctx context.Context, series ...[]fleetRun) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, runs := range series {
		group.Go(func() error {
			for _, run := range runs {
				r, err := b.fleet(ctx, run.delivery, run.peers)
				if err != nil {
					return fmt.Errorf("%s to %d peers: %w", run.name, run.peers, err)
				}
				log.Printf("%s to %d peers: %.2f s, %s bytes from the origin", run.name, run.peers, r.last, grouped(r.sent))
				b.mu.Lock()
				b.results[run] = r
				b.mu.Unlock()
			}
			return nil
		})
	}
	return group.Wait()
}
