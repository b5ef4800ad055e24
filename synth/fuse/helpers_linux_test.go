package fuse

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
)

const (
	mib      = 1 << 20
	patience = 60 * time.Second

	mapperVariable = "OVC_TEST_MAP"
)

// TestMain lets the test binary be the other process that maps a file.
func TestMain(m *testing.M) {
	if path := os.Getenv(mapperVariable); path == "" {
		os.Exit(m.Run())
	} else if err := runMapper(path); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// runMapper maps a file as QEMU maps RAM, and adds one to the byte at each
// offset that it is sent. It never syncs.
func runMapper(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	memory, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // Not every kernel has them.
	for off := 0; ; {
		if _, err := fmt.Scan(&off); err != nil {
			return file.Close()
		}
		memory[off]++
		fmt.Println("done")
	}
}

// startMapper returns a way to change bytes, and one to end the process.
func startMapper(t *testing.T, path string) (increment func(off int64), exit func()) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	cmd := exec.CommandContext(ctx, os.Args[0])
	cmd.Env = append(os.Environ(), mapperVariable+"="+path)
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	exit = sync.OnceFunc(func() {
		defer cancel()
		must(t, in.Close())
		_ = cmd.Wait() // Its last close fails if the mount has gone.
	})
	t.Cleanup(exit)
	answers := bufio.NewScanner(out)
	return func(off int64) {
		t.Helper()
		_, err := fmt.Fprintln(in, off)
		must(t, err)
		if !answers.Scan() || answers.Text() != "done" {
			t.Fatalf("the mapper said %q", answers.Text())
		}
	}, exit
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// device is a sparse file that can be made to fail, and that notes its reads.
type device struct {
	*image.File
	store   *os.File
	failure atomic.Pointer[error]
	flushes atomic.Int32

	mu    sync.Mutex
	reads []image.Range
}

func newDevice(t *testing.T, size int64, content []byte) *device {
	t.Helper()
	store, err := os.Create(filepath.Join(t.TempDir(), "store"))
	must(t, err)
	_, err = store.Write(content)
	must(t, err)
	must(t, store.Truncate(size))
	reader, err := image.Open(t.Context(), store.Name(), image.Options{Format: "raw"})
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(reader.Close(), store.Close())) })
	return &device{File: reader, store: store}
}

func (d *device) file(name string) File { return File{Name: name, Image: d, Writer: d} }
func (d *device) Flush() error          { d.flushes.Add(1); return nil }

func (d *device) ReadAt(p []byte, off int64) (int, error) {
	if err := d.failure.Load(); err != nil {
		return 0, *err
	}
	d.mu.Lock()
	d.reads = append(d.reads, image.Range{Start: off, End: off + int64(len(p))})
	d.mu.Unlock()
	return d.File.ReadAt(p, off)
}

func (d *device) WriteAt(p []byte, off int64) (int, error) {
	if err := d.failure.Load(); err != nil {
		return 0, *err
	}
	return d.store.WriteAt(p, off)
}

func (d *device) Zero(off, length int64) error {
	return unix.Fallocate(int(d.store.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
}

func (d *device) wasRead() ranges.Set {
	d.mu.Lock()
	defer d.mu.Unlock()
	return ranges.Of(slices.Clone(d.reads))
}

func (d *device) wantByte(t *testing.T, off int64, want byte) {
	t.Helper()
	var got [1]byte
	if _, err := d.store.ReadAt(got[:], off); err != nil || got[0] != want {
		t.Errorf("the device holds %d at %d, want %d (%v)", got[0], off, want, err)
	}
}

func needFUSE(t *testing.T) {
	t.Helper()
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	if os.Geteuid() != 0 {
		testenv.Need(t, "fusermount3")
	}
}

// start mounts files in a new folder. Stop cancels, and returns what Wait does.
func start(t *testing.T, opts Options, files ...File) (dir string, stop func() error) {
	t.Helper()
	needFUSE(t)
	dir = t.TempDir()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	folder, err := Mount(ctx, dir, files, opts)
	must(t, err)
	stop = func() error {
		cancel()
		defer wantUnmounted(t, dir)
		return folder.Wait()
	}
	t.Cleanup(func() { _ = stop() }) // Tests that care have called it.
	return dir, stop
}

func wantUnmounted(t *testing.T, dir string) {
	t.Helper()
	if mounts, err := os.ReadFile("/proc/self/mounts"); err != nil || strings.Contains(string(mounts), dir) {
		t.Errorf("%s is still mounted (%v)", dir, err)
	}
}

func openFile(t *testing.T, path string, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flags, 0)
	must(t, err)
	t.Cleanup(func() { _ = file.Close() }) // It may be closed, or its mount gone.
	return file
}

func wantErrno(t *testing.T, what string, err error, want unix.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}
