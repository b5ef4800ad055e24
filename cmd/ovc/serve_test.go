//go:build unix

package main

import (
	"bufio"
	"bytes"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// daemon is an ovc serve or ovc mount that is ready.
type daemon struct {
	readyEvent
	cmd    *exec.Cmd
	lines  *bufio.Scanner
	stderr bytes.Buffer
}

func startDaemon(t *testing.T, args ...string) *daemon {
	t.Helper()
	d := &daemon{cmd: process(t, withBase(append(args, "--json")...)...)}
	d.cmd.Stderr, d.cmd.Env = &d.stderr, append(d.cmd.Env, "OVC_CACHE=cache")
	stdout, err := d.cmd.StdoutPipe()
	if err = errors.Join(err, d.cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = d.cmd.Process.Signal(syscall.SIGTERM), d.cmd.Wait() })
	d.lines = bufio.NewScanner(stdout)
	if !d.lines.Scan() || json.Unmarshal(d.lines.Bytes(), &d.readyEvent) != nil || d.Event != "ready" {
		t.Fatalf("ovc printed %q and ended with %v\n%s", d.lines.Text(), d.cmd.Wait(), &d.stderr)
	}
	return d
}

func (d *daemon) stop(t *testing.T) (event stoppedEvent) {
	t.Helper()
	err := d.cmd.Process.Signal(syscall.SIGINT)
	d.lines.Scan()
	if err = errors.Join(err, json.Unmarshal(d.lines.Bytes(), &event), d.cmd.Wait()); err != nil || event.Event != "stopped" {
		t.Fatalf("ovc printed %q and ended with %v\n%s", d.lines.Text(), err, &d.stderr)
	}
	return event
}

func (d *daemon) export(name string) string { return strings.Replace(d.At, "///", "///"+name, 1) }

// wantExport compares an export with a file, through both kinds of client.
func wantExport(t *testing.T, uri, path string) {
	t.Helper()
	testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", uri, path)
	copied := filepath.Join(t.TempDir(), "copy")
	testenv.Run(t, "nbdcopy", uri, copied)
	testimage.AssertEqual(t, path, copied)
}

func wantToolFailure(t *testing.T, words, tool string, args ...string) {
	t.Helper()
	testenv.Need(t, tool)
	out, err := exec.CommandContext(t.Context(), tool, args...).CombinedOutput()
	if err == nil || !strings.Contains(string(out), words) {
		t.Errorf("%s %v: got %v and %q, want %q", tool, args, err, out, words)
	}
}

func TestServeFromAURL(t *testing.T) {
	web := serveSmallVM(t)
	d := startDaemon(t, "serve", web.URL, "--socket", "a b.sock", "--prefetch", "none", "--record", "trace")
	list := testenv.Run(t, "nbdinfo", "--list", d.At)
	for _, name := range []string{"launch.img", "launch.mem", "state.bin"} {
		if !strings.Contains(list, `export="`+name+`"`) {
			t.Errorf("%s is not among:\n%s", name, list)
		}
	}
	if holes := testenv.Run(t, "nbdinfo", "--map", d.At); !strings.Contains(holes, "hole,zero") {
		t.Errorf("no hole in:\n%s", holes)
	}
	wantExport(t, d.At, "launch.img")
	wantExport(t, d.export("launch.mem"), "launch.mem")
	if stats := d.stop(t); stats.Fetched < 5000 || stats.Misses == 0 || stats.Stalled <= 0 {
		t.Errorf("got %+v", stats)
	}
	ovc(t, withBase("reorder", web.URL, "--profile", "trace", "-o", "hot.ovc")...).want(t, 0)

	d = startDaemon(t, "serve", web.URL, "--listen", ":0", "--read-only")
	wantExport(t, d.At, "launch.img")
	wantToolFailure(t, "Permission denied", "qemu-io", "-f", "raw", "-c", "write 0 1", d.At)
	if stats := d.stop(t); stats.Misses != 0 || !strings.HasPrefix(d.At, "nbd://127.0.0.1:") {
		t.Errorf("the restart at %s cost %+v", d.At, stats)
	}
}

func TestFlushedWritesSurviveAKill(t *testing.T) {
	compileSmallVM(t)
	testimage.WriteBytes(t, "plain", readFile(t, "launch.img"))
	serve := []string{"serve", "launch.ovc", "--socket", "s", "--instance", "vm1"}
	random := rand.New(rand.NewPCG(4, 4))
	for range 2 {
		d := startDaemon(t, serve...)
		wantExport(t, d.At, "plain")
		var script bytes.Buffer
		for range 100 {
			verb := []string{fmt.Sprint("write -P ", random.IntN(256)), "write -z", "write -z -u"}[random.IntN(3)]
			fmt.Fprintln(&script, verb, random.IntN(2<<20), 1+random.IntN(1<<random.IntN(17)))
		}
		fmt.Fprintln(&script, "flush")
		for _, target := range []string{d.At, "plain"} {
			testenv.RunInput(t, script.Bytes(), "qemu-io", "-f", "raw", "-t", "writeback", "-d", "unmap", target)
		}
		testenv.Run(t, "qemu-io", "-f", "raw", "-d", "unmap", "-c", "discard 64k 64k", d.At)
		testenv.Run(t, "qemu-io", "-f", "raw", "-c", "write -z 64k 64k", "plain")
		ovc(t, withBase("serve", "launch.ovc", "--socket", "other", "--instance", "vm1")...).want(t, exitFailed, "vm1", "another process")
		_, _ = d.cmd.Process.Kill(), d.cmd.Wait()
	}
	wantExport(t, startDaemon(t, serve...).At, "plain")
}

func TestServedFailuresAreEIO(t *testing.T) {
	web := serveSmallVM(t)
	d := startDaemon(t, "serve", web.URL+"?key=secret", "--socket", "s", "--prefetch", "none", "--no-cache")
	read := func(off string) []string { return []string{"-f", "raw", "-r", "-c", "read " + off + " 4k", d.At} }
	web.SetHook(func(w http.ResponseWriter, r *http.Request, _ image.Range) bool {
		fetchtest.Send(w, r, make([]byte, len(readFile(t, "launch.ovc"))))
		return true
	})
	wantToolFailure(t, "Input/output error", "qemu-io", read("1M")...)
	web.SetHook(nil)
	wantExport(t, d.At, "launch.img")
	testimage.WriteBytes(t, "base.img", make([]byte, 4<<20))
	wantToolFailure(t, "Input/output error", "qemu-io", read("0")...)
	stats := d.stop(t)
	if log := d.stderr.String(); stats.FailedReads != 2 || !strings.Contains(log, "base.img has changed") || strings.Contains(log, "secret") {
		t.Errorf("got %+v and:\n%s", stats, log)
	}
	if _, err := os.Stat("cache"); err == nil {
		t.Error("there is a cache")
	}
}

func TestServeWithTLS(t *testing.T) {
	compileSmallVM(t)
	donor := httptest.NewTLSServer(nil) // It has a certificate for loopback.
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	testimage.WriteBytes(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	testimage.WriteBytes(t, "ca-cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}))
	serve := []string{"serve", "launch.ovc", "--listen", "127.0.0.1:0", "--tls-cert", "ca-cert.pem", "--tls-key", "key.pem"}
	const trusting = "?tls-certificates=."

	d := startDaemon(t, serve...)
	if size := testenv.Run(t, "nbdinfo", "--size", d.At+trusting); size != "4194304\n" {
		t.Errorf("the size is %s", size)
	}
	wantToolFailure(t, "TLS", "nbdinfo", strings.Replace(d.At, "nbds", "nbd", 1))

	d = startDaemon(t, append(serve, "--tls-client-ca", "ca-cert.pem")...)
	wantToolFailure(t, "nbdinfo", "nbdinfo", d.At+trusting)
	if d.stop(t); !strings.Contains(d.stderr.String(), "certificate") {
		t.Errorf("the log is:\n%s", &d.stderr)
	}
}

func TestServeAndMountRefusals(t *testing.T) {
	compileSmallVM(t)
	before := listing(t, ".")
	serve := func(args ...string) outcome {
		return ovc(t, withBase(append([]string{"serve", "launch.ovc"}, args...)...)...)
	}
	serve().want(t, exitUsage, "socket")
	serve("--listen", "10809").want(t, exitUsage, "127.0.0.1:10809")
	serve("--socket", "s", "--prefetch", "some").want(t, exitUsage, "all, profile or none")
	serve("--socket", "s", "--tls-client-ca", "ca").want(t, exitUsage, "--tls-cert")
	serve("--socket", "s", "--digest", strings.Repeat("0", 64)).want(t, exitDamaged, "launch.ovc", "digest")
	serve("--socket", "s", "--record", "base.img", "--force").want(t, exitFailed, "is an input")
	ovc(t, "serve", "launch.ovc", "--socket", "s", "--base", "launch.img", "--base-memory", "base.mem").want(t, exitDamaged, "wrong base")
	ovc(t, "mount", "-", "vm").want(t, exitUsage, "standard input")
	ovc(t, withBase("mount", "launch.ovc", "nowhere", "--record", "trace")...).want(t, exitFailed, "nowhere")
	wantListing(t, ".", before)
}
