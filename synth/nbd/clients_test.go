package nbd

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func uri(socket, export string) string { return "nbd+unix:///" + export + "?socket=" + socket }

// strict fails the test if the server has anything to complain of.
func strict(t *testing.T) Options {
	return Options{OnError: func(err error) { t.Error(err) }}
}

func TestNbdinfoSeesTheExports(t *testing.T) {
	socket := start(t, strict(t), newDevice(mib).export("disk"), Export{Name: "memory", Image: newDevice(4097)})
	var listing struct {
		Exports []struct {
			Name      string `json:"export-name"`
			Size      int64  `json:"export-size"`
			Contexts  []string
			ReadOnly  bool `json:"is_read_only"`
			MultiConn bool `json:"can_multi_conn"`
			Flush     bool `json:"can_flush"`
			FUA       bool `json:"can_fua"`
			Trim      bool `json:"can_trim"`
			Zero      bool `json:"can_zero"`
		}
	}
	must(t, json.Unmarshal([]byte(testenv.Run(t, "nbdinfo", "--list", "--json", uri(socket, ""))), &listing))
	const want = "[{disk 1048576 [base:allocation] false true true true true true} " +
		"{memory 4097 [base:allocation] true true true false false false}]"
	if got := fmt.Sprint(listing.Exports); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if size := testenv.Run(t, "nbdinfo", "--size", uri(socket, "")); size != "1048576\n" {
		t.Errorf("the default export has the size %s", size)
	}
}

func TestBlockStatus(t *testing.T) {
	d := newDevice(4 * mib)
	clear(d.content[:mib])
	clear(d.content[mib+4096:])
	address := uri(start(t, strict(t), d.export("disk")), "disk")
	const want = "0 1048576 3 hole,zero 1048576 4096 0 data 1052672 3141632 3 hole,zero"
	if got := strings.Join(strings.Fields(testenv.Run(t, "nbdinfo", "--map", address)), " "); got != want {
		t.Errorf("nbdinfo maps %s", got)
	}
	// QEMU asks for one extent at a time.
	var extents []struct {
		Start int64
		Zero  bool
	}
	must(t, json.Unmarshal([]byte(testenv.Run(t, "qemu-img", "map", "-f", "raw", "--output=json", address)), &extents))
	if got := fmt.Sprint(extents); got != "[{0 true} {1048576 false} {1052672 true}]" {
		t.Errorf("qemu-img maps %s", got)
	}
}

func TestCopyInAndOut(t *testing.T) {
	const size = 40*mib + 512
	d := newDevice(size)
	address := "nbd://" + runUntilCleanup(t, "tcp", "127.0.0.1:0", func(ctx context.Context, listener net.Listener) error {
		return Serve(ctx, listener, []Export{d.export("disk")}, strict(t))
	})
	want := testimage.Noise(1, size)
	clear(want[34*mib+100 : 39*mib])
	source := filepath.Join(t.TempDir(), "source")
	must(t, os.WriteFile(source, want, 0o600))

	testenv.Run(t, "nbdcopy", "--connections=4", "--threads=4", "--flush", source, address)
	if !bytes.Equal(d.snapshot(), want) || d.flushes.Load() == 0 {
		t.Fatalf("the device differs from the source, or was not flushed (%d)", d.flushes.Load())
	}
	testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", source, address)
	if testenv.Run(t, "nbdcopy", fmt.Sprint("--request-size=", maxPayload), address, "-") != string(want) {
		t.Error("requests of the largest size read other bytes")
	}
}

// TestRandomWorkAgreesWithAFile gives qemu-io the same commands for both.
func TestRandomWorkAgreesWithAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("noise", testimage.Noise(2, 70001), 0o600))
	for seed := range uint64(4) {
		const size = 4 * mib
		d := newDevice(size)
		d.before = func(off int64) error {
			time.Sleep(time.Duration(off%19/18) * 3 * watchPeriod) // Some calls are slow.
			return nil
		}
		must(t, os.WriteFile("plain", d.content, 0o600))
		random := rand.New(rand.NewPCG(seed, 0))
		var served, plain strings.Builder
		for range 200 {
			off := random.IntN(size)
			span := fmt.Sprintln("", off, min(size-off, 1+random.IntN(1<<random.IntN(20))))
			verb := []string{"write -s noise", "write -f -s noise", "write -z", "write -z -u", "discard", "read -v"}[random.IntN(6)]
			if verb == "read -v" {
				span = fmt.Sprintln("", off, min(size-off, 300))
			}
			served.WriteString(verb + " -q" + span)
			plain.WriteString(strings.Replace(verb, "discard", "write -z", 1) + " -q" + span)
		}
		run := func(commands *strings.Builder, target string) string {
			args := []string{"-f", "raw", "-d", "unmap", "-t", "unsafe", target}
			for command := range strings.Lines(strings.ReplaceAll(commands.String(), "-v -q", "-v")) {
				args = append(args, "-c", strings.TrimSpace(command))
			}
			return strings.Join(dumpLine.FindAllString(testenv.Run(t, "qemu-io", args...), -1), "\n")
		}
		if got := run(&served, uri(start(t, strict(t), d.export("disk")), "")); got == "" || got != run(&plain, "plain") {
			t.Errorf("seed %d: the reads differ", seed)
		}
		want, err := os.ReadFile("plain")
		must(t, err)
		if !bytes.Equal(d.snapshot(), want) {
			t.Errorf("seed %d: the contents differ", seed)
		}
	}
}

var dumpLine = regexp.MustCompile(`(?m)^[0-9a-f]{8}: .*`)

// selfSigned returns a server's TLS settings, and a folder that trusts them.
func selfSigned(t *testing.T) (*tls.Config, string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, DNSNames: []string{"localhost"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(cryptorand.Reader, template, template, key.Public(), key)
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "ca-cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}, dir
}

func TestTLS(t *testing.T) {
	config, trusted := selfSigned(t)
	d := newDevice(3 * mib)
	socket := start(t, Options{TLS: config}, d.export("disk"))
	output := filepath.Join(t.TempDir(), "copy")
	testenv.Run(t, "qemu-img", "convert", "--object", "tls-creds-x509,id=tls,endpoint=client,dir="+trusted,
		"--image-opts", "driver=nbd,tls-creds=tls,tls-hostname=localhost,server.type=unix,server.path="+socket, output)
	got, err := os.ReadFile(output)
	must(t, err)
	if !bytes.Equal(got, d.content) {
		t.Error("the copy differs")
	}

	plain := dial(t, socket)
	for _, option := range []uint32{optList, optGo, optInfo, optStructuredReply, optSetMetaContext} {
		if got := plain.option(option, make([]byte, 6)); got != repErrTLSRequired {
			t.Errorf("option %d without TLS got the reply %#x", option, got)
		}
	}
	plain.send(optionBytes(optExportName, nil))
	plain.wantClosed()
}
