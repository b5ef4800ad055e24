package fuse

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestMappedWritesAreSaved(t *testing.T) {
	d := newDevice(t, 8*mib, []byte{41})
	dir, stop := start(t, Options{}, d.file("memory"))
	increment, exit := startMapper(t, filepath.Join(dir, "memory"))
	increment(0)
	increment(8*mib - 1)
	exit()
	must(t, stop())
	d.wantByte(t, 0, 42)
	d.wantByte(t, 8*mib-1, 1)
	if d.flushes.Load() == 0 {
		t.Error("the device was not flushed")
	}
}

func TestBusyMountSavesWhatItCanAndSaysSo(t *testing.T) {
	d := newDevice(t, 8*mib, nil)
	dir, stop := start(t, Options{}, d.file("memory"))
	increment, exit := startMapper(t, filepath.Join(dir, "memory"))
	increment(mib)
	if err := stop(); err == nil || !strings.Contains(err.Error(), "memory was still open for writing") {
		t.Errorf("Wait returned %v", err)
	}
	d.wantByte(t, mib, 1)

	increment(mib)
	exit()
	d.wantByte(t, mib, 1) // The device is no longer called.
}

func TestReadersDoNotKeepAMount(t *testing.T) {
	dir, stop := start(t, Options{}, newDevice(t, mib, nil).file("disk"))
	file := openFile(t, filepath.Join(dir, "disk"), os.O_RDONLY)
	must(t, stop())
	_, err := file.ReadAt(make([]byte, 1), 0)
	wantErrno(t, "a read after the end", err, unix.EIO)
}

func TestFailedWritebackIsReported(t *testing.T) {
	d := newDevice(t, mib, nil)
	dir, stop := start(t, Options{}, d.file("memory"))
	increment, exit := startMapper(t, filepath.Join(dir, "memory"))
	increment(0)
	d.failure.Store(new(error(unix.ENOSPC)))
	increment(0)
	exit()
	wantErrno(t, "Wait", stop(), unix.ENOSPC)
}

func TestUnmountFromOutside(t *testing.T) {
	needFUSE(t)
	dir := t.TempDir()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	folder, err := Mount(ctx, dir, nil, Options{})
	must(t, err)
	testenv.Run(t, "fusermount3", "-u", dir)
	must(t, folder.Wait())
	must(t, ctx.Err())
}

// TestThroughFusermount takes the way that users other than root have to.
func TestThroughFusermount(t *testing.T) {
	needFUSE(t)
	testenv.Need(t, "fusermount3")
	m := &mounted{dir: t.TempDir(), root: newRoot([]File{{Name: "state", Image: testimage.Bytes("abc")}}, Options{})}
	must(t, m.start(Options{ReadOnly: true}))
	if got, err := os.ReadFile(filepath.Join(m.dir, "state")); err != nil || string(got) != "abc" {
		t.Errorf("read %q, %v", got, err)
	}
	must(t, m.unmount())
	wantUnmounted(t, m.dir)
}

func TestQEMURunsOnTheMount(t *testing.T) {
	memory, disk := newDevice(t, 32*mib, nil), newDevice(t, mib, nil)
	dir, stop := start(t, Options{}, memory.file("memory"), disk.file("disk"))
	const monitor = "qemu-io d \"write -P 9 4k 4k\"\nquit\n"
	testenv.RunInput(t, []byte(monitor), "qemu-system-x86_64",
		"-S", "-nodefaults", "-display", "none", "-nic", "none", "-monitor", "stdio",
		"-machine", "pc,memory-backend=ram", "-m", "32M",
		"-object", "memory-backend-file,id=ram,size=32M,share=on,mem-path="+filepath.Join(dir, "memory"),
		"-device", "loader,addr=0x1000000,data=0x2a,data-len=1",
		"-drive", "id=d,format=raw,if=virtio,file.locking=on,file="+filepath.Join(dir, "disk"))
	must(t, stop())
	memory.wantByte(t, 0x1000000, 0x2a)
	disk.wantByte(t, 4096, 9)
}

func TestRefusals(t *testing.T) {
	dir, content := t.TempDir(), testimage.Bytes("abc")
	for _, c := range []struct {
		dir   string
		files []File
		says  string
	}{
		{dir, []File{{Name: "../up", Image: content}}, "cannot be the name"},
		{dir, []File{{Name: "a", Image: content}, {Name: "a", Image: content}}, "two files"},
		{dir, []File{{Name: "a"}}, "no image"},
		{filepath.Join(dir, "absent"), nil, "create the folder"},
		{newDevice(t, 1, nil).store.Name(), nil, "not a folder"},
	} {
		if _, err := Mount(t.Context(), c.dir, c.files, Options{}); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want an error with %q", err, c.says)
		}
	}
}
