//go:build unix

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// serveSwarmVM is serveSmallVM with an overlay of several pieces.
func serveSwarmVM(t *testing.T) *fetchtest.Server {
	t.Helper()
	smallVM(t)
	testimage.Write(t, "launch.img", 4<<20, map[int64][]byte{1 << 20: testimage.Noise(1, 400_000)})
	ovc(t, withBase("compile", "launch.img", "--memory", "launch.mem")...).want(t, 0)
	return fetchtest.Serve(t, readFile(t, "launch.ovc"))
}

// startSeed returns once ovc seed is ready. Stopping it tells what it has shared.
func startSeed(t *testing.T, args ...string) (ready seedingEvent, stop func() int64) {
	t.Helper()
	var stderr bytes.Buffer
	cmd := process(t, append([]string{"seed", "--listen", ":0", "--json"}, args...)...)
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	lines := json.NewDecoder(stdout)
	if lines.Decode(&ready) != nil {
		t.Fatalf("ovc seed ended with %v\n%s", cmd.Wait(), &stderr)
	}
	stop = sync.OnceValue(func() int64 {
		var stopped seededEvent
		if err := errors.Join(cmd.Process.Signal(syscall.SIGINT), lines.Decode(&stopped), cmd.Wait()); err != nil {
			t.Errorf("ovc seed: %v\n%s", err, &stderr)
		}
		return stopped.Shared
	})
	t.Cleanup(func() { stop() })
	return ready, stop
}

func wantSynthesis(t *testing.T, location string, flags ...string) outcome {
	t.Helper()
	out := filepath.Join(t.TempDir(), "vm")
	result := ovc(t, withBase(append([]string{"synth", location, "-o", out}, flags...)...)...).want(t, 0)
	testimage.AssertEqual(t, "launch.img", filepath.Join(out, "launch.img"))
	return result
}

func TestASwarmGoesOnWithoutItsSeedAndOrigin(t *testing.T) {
	web := serveSwarmVM(t)
	size := int64(len(readFile(t, "launch.ovc")))
	seed, stopSeed := startSeed(t, web.URL)
	if !strings.HasPrefix(seed.At, "127.0.0.1:") || seed.Torrent != "app.torrent" {
		t.Errorf("the seed says %+v", seed)
	}
	first := startDaemon(t, "serve", web.URL, "--socket", "1.sock", "--swarm", seed.Torrent, "--peer", seed.At)
	wantExport(t, first.At, "launch.img")
	// It needs the notes too, and so waits until the first has everything.
	wantSynthesis(t, "gone.ovc", "--swarm", seed.Torrent, "--peer", first.SwarmAt, "--swarm-patience", "1m")
	if shared := stopSeed(); shared == 0 {
		t.Error("the seed shared nothing")
	}

	gone := httptest.NewServer(nil)
	gone.Close()
	second := startDaemon(t, "serve", gone.URL+"/app.ovc", "--socket", "2.sock", "--no-cache", "--digest", seed.Digest, "--prefetch", "none",
		"--swarm", seed.Torrent, "--peer", seed.At, "--peer", first.SwarmAt)
	wantExport(t, second.At, "launch.img")
	if stats := second.stop(t); stats.Swarm.FromOrigin != 0 || stats.Swarm.FromPeers != stats.Fetched || !strings.Contains(second.stderr.String(), "the origin fails") {
		t.Errorf("the second counts %+v and says %q", stats.Swarm, &second.stderr)
	}
	if stats := first.stop(t); stats.Swarm.Shared < size {
		t.Errorf("the first counts %+v of %d bytes", stats.Swarm, size)
	}
}

func TestSynthSharesWhatItGotFromTheOrigin(t *testing.T) {
	web := serveSwarmVM(t)
	seed, stopSeed := startSeed(t, "launch.ovc")
	stopSeed()
	address := unusedAddress(t)
	first := process(t, withBase("synth", web.URL, "-o", "first", "--swarm", seed.Torrent, "--swarm-listen", address, "--share-for", "1h")...)
	stdout, err := first.StdoutPipe()
	if err = errors.Join(err, first.Start()); err != nil || !bufio.NewScanner(stdout).Scan() {
		t.Fatal(err, first.Wait())
	}
	if said := wantSynthesis(t, "gone.ovc", "--swarm", seed.Torrent, "--peer", address).stderr; !strings.Contains(said, "from the origin: 0 B") {
		t.Errorf("the second says %q", said)
	}
	if err := errors.Join(first.Process.Signal(syscall.SIGTERM), first.Wait()); err != nil {
		t.Error(err)
	}
}

func TestAParentComesFromItsOwnStore(t *testing.T) {
	serveSwarmVM(t)
	ovc(t, "compile", "base.img").want(t, 0)
	ovc(t, "compile", "launch.img", "--base", "base.ovc", "-o", "child.ovc").want(t, 0)
	seed, _ := startSeed(t, "child.ovc")
	ovc(t, "synth", "gone.ovc", "-o", "out.img", "--swarm", seed.Torrent, "--peer", seed.At).want(t, 0)
	testimage.AssertEqual(t, "launch.img", "out.img")
}

func TestAnInstanceStartsFromTheSwarmWithItsOriginGone(t *testing.T) {
	serveSwarmVM(t)
	seed, _ := startSeed(t, "launch.ovc")
	ovc(t, "clone", "launch.ovc", "vm1").want(t, 0)
	if err := os.Remove("launch.ovc"); err != nil {
		t.Fatal(err)
	}
	d := startDaemon(t, "serve", "vm1", "--socket", "s", "--no-cache", "--swarm", seed.Torrent, "--peer", seed.At)
	wantExport(t, d.At, "launch.img")
	if stats := d.stop(t).Swarm; stats.FromOrigin != 0 || stats.FromPeers == 0 {
		t.Errorf("the bytes came as %+v", stats)
	}
}

func unusedAddress(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

func TestTheTorrentIsStandardAndAlwaysTheSame(t *testing.T) {
	web := serveSwarmVM(t)
	seed, _ := startSeed(t, "launch.ovc")
	startSeed(t, "launch.ovc") // Its own torrent is not in the way.
	startSeed(t, web.URL, "-o", "again.torrent")
	testimage.AssertEqual(t, "launch.torrent", "again.torrent")
	shown := testenv.Run(t, "transmission-show", seed.Torrent)
	for _, want := range []string{seed.InfoHash, "Private torrent", "Piece Count: 7"} {
		if !strings.Contains(shown, want) {
			t.Errorf("%q is not in:\n%s", want, shown)
		}
	}
}

func TestAria2TradesPiecesWithOvc(t *testing.T) {
	testenv.Need(t, "aria2c")
	serveSwarmVM(t)
	address := unusedAddress(t)
	seed, stopSeed := startSeed(t, "launch.ovc", "--peer", address)
	aria2 := exec.CommandContext(t.Context(), "aria2c", "--no-conf", "--quiet", "--enable-dht=false", "--enable-dht6=false", "--bt-enable-lpd=false",
		"--enable-peer-exchange=false", "--disable-ipv6", "--interface=127.0.0.1", "--listen-port="+strings.TrimPrefix(address, "127.0.0.1:"),
		"--seed-ratio=0", "--disk-cache=0", "--dir=aria2", "--index-out=1=app.ovc", "--stop-with-process="+strconv.Itoa(os.Getpid()), seed.Torrent)
	if err := aria2.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = aria2.Wait() })
	overlay := readFile(t, "launch.ovc")
	fetchtest.Eventually(t, "aria2's download", func() bool {
		time.Sleep(50 * time.Millisecond)
		got, _ := os.ReadFile("aria2/app.ovc")
		return bytes.Equal(got, overlay)
	})
	stopSeed()
	wantSynthesis(t, "gone.ovc", "--swarm", seed.Torrent, "--peer", address, "--swarm-patience", "30s")
}

func TestPeersMeetAtANamedTracker(t *testing.T) {
	serveSwarmVM(t)
	var mu sync.Mutex
	var peers []byte
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		fmt.Fprintf(w, "d8:intervali60e5:peers%d:%se", len(peers), peers)
		port, _ := strconv.Atoi(r.FormValue("port"))
		peers = append(peers, 127, 0, 0, 1, byte(port>>8), byte(port))
	}))
	t.Cleanup(tracker.Close)
	seed, _ := startSeed(t, "launch.ovc", "--tracker", tracker.URL+"/passkey")
	if torrent := readFile(t, seed.Torrent); bytes.Contains(torrent, []byte("passkey")) {
		t.Errorf("the torrent names the tracker: %q", torrent)
	}
	fetchtest.Eventually(t, "the seed's announcement", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return peers != nil
	})
	wantSynthesis(t, "gone.ovc", "--swarm", seed.Torrent, "--tracker", tracker.URL)
}

func TestOnlyWhatWasNamedIsReached(t *testing.T) {
	testenv.Need(t, "strace")
	web := serveSwarmVM(t)
	seed, _ := startSeed(t, "launch.ovc")
	decoy := httptest.NewServer(nil)
	t.Cleanup(decoy.Close)
	text := func(s string) string { return fmt.Sprintf("%d:%s", len(s), s) }
	at := decoy.Listener.Addr().(*net.TCPAddr)
	torrent := readFile(t, seed.Torrent)
	testimage.WriteBytes(t, "listing.torrent", fmt.Appendf(nil, "d8:announce%s13:announce-listll%see%s5:nodesll9:127.0.0.1i%deee8:url-list%se",
		text(decoy.URL), text("udp://"+at.String()), torrent[1:len(torrent)-1], at.Port, text(decoy.URL)))

	cmd := process(t, withBase("synth", web.URL, "-o", "out", "--swarm", "listing.torrent", "--peer", seed.At, "--share-for", "1s")...)
	traced := exec.CommandContext(t.Context(), "strace", append([]string{"-f", "-qq", "--seccomp-bpf", "-o", "calls", "-e", "signal=none", "-e", "trace=socket,bind,connect,sendto,sendmsg,sendmmsg"}, cmd.Args...)...)
	traced.Env = cmd.Env
	if out, err := traced.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	calls := string(readFile(t, "calls"))
	want := map[string]bool{"bind 127.0.0.1:0": true, "connect " + seed.At: true, "connect " + strings.Split(web.URL, "/")[2]: true}
	got := map[string]bool{}
	for _, call := range regexp.MustCompile(`(\w+)\(.*sin6?_port=htons\((\d+)\).*?"(.*?)"`).FindAllStringSubmatch(calls, -1) {
		got[call[1]+" "+net.JoinHostPort(call[3], call[2])] = true
	}
	// Go binds these for a moment, to learn whether the system has IPv6.
	delete(got, "bind [::1]:0")
	delete(got, "bind [::ffff:127.0.0.1]:0")
	if fmt.Sprint(got) != fmt.Sprint(want) || strings.Contains(calls, "SOCK_DGRAM") {
		t.Errorf("want only %v in:\n%s", want, calls)
	}
}

func TestSwarmMistakesAreExplained(t *testing.T) {
	serveSwarmVM(t)
	seed, _ := startSeed(t, "launch.ovc")
	ovc(t, "compile", "base.img", "-o", "other.ovc").want(t, 0)
	testenv.Run(t, "transmission-create", "-o", "foreign.torrent", "launch.ovc")
	for _, c := range []struct {
		status      int
		line, words string
	}{
		{exitFailed, "synth other.ovc -o out --swarm launch.torrent", "the torrent is for another overlay"},
		{exitFailed, "serve other.ovc --socket s --swarm launch.torrent", "the torrent is for another overlay"},
		{exitFailed, "mount launch.ovc . --swarm foreign.torrent", "records no overlay's digest"},
		{exitFailed, "synth launch.ovc -o out --swarm launch.ovc", "launch.ovc is not the torrent of an overlay"},
		{exitFailed, "synth gone.ovc -o out --swarm launch.torrent --swarm-patience 10ms", "no peer has supplied"},
		{exitFailed, "seed launch.ovc --listen " + seed.At, "cannot listen for peers"},
		{exitFailed, "seed other.ovc --listen :0 -o launch.torrent", "--force"},
		{exitFailed, "seed launch.ovc --listen :0 -o launch.ovc --force", "is an input"},
		{exitDamaged, "seed launch.img --listen :0", "not an overlay"},
		{exitDamaged, "seed other.ovc --listen :0 --digest " + seed.Digest, "that was asked for"},
		{exitUsage, "synth - -o out --swarm launch.torrent", "standard input"},
		{exitUsage, "synth launch.ovc -o out --share-for 1s", "needs --swarm"},
		{exitUsage, "serve launch.ovc --socket s --peer " + seed.At, "need --swarm"},
		{exitUsage, "seed launch.ovc --listen :0 --peer 127.0.0.1", "a host and a port"},
		{exitUsage, "seed launch.ovc --listen :0 --tracker udp://127.0.0.1:1", "http or https"},
	} {
		t.Run(c.line, func(t *testing.T) { ovc(t, strings.Fields(c.line)...).want(t, c.status, c.words) })
	}
}
