package main

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

// loopOver returns a new loop device over a file of the test.
func loopOver(t *testing.T, path string, options ...string) string {
	t.Helper()
	if unix.Access("/dev/loop-control", unix.W_OK) != nil {
		testenv.Missing(t, "the right to set up loop devices")
	}
	device := strings.TrimSpace(testenv.Run(t, "losetup", append(options, "--find", "--show", path)...))
	t.Cleanup(func() { testenv.Run(t, "losetup", "--detach", device) })
	return device
}

// junkDevice returns a loop device over a new file, and the junk that fills it.
func junkDevice(t *testing.T, path string, size int, options ...string) (string, []byte) {
	t.Helper()
	junk := testimage.Noise(77, size)
	return loopOver(t, testimage.WriteBytes(t, path, junk), options...), junk
}

func wantContent(t *testing.T, path string, want []byte) {
	t.Helper()
	if !bytes.Equal(readFile(t, path), want) {
		t.Fatalf("%s has the wrong content", path)
	}
}

func toDevice(device string, args ...string) []string {
	return append([]string{"synth", "launch.ovc", "--image", "launch.img", "--force", "-o", device}, args...)
}

func TestSynthOverwritesADeviceUpToTheImagesEnd(t *testing.T) {
	smallVM(t)
	for _, c := range []struct {
		size   int64
		sector string
	}{{4 << 20, "512"}, {3<<20 + 70_001, "512"}, {1<<20 + 10_001, "4096"}} {
		noError(t, os.Truncate("launch.img", c.size))
		ovc(t, "compile", "launch.img", "--base", "base.img", "-f").want(t, 0)
		file := t.TempDir() + "/file"
		device, want := junkDevice(t, file, 5<<20, "--sector-size", c.sector)
		wantContent(t, device, want) // The junk is now cached too.
		ovc(t, "synth", "launch.ovc", "--base", "base.img", "--force", "-o", device).want(t, 0, "Wrote "+device)
		copy(want, readFile(t, "launch.img"))
		wantContent(t, file, want)
		wantContent(t, device, want)
	}
}

func TestARefusalLeavesTheDeviceAsItWas(t *testing.T) {
	compileSmallVM(t)
	device, junk := junkDevice(t, "file", 4<<20)
	ovc(t, withBase("synth", "launch.ovc", "--image", "launch.img", "-o", device)...).want(t, exitFailed, "--force")
	ovc(t, withBase("synth", "launch.ovc", "-f", "-o", device)...).want(t, exitFailed, "--image", "launch.mem")
	ovc(t, withBase(asQcow2(toDevice(device)...)...)...).want(t, exitFailed, "raw image")
	ovc(t, toDevice(device, "--base", "launch.img", "--base-memory", "base.mem")...).want(t, exitDamaged, "wrong base")
	ovc(t, withBase(toDevice(loopOver(t, "file", "--sizelimit", "3M"))...)...).want(t, exitFailed, "holds 3145728 bytes")
	ovc(t, withBase(toDevice(loopOver(t, "file", "--read-only"))...)...).want(t, exitFailed, "read-only")

	damaged := readFile(t, "launch.ovc")
	damaged[len(damaged)-1]++
	testimage.WriteBytes(t, "launch.ovc", damaged)
	if said := ovc(t, withBase(toDevice(device)...)...).want(t, exitDamaged).stderr; strings.Contains(said, "partly") {
		t.Error(said)
	}
	wantContent(t, device, junk)
}

func whileQEMUHas(t *testing.T, device string, refused func(*testing.T)) {
	testenv.Need(t, "qemu-io")
	holder := exec.CommandContext(t.Context(), "qemu-io", "-f", "raw", device)
	input, err := holder.StdinPipe()
	noError(t, err)
	output, err := holder.StdoutPipe()
	noError(t, err)
	noError(t, holder.Start())
	_, err = output.Read(make([]byte, 100)) // The prompt
	noError(t, err)
	refused(t)
	noError(t, input.Close())
	noError(t, holder.Wait())
}

func TestADeviceWhosePartitionOrDiskIsInUseIsRefused(t *testing.T) {
	compileSmallVM(t)
	disk, _ := junkDevice(t, "file", 6<<20, "--partscan")
	testenv.Run(t, "addpart", disk, "1", "2048", "8192")
	for output, held := range map[string]string{disk: disk + "p1", disk + "p1": disk} {
		refused := func(t *testing.T) { ovc(t, withBase(toDevice(output)...)...).want(t, exitFailed, "mounted or in use") }
		whileQEMUHas(t, held, refused)
		t.Run("under a loop device", func(t *testing.T) {
			loopOver(t, held)
			refused(t)
		})
	}
	ovc(t, withBase(toDevice(disk+"p1")...)...).want(t, 0)
}

func TestADeviceInUseIsRefused(t *testing.T) {
	compileSmallVM(t)
	device, _ := junkDevice(t, "file", 4<<20)
	refused := func(t *testing.T) { ovc(t, withBase(toDevice(device)...)...).want(t, exitFailed, "mounted or in use") }
	t.Run("by QEMU", func(t *testing.T) { whileQEMUHas(t, device, refused) })
	t.Run("by a loop device", func(t *testing.T) {
		loopOver(t, device)
		refused(t)
	})
	t.Run("by a mount", func(t *testing.T) {
		testenv.Run(t, "mkfs.ext4", "-q", "-F", device)
		folder := t.TempDir()
		testenv.Run(t, "mount", device, folder)
		defer testenv.Run(t, "umount", folder)
		refused(t)
		// Another device over the same file is not claimed, and holds the base all the same.
		base := testimage.WriteBytes(t, folder+"/base.mem", readFile(t, "base.mem"))
		ovc(t, toDevice(loopOver(t, "file"), "--base", "base.img", "--base-memory", base)...).want(t, exitFailed, "holds the input base.mem")
	})
}

func TestADeviceThatSharesStorageWithTheBaseIsRefused(t *testing.T) {
	compileSmallVM(t)
	base := readFile(t, "base.img")
	ovc(t, withBase(toDevice(loopOver(t, "base.img"))...)...).want(t, exitFailed, "the input base.img")
	wantContent(t, "base.img", base)

	testimage.WriteBytes(t, "both", append(bytes.Clone(base), testimage.Noise(1, 4<<20)...))
	first := loopOver(t, "both", "--sizelimit", "4M")
	from := []string{"--base", first, "--base-memory", "base.mem"}
	for _, device := range []string{first, loopOver(t, "both"), loopOver(t, "both", "--offset", "3M")} {
		ovc(t, toDevice(device, from...)...).want(t, exitFailed, "is or holds the input")
	}
	ovc(t, toDevice(loopOver(t, "both", "--offset", "4M"), from...)...).want(t, 0)
	wantContent(t, "both", append(base, readFile(t, "launch.img")...))
}

func TestALateFailureSaysThatTheDeviceIsPartlyWritten(t *testing.T) {
	compileSmallVM(t)
	device, junk := junkDevice(t, "file", 4<<20)
	for _, c := range []struct{ stage, said string }{{"writing", "interrupted"}, {"reading back", "does not read back"}} {
		ctx, cancel := context.WithCancel(t.Context())
		opts := synth.WriteOptions{Options: synth.Options{Base: "base.img", BaseMemory: "base.mem", Force: true}, Image: "launch.img"}
		opts.Progress = func(stage string, done, _ int64) {
			switch {
			case stage != c.stage || done > 0:
			case stage == "writing":
				cancel()
			default: // As if the device had ignored the zeros at the end.
				testimage.WriteBytes(t, "file", append(readFile(t, "file")[:3<<20], junk[3<<20:]...))
			}
		}
		_, err := synth.Write(ctx, bytes.NewReader(readFile(t, "launch.ovc")), device, opts)
		cancel()
		if err == nil || !strings.Contains(err.Error(), c.said) || !strings.Contains(err.Error(), device+" is partly written") {
			t.Errorf("a failure in %s gives: %v", c.stage, err)
		}
	}
}
