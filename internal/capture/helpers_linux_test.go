package capture

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/internal/lockfile"
	"ovc.example/ovc/internal/qmp"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// shortFolder is a temporary folder whose path leaves room for a socket's name.
func shortFolder(t *testing.T) string {
	dir, err := os.MkdirTemp("", "ovc")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Firmware for a guest with no OS, as the code at the reset vector.
const (
	halts = "\xf4\xeb\xfd"
	// scribbles counts up the first word of 128 pages, over and over.
	scribbles = "\x8e\xd8\xff\x06\x00\x00\xfe\xc4\x80\xe4\x7f\xeb\xf3"
)

var sharedRAM = []string{"-machine", "memory-backend=ram", "-object", "memory-backend-file,id=ram,size=4M,share=on,mem-path=ram"}

// asNobody has QEMU change its user once it has opened its files.
func asNobody(t *testing.T) []string {
	if strings.Contains(testenv.Run(t, "qemu-system-x86_64", "-help"), "\n-runas") {
		return []string{"-runas", "65534:65534"}
	}
	return []string{"-run-with", "user=65534:65534"}
}

// bare is a QEMU with no OS. It runs in dir, which has the raw disk one.img and a chain under two.qcow2.
type bare struct {
	t           *testing.T
	dir, socket string
	pid         int
	control     *qmp.Client
}

func newBare(t *testing.T, firmware string) *bare {
	testenv.Need(t, "qemu-system-x86_64")
	q := &bare{t: t, dir: shortFolder(t)}
	q.socket = q.path("qmp")
	testimage.Write(t, q.path("rom"), 64<<10, map[int64][]byte{64<<10 - 16: []byte(firmware)})
	testimage.Write(t, q.path("one.img"), 3<<20+512, map[int64][]byte{5000: testimage.Noise(1, 100_000), 3 << 20: testimage.Noise(2, 512)})
	testimage.Write(t, q.path("under.img"), 2<<20, map[int64][]byte{0: testimage.Noise(3, 200_000)})
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-b", "under.img", "-F", "raw", q.path("two.qcow2"))
	testenv.Run(t, "qemu-io", "-c", "write -P 9 100k 200k", "-c", "write -z 0 64k", q.path("two.qcow2"))
	testenv.Run(t, "qemu-img", "convert", q.path("two.qcow2"), q.path("two.img"))
	return q
}

func (q *bare) path(name string) string { return filepath.Join(q.dir, name) }

func (q *bare) start(args ...string) *bare {
	t := q.t
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: q.path("control")})
	must(t, errors.Join(err, listener.SetDeadline(time.Now().Add(2*time.Minute))))
	defer listener.Close()
	cmd := exec.Command("qemu-system-x86_64", append([]string{
		"-accel", "tcg,tb-size=1", "-m", "4M", "-nodefaults", "-display", "none", "-bios", "rom",
		"-qmp", "unix:qmp,server=on,wait=off", "-qmp", "unix:control",
		"-drive", "file=one.img,format=raw,if=virtio",
		"-object", "iothread,id=io", "-blockdev", "driver=qcow2,node-name=top,file.driver=file,file.filename=two.qcow2",
		"-device", "virtio-blk-pci,id=second,drive=top,iothread=io",
	}, args...)...)
	var said bytes.Buffer
	cmd.Dir, cmd.Stderr, cmd.SysProcAttr = q.dir, &said, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, cmd.Start())
	var running sync.WaitGroup
	running.Go(func() {
		_ = cmd.Wait()
		_ = listener.Close()
	})
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if running.Wait(); t.Failed() {
			t.Logf("QEMU said:\n%s", said.Bytes()[max(0, said.Len()-1000):])
		}
	})
	conn, err := listener.Accept()
	must(t, err)
	q.pid = cmd.Process.Pid
	q.control, err = qmp.Open(bounded(t), conn)
	must(t, err)
	t.Cleanup(q.control.Close)
	return q
}

func (q *bare) run(command, arguments string) string {
	q.t.Helper()
	reply, err := q.control.Execute(bounded(q.t), command, arguments)
	must(q.t, err)
	return string(reply)
}

// state is all that a capture must leave as it was.
func (q *bare) state() (state []string) {
	for _, command := range []string{"query-status", "query-migrate-capabilities", "query-migrate-parameters", "query-jobs", "query-block-exports", "query-fdsets"} {
		state = append(state, q.run(command, ""))
	}
	var nodes []node
	must(q.t, json.Unmarshal([]byte(q.run("query-named-block-nodes", "")), &nodes))
	sockets := 0
	for _, path := range process(fmt.Sprint("/proc/", q.pid)).openFiles() {
		if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
			sockets++
		}
	}
	return append(state, fmt.Sprint(nodes), fmt.Sprint(sockets, " sockets"), fmt.Sprint("locks: ", lockfile.RangeLocked(q.path("one.img")), lockfile.RangeLocked(q.path("two.qcow2"))))
}

// wantState allows QEMU a while to notice that sockets were closed.
func (q *bare) wantState(when string, want []string) {
	q.t.Helper()
	ctx, cancel := context.WithTimeout(q.t.Context(), 20*time.Second)
	defer cancel()
	var got []string
	if poll(ctx, func() (bool, error) { got = q.state(); return slices.Equal(got, want), nil }) != nil {
		q.t.Fatalf("%s, QEMU has %q", when, slices.DeleteFunc(got, func(part string) bool { return slices.Contains(want, part) }))
	}
}

func (q *bare) wantDisks(dir string) {
	q.t.Helper()
	testimage.AssertEqual(q.t, q.path("one.img"), filepath.Join(dir, "disk.img"))
	testimage.AssertEqual(q.t, q.path("two.img"), filepath.Join(dir, "disk2.img"))
}

// asIfKVM is the change to QEMU's replies that brings about a live migration.
var asIfKVM = []string{`{"enabled": false`, `{"enabled": true`}

// fault is what a proxy does with a command.
type fault int

const (
	relay  fault = iota
	refuse       // answer with an error in QEMU's place
	cut          // let QEMU run it, and hang up without the reply
)

// proxy stands between a capture and QEMU, and passes sockets on.
type proxy struct {
	decide  func(command string) fault // may be nil
	rewrite *strings.Replacer          // for both directions; may be nil
}

// start returns the proxy's socket.
func (p proxy) start(t *testing.T, target string) string {
	path := filepath.Join(shortFolder(t), "proxy")
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	if p.rewrite == nil {
		p.rewrite = strings.NewReplacer()
	}
	var running sync.WaitGroup
	running.Go(func() {
		for client, err := listener.AcceptUnix(); err == nil; client, err = listener.AcceptUnix() {
			if qemu, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: target}); err == nil {
				_ = qemu.SetDeadline(time.Now().Add(10 * time.Minute))
				p.serve(client, qemu)
				_ = qemu.Close()
			}
			_ = client.Close()
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return path
}

func (p proxy) serve(client, qemu *net.UnixConn) {
	replies := bufio.NewScanner(qemu)
	replies.Buffer(nil, qmp.MaxMessage)
	relayUntil := func(mark string, lose bool) bool {
		for replies.Scan() {
			last := strings.Contains(replies.Text(), mark)
			if last && lose {
				return false
			}
			if _, err := p.rewrite.WriteString(client, replies.Text()+"\n"); last || err != nil {
				return err == nil
			}
		}
		return false
	}
	buffer, rights := make([]byte, 64<<10), make([]byte, 64)
	for alive := relayUntil(`"QMP"`, false); alive; {
		n, rightsLength, _, _, err := client.ReadMsgUnix(buffer, rights)
		if err != nil || n == 0 {
			return
		}
		for line := range strings.Lines(string(buffer[:n])) {
			var request struct{ Execute, ID string }
			alive = alive && json.Unmarshal([]byte(line), &request) == nil
			what := relay
			if p.decide != nil {
				what = p.decide(request.Execute)
			}
			if what == refuse {
				fmt.Fprintf(client, `{"id": %q, "error": {"desc": "injected"}}`, request.ID)
			} else if alive {
				_, _, err := qemu.WriteMsgUnix([]byte(p.rewrite.Replace(line)), rights[:rightsLength], nil)
				alive = err == nil && relayUntil(request.ID, what == cut)
			}
		}
		messages, _ := syscall.ParseSocketControlMessage(rights[:rightsLength])
		for _, message := range messages {
			fds, _ := syscall.ParseUnixRights(&message)
			_ = syscall.Close(fds[0])
		}
	}
}

func names(t *testing.T, dir string) (names []string) {
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error with %q", err, words)
	}
}
