package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
)

// peer is another way to ship a launch image to someone who has the base.
type peer struct {
	name     string
	packages []string
	// script prints what has to be sent, given the base image as $1 and the
	// launch image as $2. It runs in an empty folder.
	script string
}

// yardstick is the peer that ovc's size and speed are stated against.
var yardstick = peer{
	name:     "xdelta3-xz",
	packages: []string{"xdelta3", "xz-utils"},
	script:   `xdelta3 -e -S none -c -s "$1" "$2" | xz -9 -T1`,
}

// peers go from the quickest to the slowest.
var peers = []peer{
	{
		name:     "qcow2-zstd",
		packages: []string{"qemu-utils", "zstd"},
		// Rebasing an empty image from the launch to the base fills it with their differences.
		script: `
qemu-img create -q -f qcow2 -o cluster_size=4096 -F raw -b "$2" delta.qcow2
qemu-img rebase -F raw -b "$1" delta.qcow2
zstd -q -19 --long=30 -T2 <delta.qcow2`,
	},
	yardstick,
	{
		name:     "casync-chunks",
		packages: []string{"casync"},
		script: `
casync make --store=store base.caibx "$1" >&2
find store -type f >base.chunks
casync make --store=store launch.caibx "$2" >&2
cat launch.caibx
find store -type f | cat - base.chunks | sort | uniq -u | xargs -r cat`,
	},
	{
		name:     "zstd-patch",
		packages: []string{"zstd"},
		// --patch-from takes 2 GiB at most, so it goes a GiB at a time.
		script: `
slice() { dd if="$1" of="$2" bs=1M skip="$mib" count=1024 conv=sparse status=none; }
for mib in $(seq 0 1024 $((($(stat -c %s "$2") - 1) >> 20))); do
	slice "$1" base
	slice "$2" launch
	if ! cmp -s base launch; then zstd -q -19 -T2 --patch-from=base -c launch; fi
done`,
	},
}

var (
	chosenPeers = listFlag("peers", "the other tools to compare with", peers)
	remeasure   = flag.Bool("remeasure", false, "run the chosen peers again, though their results are cached")
)

func (p peer) String() string { return p.name }

// peerResult covers all of a workload's images.
type peerResult struct {
	Bytes int64 `json:"bytes"`
	cost
}

var peersSuite = suite{
	name:      "peers",
	about:     "only run the other tools",
	onRequest: true,
	run: func(ctx context.Context, l *lab) error {
		t := newTable("Peers", "Workload", "Peer", "Bytes", "Wall s", "CPU s", "Peak MiB")
		for _, p := range *chosenPeers {
			for _, w := range *chosenWorkloads {
				r, err := l.peerResult(ctx, p, w)
				if err != nil {
					return err
				}
				t.add(w.name, p.name, grouped(r.Bytes), seconds(r.Wall), seconds(r.CPU), mebibytes(r.PeakRSS))
			}
		}
		fmt.Println(t)
		return nil
	},
}

// peerResult returns a result from the launch VM's folder, where it lasts as
// long as that build of the VM, and measures it if it is not there.
func (l *lab) peerResult(ctx context.Context, p peer, w workload) (r peerResult, err error) {
	dir, err := l.launch(ctx, w)
	if err != nil {
		return r, err
	}
	path := filepath.Join(dir, p.name+".json")
	if !*remeasure || l.measured[path] {
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &r)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return r, err
		}
	}
	log.Printf("running %s on %s", p, w)
	if r, err = l.runPeer(ctx, p, within(l.path(baseFolder), w.images()), within(dir, w.images())); err != nil {
		return r, err
	}
	log.Printf("%s on %s: %s bytes in %s s", p, w, grouped(r.Bytes), seconds(r.Wall))
	l.measured[path] = true
	text, err := json.Marshal(r)
	if err != nil {
		return r, err
	}
	temp := filepath.Join(l.scratch, "peer.json")
	if err := os.WriteFile(temp, text, 0o644); err != nil {
		return r, err
	}
	return r, os.Rename(temp, path)
}

func (l *lab) runPeer(ctx context.Context, p peer, bases, launches []string) (r peerResult, err error) {
	if err := need(ctx, p.packages...); err != nil {
		return r, err
	}
	for i := range bases {
		if err := settle(ctx, bases[i], launches[i]); err != nil {
			return r, err
		}
		err := l.inTempDir(func(dir string) error {
			c, err := l.measure(ctx, shell(`cd "$3"; exec >sent`+"\n"+p.script, bases[i], launches[i], dir)...)
			if err != nil {
				return err
			}
			size, err := fileSize(filepath.Join(dir, "sent"))
			r = peerResult{r.Bytes + size, r.then(c)}
			return err
		})
		if err != nil {
			return r, err
		}
	}
	return r, nil
}
