package capture

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/qmp"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// lowMemory returns what the scribbling firmware writes to.
func (q *bare) lowMemory() []byte {
	q.run("pmemsave", `{"val": 0, "size": 524288, "filename": "low"}`)
	data, err := os.ReadFile(q.path("low"))
	must(q.t, err)
	return data
}

// load starts a QEMU from a capture.
func load(t *testing.T, result *Result, args ...string) *bare {
	q, stream := newBare(t, scribbles), result.Memory.Path
	args = append(args, "-incoming", "defer")
	if result.State != nil {
		testenv.Run(t, "cp", result.Memory.Path, q.path("ram"))
		args, stream = append(args, sharedRAM...), result.State.Path
	}
	q.start(args...)
	q.run("migrate-set-capabilities", fmt.Sprintf(`{"capabilities": [{"capability": "x-ignore-shared", "state": %t}]}`, result.State != nil))
	q.run("migrate-incoming", `{"uri": `+qmp.Quote("exec:cat "+stream)+`}`)
	must(t, poll(bounded(t), func() (bool, error) { return !strings.Contains(q.run("query-status", ""), "inmigrate"), nil }))
	return q
}

func TestMemoryAndRegistersAreThoseOfThePause(t *testing.T) {
	// The RAM goes slowly, and seems to have been gone through many times.
	live := strings.NewReplacer(append(asIfKVM, fmt.Sprint(unlimitedBandwidth), "2000000", `"dirty-sync-count": `, `"dirty-sync-count": 9`)...)
	for name, c := range map[string]struct {
		args    []string
		paused  bool
		rewrite *strings.Replacer
		files   string
	}{
		"anonymous":     {files: "mem.stream"},
		"live":          {files: "mem.stream", rewrite: live},
		"shared":        {files: "mem.img state.bin", args: sharedRAM},
		"paused":        {files: "mem.stream", paused: true},
		"paused_shared": {files: "mem.img state.bin", args: sharedRAM, paused: true},
	} {
		t.Run(name, func(t *testing.T) {
			q := newBare(t, scribbles).start(c.args...)
			must(t, poll(bounded(t), func() (bool, error) { return q.lowMemory()[127<<12] != 0, nil }))
			if q.ownSettings(); c.paused {
				q.run("stop", "")
			}
			before, out := q.state(), filepath.Join(t.TempDir(), "out")
			registers := func(q *bare) string { return q.run("human-monitor-command", `{"command-line": "info registers"}`) }
			var commands []string
			reached, looked := make(chan struct{}), make(chan struct{})
			socket := proxy{rewrite: c.rewrite, decide: func(command string) fault {
				if commands = append(commands, command); command == "transaction" {
					close(reached)
					select {
					case <-looked:
					case <-t.Context().Done():
					}
				}
				return relay
			}}.start(t, q.socket)
			var result *Result
			done := make(chan error, 1)
			go func() {
				var err error
				result, err = Run(t.Context(), Options{Socket: socket, Folder: out})
				done <- err
			}()
			select {
			case <-reached:
			case err := <-done:
				t.Fatal(err)
			}
			wantMemory, wantRegisters, early := q.lowMemory(), registers(q), strings.Join(commands, " ")
			close(looked)
			must(t, <-done)

			q.wantState("after a capture", before)
			q.run("stop", "")
			q.wantDisks(out)
			if got := strings.Join(names(t, out), " "); got != "disk.img disk2.img "+c.files || result.Running == c.paused || (result.PausedSeconds > 0) == c.paused {
				t.Errorf("got %s and %+v", got, result)
			}
			if name == "live" && (strings.Contains(early, "stop") || strings.Count(early, "migrate-set-parameters") != 2) {
				t.Errorf("the guest was not left running until it had to be hurried: %s", early)
			}
			stream, err := os.ReadFile(cmp.Or(result.State, &result.Memory).Path)
			if must(t, err); bytes.Contains(stream, []byte(runStateSection+stateRunning)) == c.paused {
				t.Error("the stream has the wrong run state")
			}
			loaded := load(t, result, "-S")
			// An emulator loses writes in a live migration, which is why only KVM gets one.
			if name != "live" && !bytes.Equal(loaded.lowMemory(), wantMemory) {
				t.Error("the memory differs")
			}
			if got := registers(loaded); got != wantRegisters {
				t.Errorf("the registers are %s, want %s", got, wantRegisters)
			}
		})
	}
}

func TestTheCaptureOfARunningGuestStartsByItself(t *testing.T) {
	result, err := Run(bounded(t), Options{Socket: newBare(t, halts).start(sharedRAM...).socket, Folder: t.TempDir()})
	must(t, err)
	if status := load(t, result).run("query-status", ""); !strings.Contains(status, `"running": true`) {
		t.Error(status)
	}
}

func TestTheCompileCommandTakesRawRAMAsItIs(t *testing.T) {
	q := newBare(t, halts).start(slices.Concat(sharedRAM, []string{"-S"})...)
	ram, err := os.OpenFile(q.path("ram"), os.O_WRONLY, 0)
	must(t, err)
	defer ram.Close()
	_, err = ram.WriteString("QFI\xfb")
	must(t, err)
	result, err := Run(bounded(t), Options{Socket: q.socket, Folder: t.TempDir()})
	must(t, err)
	var opts image.MemoryOptions
	if i := slices.Index(result.Compile, "--memory-format"); i >= 0 {
		opts.Format = result.Compile[i+1]
	}
	memory, err := image.OpenRAM(t.Context(), result.Memory.Path, opts)
	must(t, err)
	must(t, memory.Close())
}

func TestOutputsAreSparseAndPrivate(t *testing.T) {
	q := newBare(t, halts)
	testenv.Run(t, "qemu-img", "create", "-f", "qed", q.path("large.qed"), "1G")
	args := slices.Concat(sharedRAM, []string{"-drive", "file=large.qed,if=virtio,id=large", "-drive", "file=under.img,format=raw,media=cdrom,id=cd"})
	if os.Geteuid() == 0 {
		args = append(args, asNobody(t)...)
	}
	q.start(args...)
	// The name of the RAM's file now leads elsewhere.
	ram, err := os.OpenFile(q.path("ram"), os.O_WRONLY, 0)
	must(t, err)
	defer ram.Close()
	_, err = ram.WriteAt([]byte("the real one"), 2<<20)
	must(t, err)
	must(t, os.Remove(q.path("ram")))
	testimage.Write(t, q.path("ram"), 4<<20, nil)

	out := filepath.Join(t.TempDir(), "out")
	result, err := Run(bounded(t), Options{Socket: q.socket, Folder: out})
	must(t, err)
	if len(result.Disks) != 3 || result.Disks[1].Device != "large" || result.Disks[1].Size != 1<<30 || result.Disks[2].Device != "second" ||
		len(result.Notes) != 1 || !strings.HasPrefix(result.Notes[0], "cd is a read-only") {
		t.Fatalf("got %+v", result)
	}
	if memory, err := os.ReadFile(result.Memory.Path); err != nil || !bytes.HasPrefix(memory[2<<20:], []byte("the real one")) {
		t.Errorf("the wrong RAM was copied (%v)", err)
	}
	for _, name := range append(names(t, out), ".") {
		info, err := os.Stat(filepath.Join(out, name))
		must(t, err)
		if blocks := info.Sys().(*syscall.Stat_t).Blocks; info.Mode()&0o077 != 0 || blocks*512 > 1<<20 {
			t.Errorf("%s has the mode %v and %d blocks", name, info.Mode(), blocks)
		}
	}
}

func TestRAMThatCannotBeProvenGoesInTheStream(t *testing.T) {
	q := newBare(t, halts).start(sharedRAM...)
	// As from a container, the thread's number is that of another process: here, one with a RAM file just like it.
	other := newBare(t, halts).start(sharedRAM...)
	socket := proxy{rewrite: strings.NewReplacer(`"thread-id": `, fmt.Sprintf(`"thread-id": %d, "was": `, other.pid))}.start(t, q.socket)
	result, err := Run(bounded(t), Options{Socket: socket, Folder: t.TempDir()})
	must(t, err)
	if result.State != nil || len(result.Notes) != 1 || !strings.Contains(result.Notes[0], "out of reach") {
		t.Errorf("got %+v", result)
	}
}

func TestNoLiveMigrationIfTheDisksMightBeLost(t *testing.T) {
	cases := map[string][]string{"replaced": nil}
	if os.Geteuid() == 0 {
		cases["another user"] = asNobody(t)
	}
	for name, args := range cases {
		q := newBare(t, halts).start(args...)
		if name == "replaced" {
			must(t, os.Rename(q.path("one.img"), q.path("moved.img")))
			testenv.Run(t, "cp", q.path("moved.img"), q.path("one.img"))
		}
		before, out := q.state(), t.TempDir()
		result, err := Run(bounded(t), Options{Socket: proxy{rewrite: strings.NewReplacer(asIfKVM...)}.start(t, q.socket), Folder: out})
		if must(t, err); len(result.Notes) != 1 || !strings.Contains(result.Notes[0], "reopen") {
			t.Errorf("%s: got %+v", name, result)
		}
		q.wantDisks(out)
		q.wantState(name, before)
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	q := newBare(t, halts)
	must(t, os.Mkdir(q.path("own"), 0o777))
	must(t, os.Link(q.path("one.img"), q.path("own/disk.img")))
	q.start("-monitor", "unix:human,server=on,wait=off", "-qmp-pretty", "unix:pretty,server=on,wait=off")
	before, out := q.state(), t.TempDir()
	run := func(socket, folder string, force bool) error {
		_, err := Run(bounded(t), Options{Socket: socket, Folder: folder, Force: force})
		return err
	}
	wantError(t, run(q.path("absent"), out, false), "start QEMU with -qmp")
	wantError(t, run(q.path("human"), out, false), "not that of -monitor")
	wantError(t, run(q.socket, q.path("own"), true), "in use by QEMU")
	wantError(t, run(proxy{rewrite: strings.NewReplacer(`"major": `, `"major": 5, "was": `)}.start(t, q.socket), out, false), "needs 6.0")
	wantError(t, run(proxy{rewrite: strings.NewReplacer(`"virtual-size": `, `"virtual-size": -`)}.start(t, q.socket), out, false), "claims -")
	if q.run("query-migrate", "") != "{}" || q.control.Pauses().Last != 0 {
		t.Error("the guest was disturbed")
	}
	must(t, run(q.path("pretty"), out, false))
	wantError(t, run(q.socket, out, false), "--force")
	must(t, run(q.socket, out, true))
	testimage.WriteBytes(t, filepath.Join(out, "mem.img"), nil)
	wantError(t, run(q.socket, out, true), "mem.img would be taken")
	q.wantState("after refusals", before)

	testenv.Run(t, "qemu-img", "create", "-f", "vmdk", q.path("disk.vmdk"), "1M")
	q.run("blockdev-add", `{"driver": "vmdk", "node-name": "vmdk", "file": {"driver": "file", "filename": "disk.vmdk"}}`)
	wantError(t, run(q.socket, t.TempDir(), false), "The vmdk format")
	q.run("blockdev-del", `{"node-name": "vmdk"}`)

	// What QEMU is doing for others goes on.
	q.run("block-stream", `{"job-id": "theirs", "device": "top", "speed": 1, "auto-finalize": false}`)
	wantError(t, run(q.socket, t.TempDir(), false), `the job "theirs"`)
}

func TestAnNBDServerOfQEMUsOwnGetsNoExport(t *testing.T) {
	q := newBare(t, halts).start()
	q.run("nbd-server-start", `{"addr": {"type": "unix", "data": {"path": "nbd"}}}`)
	q.run("block-export-add", `{"type": "nbd", "id": "theirs", "node-name": "top"}`)
	before, out := q.state(), t.TempDir()
	_, err := Run(bounded(t), Options{Socket: proxy{rewrite: strings.NewReplacer(asIfKVM...)}.start(t, q.socket), Folder: out})
	must(t, err)
	q.wantDisks(out)
	q.wantState("after a capture", before)
}
