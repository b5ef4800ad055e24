package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/swarm"
	"ovc.example/ovc/remote"
)

const defaultSeedAddress = "127.0.0.1:6881"

// seedingEvent and seededEvent are the two lines that --json prints.
type seedingEvent struct {
	Event    string `json:"event"`
	At       string `json:"at"`
	Digest   string `json:"digest"`
	Torrent  string `json:"torrent"`
	InfoHash string `json:"info_hash"`
}

type seededEvent struct {
	Event  string `json:"event"`
	Shared int64  `json:"bytes_shared"`
}

func (a *app) seedCommand() *cobra.Command {
	var opts swarm.Options
	var out, digest string
	var force bool
	cmd := &cobra.Command{
		Use:   "seed OVERLAY",
		Short: "Write an overlay's .torrent, and serve the overlay to a swarm",
		Long: `Check an overlay, write its .torrent file, and serve it over BitTorrent until a
signal comes. OVERLAY is a path or a URL. The same overlay always gives the same
torrent, which serve, mount and synth take with --swarm.

The torrent is private. Only the peers and trackers named here are contacted.`,
		Example: `  ovc seed app.ovc --listen 10.0.0.1:6881
  ovc serve https://example.com/app.ovc --base base.img --socket app.sock \
    --swarm app.torrent --swarm-listen 10.0.0.2:6881 --peer 10.0.0.1:6881 --peer 10.0.0.3:6881`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "-" || out == "-" {
				return usagef("ovc seed takes no pipe; give a file or a URL, and give -o a file")
			}
			opts.Listen, opts.OnError = cmp.Or(opts.Listen, defaultSeedAddress), a.errorLog()
			member, err := swarm.Seed(cmd.Context(), args[0], digest, opts)
			if err != nil {
				return err
			}
			defer member.Close()
			torrent, out := member.Torrent(), cmp.Or(out, torrentName(args[0]))
			if err := writeTorrent(out, torrent.File(), args[0], force); err != nil {
				return err
			}
			event := seedingEvent{"ready", member.Addr(), torrent.Digest(), out, torrent.InfoHash()}
			if err := announce(a, event, fmt.Sprintf("Ready: %s, with %s", event.At, display.Text(out))); err != nil {
				return err
			}
			<-cmd.Context().Done()
			shared := member.Stats().Shared
			return announce(a, seededEvent{"stopped", shared}, "Shared "+display.Bytes(shared))
		},
	}
	pathFlag(cmd, &out, "output", "o", "the .torrent file to write (default: named after the overlay, in this folder)")
	cmd.Flags().BoolVarP(&force, "force", "f", false, "replace an existing .torrent file that differs")
	digestFlag(cmd, &digest)
	peerFlags(cmd, &opts, "listen", "listen for peers on this TCP `address`; with no host, on loopback (default "+defaultSeedAddress+")")
	return cmd
}

// torrentName is the overlay's name, in a form that every system takes.
func torrentName(location string) string {
	name := strings.TrimSuffix(path.Base(filepath.ToSlash(remote.Redact(location))), ".ovc")
	return strings.ReplaceAll(name, ":", "-") + ".torrent"
}

// writeTorrent leaves a file that is already right alone, so that a seed can be restarted.
func writeTorrent(out string, content []byte, overlay string, force bool) error {
	if info, err := os.Stat(out); err == nil && info.Size() == int64(len(content)) {
		if old, err := os.ReadFile(out); err == nil && bytes.Equal(old, content) {
			return nil
		}
	}
	policy := atomicfile.Policy{Force: force}
	if path, local := remote.Path(overlay); local {
		policy.Protect(path)
	}
	output, err := atomicfile.One(out, policy)
	if err != nil {
		return err
	}
	defer output.Discard()
	if _, err := output.Files[0].Write(content); err != nil {
		return atomicfile.WriteError(out, err)
	}
	return output.Publish()
}
