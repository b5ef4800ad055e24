package guests

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/synth"
)

// lab is a small guest that runs testdata/churn, suspended as a base VM.
type lab struct {
	config vm.Config
	base   string
}

const startChurn = "mkfifo /tmp/ask /tmp/answer; churn >/tmp/log 2>&1 &"

// churnGuest adds testdata/churn and a small disk to a guest.
func churnGuest(t *testing.T, guest vm.Guest) vm.Guest {
	t.Helper()
	guest.Files = map[string][]byte{"/bin/churn": vmtest.BuildProgram(t, vm.AMD64, "./testdata/churn")}
	// Small groups give many bitmaps, of which the guest has only some cached.
	guest.DiskSize, guest.MkfsArgs = 128<<20, []string{"-g", "2048"}
	return guest
}

func newLab(t *testing.T, guest vm.Guest, cpus int, kernelArgs ...string) lab {
	t.Helper()
	config, base := vmtest.Create(t, churnGuest(t, guest))
	config.CPUs, config.KernelArgs = cpus, append(config.KernelArgs, kernelArgs...)
	running := vmtest.Boot(t, config, base)
	vmtest.Run(t, running, startChurn)
	ask(t, running, "run 10")
	vmtest.Suspend(t, running)
	return lab{config, base}
}

// ask gives churn a command, which must succeed.
func ask(t *testing.T, guest *vm.VM, command string) string {
	t.Helper()
	answer := vmtest.Run(t, guest, "echo "+command+" >/tmp/ask; cat /tmp/answer")
	if !strings.HasPrefix(answer, "ok ") {
		t.Fatalf("churn answers %q with: %s", command, answer)
	}
	return answer
}

// launch returns a copy of the VM in dir, suspended after change has run.
func (l lab) launch(t *testing.T, dir string, change func(*vm.VM)) string {
	t.Helper()
	dir = vmtest.Copy(t, dir)
	guest := vmtest.Resume(t, l.config, dir)
	change(guest)
	vmtest.Suspend(t, guest)
	return dir
}

// options compile the whole VM in launch.
func (l lab) options(launch string) compile.Options {
	return compile.Options{
		Disk: filepath.Join(launch, vm.DiskFile), Base: filepath.Join(l.base, vm.DiskFile),
		Memory: filepath.Join(launch, vm.MemoryFile), BaseMemory: filepath.Join(l.base, vm.MemoryFile),
		Attachments: []string{filepath.Join(launch, vm.StateFile)},
	}
}

// ship compiles an overlay and synthesizes it into out.
func ship(t *testing.T, opts compile.Options, out string) *compile.Summary {
	t.Helper()
	opts.Output = filepath.Join(t.TempDir(), "launch.ovc")
	summary, err := compile.Run(t.Context(), opts)
	must(t, err)
	for _, finding := range summary.Findings {
		if finding.Kept != "" {
			t.Logf("%s %s: kept: %s", finding.Image, finding.Volume, finding.Kept)
		}
	}
	overlay, err := os.Open(opts.Output)
	must(t, err)
	defer overlay.Close()
	_, err = synth.Write(t.Context(), overlay, out, synth.WriteOptions{Options: synth.Options{Base: opts.Base, BaseMemory: opts.BaseMemory, Force: true}})
	must(t, err)
	return summary
}

// dropped counts the bytes of a file that were zeroed on the way from launch to
// out. Any other difference fails the test.
func dropped(t *testing.T, launch, out, name string) (total int64) {
	t.Helper()
	before, err := os.ReadFile(filepath.Join(launch, name))
	must(t, err)
	after, err := os.ReadFile(filepath.Join(out, name))
	must(t, err)
	if len(before) != len(after) {
		t.Fatalf("%s had %d bytes and has %d", name, len(before), len(after))
	}
	zeros := make([]byte, pageSize)
	for off := 0; off < len(before); off += pageSize {
		end := min(off+pageSize, len(before))
		if bytes.Equal(before[off:end], after[off:end]) {
			continue
		}
		if !bytes.Equal(after[off:end], zeros) {
			t.Fatalf("%s has changed at offset %d", name, off)
		}
		total += pageSize
	}
	return total
}

// shipTrimmed ships launch with default options, and requires that at least a
// MiB of its disk and minMemory bytes of its memory are dropped.
func (l lab) shipTrimmed(t *testing.T, launch string, minMemory int64) (out string) {
	t.Helper()
	out = t.TempDir()
	ship(t, l.options(launch), out)
	disk, memory := dropped(t, launch, out, vm.DiskFile), dropped(t, launch, out, vm.MemoryFile)
	t.Logf("dropped %d KiB of the disk and %d KiB of memory", disk>>10, memory>>10)
	if disk < 1<<20 || memory < minMemory {
		t.Error("too little was dropped")
	}
	return out
}

// check resumes the VM in dir, verifies all that churn holds, and has it use
// more disk and memory before a clean shutdown. extra is one more check.
func (l lab) check(t *testing.T, dir, extra string) {
	t.Helper()
	guest := vmtest.Resume(t, l.config, dir)
	if ask(t, guest, "check") == "ok 0\n" {
		t.Error("churn held nothing to check")
	}
	vmtest.Run(t, guest, extra)
	ask(t, guest, "run 10")
	vmtest.PowerOffClean(t, guest, dir)
}
