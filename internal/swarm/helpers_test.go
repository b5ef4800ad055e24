package swarm

import (
	"bytes"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// noiseOverlay has segments of noise, since nothing here decodes them.
func noiseOverlay(t testing.TB, seed uint64, hot int, sizes ...int) ([]byte, *format.Index) {
	t.Helper()
	index, body := &format.Index{Hot: hot}, []byte(nil)
	for i, size := range sizes {
		packed := testimage.Noise(seed<<16+uint64(i), size)
		index.Segments = append(index.Segments, format.Segment{Blob: format.BlobOf(packed), Start: int64(i), Size: 1})
		body = append(body, packed...)
	}
	stored := format.Map{{Kind: format.Stored, Len: index.StoreSize()}}
	index.Images = []format.Image{{Identity: format.Identity{Name: "disk", Size: stored.Size()}, Base: format.NoBase, Map: stored}}
	head, err := index.Marshal()
	must(t, err)
	return append(head, body...), index
}

func torrentOf(t testing.TB, file []byte, digest format.Digest) *Torrent {
	t.Helper()
	torrent, err := describe(bytes.NewReader(file), digest, int64(len(file)))
	must(t, err)
	return torrent
}

// world is an overlay, its origin, and the members that want it.
type world struct {
	t *testing.T
	*lan
	file    []byte
	index   *format.Index
	torrent *Torrent
	origin  *server
}

// inWorld runs a test on a network of 4 Mbit/s links, with an overlay whose first hot segments are a profile's.
func inWorld(t *testing.T, hot int, sizes []int, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, lan: &lan{bitsPerSecond: 4e6, listeners: map[string]*listener{}}}
		w.file, w.index = noiseOverlay(t, 1, hot, sizes...)
		w.torrent, w.origin = torrentOf(t, w.file, w.index.Digest), &server{host: w.newHost()}
		w.origin.content.Store(&w.file)
		t.Cleanup(func() { time.Sleep(time.Hour) }) // What is on the lines drains.
		// A planner's timer keeps the clock going, so a hang would not show as a deadlock.
		watchdog := time.AfterFunc(30*time.Minute, func() { panic(t.Name() + " hangs") })
		defer watchdog.Stop()
		test(w)
	})
}

// copyTime is how long a link takes over the whole overlay.
func (w *world) copyTime() time.Duration {
	return time.Duration(float64(len(w.file)) * 8 / w.bitsPerSecond * float64(time.Second))
}

// copies is how many times the origin's host has sent the overlay.
func (w *world) copies() float64 { return float64(w.origin.up.sent.Load()) / float64(len(w.file)) }

type node struct {
	*Member
	w       *world
	host    *host
	overlay *fetch.Overlay

	reportMu sync.Mutex
	reported []string
}

func (w *world) newNode(h *host, peers []*node, start func(Options) (*Member, error)) *node {
	w.t.Helper()
	n := &node{w: w, host: h}
	opts := Options{network: h, originOpener: w.origin.opener(h), OnError: func(err error) {
		n.reportMu.Lock()
		defer n.reportMu.Unlock()
		n.reported = append(n.reported, err.Error())
	}}
	for _, peer := range peers {
		opts.Peers = append(opts.Peers, peer.host.address())
	}
	var err error
	n.Member, err = start(opts)
	must(w.t, err)
	w.t.Cleanup(n.Close)
	return n
}

// join starts a member that names the peers.
func (w *world) join(peers ...*node) *node { return w.joinOn(w.newHost(), peers...) }

func (w *world) joinOn(h *host, peers ...*node) *node {
	return w.newNode(h, peers, func(opts Options) (*Member, error) { return Join(w.torrent, opts) })
}

// seed starts a seed on the origin's host.
func (w *world) seed() *node {
	path := testimage.WriteBytes(w.t, filepath.Join(w.t.TempDir(), "app.ovc"), w.file)
	return w.newNode(w.origin.host, nil, func(opts Options) (*Member, error) { return Seed(w.t.Context(), path, "", opts) })
}

// holding starts a member that has some content, whether or not it is the overlay.
func (w *world) holding(content []byte) *node { return w.holdingOn(w.newHost(), content) }

func (w *world) holdingOn(h *host, content []byte) *node {
	return w.newNode(h, nil, func(opts Options) (*Member, error) {
		file, err := scratchFile()
		must(w.t, err)
		pieces := newStore(w.torrent, file)
		must(w.t, pieces.write(content, 0))
		pieces.holdAll()
		return start(pieces, opts, false)
	})
}

// mesh starts members that each name the first ones and those before them.
func (w *world) mesh(count int, first ...*node) []*node {
	nodes := slices.Clone(first)
	for range count {
		nodes = append(nodes, w.join(nodes...))
	}
	return nodes[len(first):]
}

func (n *node) open(opts fetch.Options) (err error) {
	if n.overlay == nil {
		opts.Source = n.Open
		if n.overlay, err = fetch.Open(context.Background(), "http://origin/app.ovc", opts); err == nil {
			context.AfterFunc(n.life, n.overlay.Close)
		}
	}
	return err
}

var errWrongBytes = errors.New("a segment has wrong bytes")

func (n *node) get(number int) error {
	if err := n.open(fetch.Options{}); err != nil {
		return err
	}
	packed, err := n.overlay.Get(number)
	if s := n.w.index.Segments[number]; err == nil && !bytes.Equal(packed, n.w.file[s.Offset:][:s.Packed]) {
		return errWrongBytes
	}
	return err
}

// read demands every segment in turn, and prefetches the first few meanwhile.
func (n *node) read(prefetch int) error {
	err := n.open(fetch.Options{})
	if err == nil {
		n.overlay.Stream(prefetch, 0)
	}
	for number := 0; number < len(n.w.index.Segments) && err == nil; number++ {
		err = n.get(number)
	}
	return err
}

// readAll has all nodes read at once, and returns how long the last took.
func (w *world) readAll(prefetch int, nodes ...*node) time.Duration {
	w.t.Helper()
	began, errs := time.Now(), make([]error, len(nodes))
	var running sync.WaitGroup
	for i, n := range nodes {
		running.Go(func() { errs[i] = n.read(prefetch) })
	}
	running.Wait()
	must(w.t, errors.Join(errs...))
	return time.Since(began)
}

func (n *node) hasReported(words string) bool {
	n.reportMu.Lock()
	defer n.reportMu.Unlock()
	return strings.Contains(strings.Join(n.reported, "\n"), words)
}

func wantError(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got %v, want an error that says %q", err, word)
		}
	}
}
