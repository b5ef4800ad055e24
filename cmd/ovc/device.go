package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/swarm"
	"ovc.example/ovc/synth"
)

// deviceFlags are what serve and mount have in common.
type deviceFlags struct {
	synth.DeviceOptions
	cacheFlags
	swarmFlags
}

func (f *deviceFlags) addTo(cmd *cobra.Command) {
	runtimeFlags(cmd, &f.Options)
	pathFlag(cmd, &f.Instance, "instance", "", "keep writes in this folder (default: they are lost at exit)")
	cmd.Flags().BoolVar(&f.ReadOnly, "read-only", false, "refuse writes")
	pathFlag(cmd, &f.Record, "record", "", "at exit, write a trace of what was read, for compile --profile")
	cmd.Flags().BoolVarP(&f.Force, "force", "f", false, "replace an existing trace")

	choices := []string{string(synth.PrefetchAll), string(synth.PrefetchProfile), string(synth.PrefetchNone)}
	cmd.Flags().Var(parsed[synth.Prefetch]{&f.Prefetch, "what", func(text string) (synth.Prefetch, error) {
		if !slices.Contains(choices, text) {
			return "", errors.New("give all, profile or none")
		}
		return synth.Prefetch(text), nil
	}}, "prefetch", "fetch all, profile or none ahead of need (default: all from a URL, profile from a file)")
	_ = cmd.RegisterFlagCompletionFunc("prefetch", cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))

	f.addCacheTo(cmd, &f.Options)
	f.addSwarmTo(cmd)
}

// frontEnd shows a device until ctx ends. It calls ready once clients can use it,
// and report with each error that does not end it.
type frontEnd func(ctx context.Context, device *synth.Device, ready func(where string) error, report func(error)) error

// readyEvent and stoppedEvent are the two lines that --json prints.
type readyEvent struct {
	Event  string   `json:"event"`
	At     string   `json:"at"`
	Digest string   `json:"digest"`
	Images []string `json:"images"`
	// SwarmAt is where peers reach it.
	SwarmAt string `json:"swarm_at,omitempty"`
}

type stoppedEvent struct {
	Event string `json:"event"`
	synth.Stats
	Swarm *swarm.Stats `json:"swarm,omitempty"`
}

// runDevice opens a device, gives it to a front end, and says what it cost.
func (a *app) runDevice(ctx context.Context, location string, flags deviceFlags, front frontEnd) error {
	if location == "-" {
		return usagef("the overlay is read out of order, so it cannot come from standard input; give a file or a URL")
	}
	opts := flags.DeviceOptions
	flags.chooseCache(&opts.Options)
	opts.OnError = a.errorLog()
	member, err := flags.join(opts.OnError)
	if err != nil {
		return err
	}
	if member != nil {
		defer member.Close()
		opts.Source = member.Open
	}
	device, err := synth.Open(ctx, location, opts)
	if err != nil {
		return err
	}
	served := false
	err = front(ctx, device, func(where string) error {
		served = true
		event := readyEvent{Event: "ready", At: where, Digest: device.Digest()}
		for _, img := range device.Images() {
			event.Images = append(event.Images, img.Name())
		}
		if member != nil {
			event.SwarmAt = member.Addr()
		}
		return announce(a, event, "Ready: "+display.Text(where))
	}, opts.OnError)
	if err = errors.Join(err, device.Close()); !served {
		return err
	}
	stats := device.Stats()
	text := fmt.Sprintf("Fetched %s; demand misses: %d; stalled: %.2f s", display.Bytes(stats.Fetched), stats.Misses, stats.Stalled)
	if stats.FailedReads > 0 {
		text += fmt.Sprintf("; failed reads: %d", stats.FailedReads)
	}
	event := stoppedEvent{Event: "stopped", Stats: stats}
	if member != nil {
		event.Swarm = new(member.Stats())
		text += "; " + swarmSummary(*event.Swarm)
	}
	return errors.Join(err, announce(a, event, text))
}
