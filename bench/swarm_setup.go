package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/synth"
)

// The files of a swarm's folder in the cache.
const (
	plainOverlay    = "plain.ovc"
	profiledOverlay = "profiled.ovc"
	replayedTrace   = "0.trace" // The traces after it make the profile.
)

// swarmSetup is what all runs of the swarm suite share.
type swarmSetup struct {
	*lab
	dir     string
	library string // has the base, which a peer then need not hash
	replay  *replay
	copies  map[string]int64 // by overlay: the bytes of it that the replay needs
}

func (l *lab) swarmSetup(ctx context.Context, w workload) (*swarmSetup, error) {
	p, err := l.pair(ctx, w)
	if err != nil {
		return nil, err
	}
	s := &swarmSetup{lab: l, dir: l.path(w.name + "-swarm"), library: l.path("swarm-library"), copies: map[string]int64{}}
	if err := vm.FillOnce(ctx, s.dir, func(dir string) error { return l.recordTraces(ctx, w, p, dir) }); err != nil {
		return nil, err
	}
	err = vm.FillOnce(ctx, s.library, func(dir string) error {
		return l.runOVC(ctx, append([]string{"library", "add", "--library", dir}, within(p.base, w.images())...)...)
	})
	if err != nil {
		return nil, err
	}
	if s.replay, err = loadReplay(filepath.Join(s.dir, replayedTrace)); err != nil {
		return nil, err
	}
	for _, overlay := range []string{plainOverlay, profiledOverlay} {
		stats, err := s.peer(ctx, []string{filepath.Join(s.dir, overlay), "--prefetch", "none"}, func() {})
		if err != nil {
			return nil, err
		}
		s.copies[overlay] = stats.Fetched
	}
	return s, nil
}

// recordTraces puts the two overlays and the guest's traces in dir.
func (l *lab) recordTraces(ctx context.Context, w workload, p pair, dir string) error {
	plain := filepath.Join(dir, plainOverlay)
	if _, err := l.compile(ctx, p, plain); err != nil {
		return err
	}
	reorder := slices.Concat([]string{"reorder", plain, "-o", filepath.Join(dir, profiledOverlay)}, p.baseFlags())
	for i := range 1 + tracedRuns {
		log.Printf("tracing %s", w)
		trace := filepath.Join(dir, fmt.Sprintf("%d.trace", i))
		err := l.inTempDir(func(temp string) error {
			mount := slices.Concat([]string{"mount", plain, temp, "--record", trace}, p.baseFlags())
			_, err := l.withServer(ctx, mount, func(*server) error {
				guest, err := l.firstAnswer(ctx, w, temp)
				if err == nil {
					guest.Close()
				}
				return err
			})
			return err
		})
		if err != nil {
			return err
		}
		if i > 0 {
			reorder = append(reorder, "--profile", trace)
		}
	}
	return l.runOVC(ctx, reorder...)
}

func (l *lab) runOVC(ctx context.Context, args ...string) error {
	program, err := l.ovc(ctx)
	if err == nil {
		_, err = run(ctx, append([]string{program}, args...)...)
	}
	return err
}

// peer starts ovc serve, replays the trace against it, and stops it once finished has returned.
func (s *swarmSetup) peer(ctx context.Context, args []string, finished func()) (stats synth.Stats, err error) {
	temp, err := os.MkdirTemp("", "ovc-peer") // The path of a socket must be short.
	if err != nil {
		return stats, err
	}
	defer os.RemoveAll(temp)
	socket := filepath.Join(temp, "nbd")
	args = slices.Concat([]string{"serve", "--socket", socket, "--library", s.library, "--no-cache", "--read-only"}, args)
	return s.withServer(ctx, args, func(*server) error {
		err := s.replay.against(ctx, socket)
		if err == nil {
			finished()
		}
		return err
	})
}
