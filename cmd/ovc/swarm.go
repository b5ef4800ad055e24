package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/swarm"
)

// swarmFlags let a command fetch its overlay from peers.
type swarmFlags struct {
	torrent string
	options swarm.Options
}

func (f *swarmFlags) addSwarmTo(cmd *cobra.Command) {
	pathFlag(cmd, &f.torrent, "swarm", "", "fetch from peers and share with them; ovc seed writes this .torrent file")
	_ = cmd.MarkFlagFilename("swarm", "torrent")
	peerFlags(cmd, &f.options, "swarm-listen", "listen for peers on this TCP `address` (default: a free port on loopback)")
	durationFlag(cmd, &f.options.Patience, "swarm-patience", fmt.Sprintf("how long peers may keep a read waiting before it turns to the origin (default %v)", swarm.DefaultPatience))
}

// peerFlags say whom a member of a swarm talks to.
func peerFlags(cmd *cobra.Command, opts *swarm.Options, listen, listenUsage string) {
	cmd.Flags().Var(parsed[string]{&opts.Listen, "address", func(text string) (string, error) { return parseAddress(text, 0) }}, listen, listenUsage)
	cmd.Flags().Var(parsed[[]string]{&opts.Peers, "address", func(text string) ([]string, error) {
		address, err := parseAddress(text, 1)
		return appendNew(opts.Peers, address), err
	}}, "peer", "the HOST:PORT of a seed or a peer (repeatable)")
	cmd.Flags().Var(parsed[[]string]{&opts.Trackers, "URL", func(text string) ([]string, error) {
		if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, errors.New("give an http or https URL")
		}
		return appendNew(opts.Trackers, text), nil
	}}, "tracker", "find peers through this BitTorrent tracker (repeatable)")
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// parseAddress takes a missing host for loopback.
func parseAddress(text string, leastPort uint64) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number < leastPort {
		return "", errors.New("give a host and a port, such as 10.0.0.5:6881")
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
}

func durationFlag(cmd *cobra.Command, value *time.Duration, name, usage string) {
	cmd.Flags().Var(parsed[time.Duration]{value, "time", func(text string) (time.Duration, error) {
		const longest = 365 * 24 * time.Hour
		d, err := time.ParseDuration(text)
		if err != nil || d <= 0 || d > longest {
			return 0, errors.New("give a time such as 30s or 5m, above zero and within a year")
		}
		return d, nil
	}}, name, usage)
}

// join returns nil if no swarm was asked for.
func (f swarmFlags) join(onError func(error)) (*swarm.Member, error) {
	opts := f.options
	if f.torrent == "" {
		if opts.Listen != "" || opts.Peers != nil || opts.Trackers != nil || opts.Patience != 0 {
			return nil, usagef("--peer, --tracker, --swarm-listen and --swarm-patience need --swarm")
		}
		return nil, nil
	}
	torrent, err := swarm.Load(f.torrent)
	if err != nil {
		return nil, err
	}
	opts.OnError = onError
	return swarm.Join(torrent, opts)
}

func swarmSummary(stats swarm.Stats) string {
	return fmt.Sprintf("from peers: %s; from the origin: %s; shared: %s", display.Bytes(stats.FromPeers), display.Bytes(stats.FromOrigin), display.Bytes(stats.Shared))
}

// withSwarm adds the swarm flags to a command that calls readOverlay.
func (a *app) withSwarm(cmd *cobra.Command) *cobra.Command {
	var flags swarmFlags
	var shareFor time.Duration
	flags.addSwarmTo(cmd)
	durationFlag(cmd, &shareFor, "share-for", "go on sharing with the swarm for this long afterwards")
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case flags.torrent == "" && shareFor != 0:
			return usagef("--share-for needs --swarm")
		case flags.torrent != "" && args[0] == "-":
			return usagef("a swarm falls back on ranges of the overlay, so it cannot come from standard input; give a file or a URL")
		}
		member, err := flags.join(a.errorLog())
		if err != nil {
			return err
		}
		if member == nil {
			return run(cmd, args)
		}
		defer member.Close()
		a.member = member
		if err := run(cmd, args); err != nil {
			return err
		}
		select {
		case <-cmd.Context().Done(): // The work is done, so this is no failure.
		case <-time.After(shareFor):
		}
		if !a.quiet {
			fmt.Fprintln(a.stderr, "Left the swarm;", swarmSummary(member.Stats()))
		}
		return nil
	}
	return cmd
}
