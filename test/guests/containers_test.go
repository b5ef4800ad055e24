package guests

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
)

// The files that a saved guest has beside its disk and its raw RAM.
const (
	streamFile = "stream.bin"
	coreFile   = "core.elf"
)

// eventually waits for a condition.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

// saver saves and restores a guest with all its RAM.
type saver struct {
	*vm.VM
	t   *testing.T
	dir string
}

func (m saver) qmp(command, arguments string, args ...any) json.RawMessage {
	m.t.Helper()
	reply, err := m.QMP(m.t.Context(), command, fmt.Sprintf(arguments, args...))
	must(m.t, err)
	return reply
}

func (m saver) set(state bool, capabilities ...string) {
	for _, name := range capabilities {
		m.qmp("migrate-set-capabilities", `{"capabilities": [{"capability": %q, "state": %v}]}`, name, state)
	}
}

type migration struct {
	Status string
	RAM    struct{ Normal int64 }
	XBZRLE struct{ Pages int64 } `json:"xbzrle-cache"`
}

func (m saver) await(reached func(migration) bool) {
	m.t.Helper()
	eventually(m.t, "the migration", func() bool {
		var now migration
		must(m.t, json.Unmarshal(m.qmp("query-migrate", ""), &now))
		if now.Status == "failed" {
			m.t.Fatal("the migration failed")
		}
		return reached(now)
	})
}

func completed(now migration) bool { return now.Status == "completed" }

// save returns a folder with the guest at one moment, in every container. If
// meanwhile is not nil, the guest runs it during a slow migration.
func (m saver) save(meanwhile func(), capabilities ...string) string {
	m.t.Helper()
	dir := m.t.TempDir()
	stream := filepath.Join(dir, streamFile)
	uri := fmt.Sprintf("exec:cat >'%s.part' && mv '%[1]s.part' '%[1]s'", stream)
	if slices.Contains(capabilities, "mapped-ram") {
		uri = "file:" + stream
	}
	m.set(true, capabilities...)
	if meanwhile != nil {
		m.qmp("migrate-set-parameters", `{"max-bandwidth": 2000000, "downtime-limit": 1}`)
		m.qmp("migrate", `{"uri": %q}`, uri)
		meanwhile()
	}
	m.qmp("stop", "")
	if m.qmp("migrate-set-parameters", `{"max-bandwidth": 1099511627776}`); meanwhile == nil {
		m.qmp("migrate", `{"uri": %q}`, uri)
	}
	m.await(completed)
	eventually(m.t, stream, func() bool { _, err := os.Stat(stream); return err == nil })
	m.qmp("dump-guest-memory", `{"paging": false, "protocol": %q}`, "file:"+filepath.Join(dir, coreFile))
	must(m.t, vm.Copy(m.t.Context(), m.dir, dir))
	m.set(false, capabilities...)
	m.qmp("cont", "")
	return dir
}

// resumeAndCheck runs the guest from the disk and the stream in dir.
func resumeAndCheck(t *testing.T, config vm.Config, dir string, capabilities ...string) {
	t.Helper()
	config.Ready, config.QEMUArgs = "", []string{"-S", "-incoming", "defer"}
	m := saver{vmtest.Boot(t, config, dir), t, dir}
	m.set(true, capabilities...)
	uri := "exec:cat '" + filepath.Join(dir, streamFile) + "'"
	if slices.Contains(capabilities, "mapped-ram") {
		uri = "file:" + filepath.Join(dir, streamFile)
	}
	m.qmp("migrate-incoming", `{"uri": %q}`, uri)
	m.await(completed)
	m.qmp("cont", "")
	if ask(t, m.VM, "check") == "ok 0\n" {
		t.Error("churn held nothing to check")
	}
	ask(t, m.VM, "run 10")
	vmtest.PowerOffClean(t, m.VM, dir)
}

func ramDigest(t *testing.T, path string) format.Digest {
	t.Helper()
	ram, err := image.OpenRAM(t.Context(), path, image.MemoryOptions{})
	must(t, err)
	defer ram.Close()
	digest, err := hashtree.Of(t.Context(), ram, 1, nil)
	must(t, err)
	return digest
}

func TestContainers(t *testing.T) {
	config, dir := vmtest.Create(t, churnGuest(t, vm.Guest{}))
	config.Memory, config.Machine = 160<<20, "pc,max-ram-below-4g=128M" // The rest lies above the PCI hole.
	guest := vmtest.Boot(t, config, dir)
	vmtest.Run(t, guest, startChurn)
	ask(t, guest, "run 10")
	base := saver{guest, t, dir}.save(nil)
	work(t)(guest)
	launch := saver{guest, t, dir}.save(nil)
	// shipAs ships the memory in one container against the base's in another.
	shipAs := func(t *testing.T, launch, memory, baseMemory string, exact bool) (*compile.Summary, string) {
		t.Helper()
		out := t.TempDir()
		summary := ship(t, compile.Options{
			Disk: filepath.Join(launch, vm.DiskFile), Base: filepath.Join(base, vm.DiskFile), Exact: exact,
			Memory: filepath.Join(launch, memory), BaseMemory: filepath.Join(base, baseMemory),
		}, out)
		if summary.Warnings != nil {
			t.Errorf("there are warnings: %q", summary.Warnings)
		}
		return summary, out
	}
	raw, rawOut := shipAs(t, launch, vm.MemoryFile, vm.MemoryFile, false)
	// wantAsRaw requires what raw RAM gives. The container also holds ROMs and device state.
	wantAsRaw := func(t *testing.T, summary *compile.Summary, path string) {
		t.Helper()
		t.Logf("%d bytes, and %d from raw RAM; %d dropped", summary.Overlay.Size, raw.Overlay.Size, summary.Overlay.Images[1].Sources.Dropped)
		if got, want := summary.Overlay, raw.Overlay; got.Bases[1].Digest != want.Bases[1].Digest || got.Size > want.Size*103/100+128<<10 {
			t.Error("the base differs, or the overlay is too large")
		}
		if got, want := summary.Overlay.Images[0], raw.Overlay.Images[0]; got.Digest != want.Digest || got.Sources.Dropped < 1<<20 {
			t.Errorf("the disk is %+v, want %+v", got, want)
		}
		if ramDigest(t, path) != ramDigest(t, filepath.Join(rawOut, vm.MemoryFile)) {
			t.Errorf("other pages were dropped than from raw RAM: %+v and %+v", summary.Findings, raw.Findings)
		}
		if dropped := summary.Overlay.Images[1].Sources.Dropped; dropped < 4<<20 {
			t.Errorf("only %d bytes were dropped: %+v", dropped, summary.Findings)
		}
	}

	t.Run("stream", func(t *testing.T) {
		summary, out := shipAs(t, launch, streamFile, coreFile, false)
		wantAsRaw(t, summary, filepath.Join(out, streamFile))
		resumeAndCheck(t, config, out)
	})
	t.Run("core", func(t *testing.T) {
		summary, out := shipAs(t, launch, coreFile, streamFile, false)
		before, after := filepath.Join(launch, coreFile), filepath.Join(out, coreFile)
		wantAsRaw(t, summary, after)
		if got := testenv.Run(t, "readelf", "-lnW", after); got != testenv.Run(t, "readelf", "-lnW", before) || !strings.Contains(got, "NT_PRSTATUS") {
			t.Errorf("readelf says:\n%s", got)
		}
	})
	t.Run("live", func(t *testing.T) {
		m := saver{guest, t, dir}
		live := m.save(func() {
			m.await(func(now migration) bool { return now.RAM.Normal > 200 })
			ask(t, guest, "run 5")
		})
		layout, err := memfile.Read(t.Context(), open(t, live, streamFile), "")
		must(t, err)
		if again := layout.Unfold().Regions[memfile.SupersededRegion]; again.End == again.Start {
			t.Fatal("no page was sent twice")
		}
		_, out := shipAs(t, live, streamFile, streamFile, true)
		testimage.AssertEqual(t, filepath.Join(live, streamFile), filepath.Join(out, streamFile))
		if isLong() {
			_, out = shipAs(t, live, streamFile, vm.MemoryFile, false)
			resumeAndCheck(t, config, out)
		}
	})
	for _, capability := range []string{"mapped-ram", "xbzrle", "compress"} {
		t.Run(capability, func(t *testing.T) {
			long(t)
			m := saver{guest, t, dir}
			if !strings.Contains(string(m.qmp("query-migrate-capabilities", "")), `"`+capability+`"`) {
				t.Skip("this QEMU lacks the capability")
			}
			var meanwhile func()
			if capability == "xbzrle" {
				meanwhile = func() {
					// A page becomes a difference when it is sent for the third time.
					vmtest.Run(t, guest, "touch /tmp/busy; while [ -e /tmp/busy ]; do cat /proc/meminfo; done >/dev/null 2>&1 &")
					m.qmp("migrate-set-parameters", `{"max-bandwidth": 20000000}`)
					m.await(func(now migration) bool { return now.XBZRLE.Pages > 0 })
				}
			}
			saved := m.save(meanwhile, capability)
			vmtest.Run(t, guest, "rm -f /tmp/busy")
			summary, out := shipAs(t, saved, streamFile, coreFile, false)
			if kept := summary.Findings[1].Kept; capability == "xbzrle" || capability == "compress" {
				if testimage.AssertEqual(t, filepath.Join(saved, streamFile), filepath.Join(out, streamFile)); !strings.Contains(kept, capability) || summary.Overlay.Sources.Dropped > 0 {
					t.Errorf("something was dropped, or the reason is %q", kept)
				}
				return
			}
			if ramDigest(t, filepath.Join(saved, streamFile)) != ramDigest(t, filepath.Join(saved, vm.MemoryFile)) || summary.Overlay.Images[1].Sources.Dropped == 0 {
				t.Error("the RAM differs from the raw file, or nothing was dropped")
			}
			resumeAndCheck(t, config, out, capability)
		})
	}
}
