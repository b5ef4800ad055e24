package fuse

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestRandomWorkAgreesWithAFile(t *testing.T) {
	for seed, mode := range []string{"writeback", "none", "writeback", "none"} {
		const size = 4 * mib
		content := testimage.Noise(uint64(seed), size)
		d, plain := newDevice(t, size, content), newDevice(t, size, content).store.Name()
		dir, stop := start(t, Options{NoReadahead: seed >= 2}, d.file("disk"))
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		var commands []string
		for i := range 200 {
			off := random.IntN(size)
			verb := []string{fmt.Sprint("write -P ", i), "write -z", "write -z -u", "discard", "read"}[random.IntN(5)]
			commands = append(commands, "-c", fmt.Sprintf("%s %d %d", verb, off, min(size-off, 1+random.IntN(1<<random.IntN(19)))))
		}
		if mode == "none" { // Direct I/O would round discards differently.
			commands = strings.Split(strings.ReplaceAll(strings.Join(commands, ","), "discard", "write -z"), ",")
		}
		disk := filepath.Join(dir, "disk")
		testenv.Run(t, "qemu-io", append([]string{"-f", "raw", "-d", "unmap", "-t", mode, disk}, commands...)...)
		testenv.Run(t, "qemu-io", append([]string{"-f", "raw", "-d", "unmap", "-t", "unsafe", plain}, commands...)...)
		if d.flushes.Load() == 0 {
			t.Error("no fsync reached the device")
		}
		testenv.Run(t, "cmp", plain, disk)
		testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", plain, disk)
		must(t, stop())
		testenv.Run(t, "cmp", plain, d.store.Name())
	}
}

func TestFilesKeepTheirShape(t *testing.T) {
	d := newDevice(t, 4097, nil)
	dir, stop := start(t, Options{}, d.file("disk"), File{Name: "state", Image: testimage.Bytes("abc")})
	disk, state := filepath.Join(dir, "disk"), filepath.Join(dir, "state")
	file := openFile(t, disk, os.O_RDWR)
	must(t, file.Truncate(4097))
	wantErrno(t, "truncate", file.Truncate(0), unix.EPERM)
	wantErrno(t, "fallocate past the end", unix.Fallocate(int(file.Fd()), 0, 0, 8192), unix.ENOSPC)
	_, err := file.WriteAt([]byte{7, 8}, 4096)
	wantErrno(t, "write past the end", err, unix.ENOSPC)
	d.wantByte(t, 4096, 7)
	wantErrno(t, "write without a Writer", os.WriteFile(state, nil, 0), unix.EROFS)
	if os.Remove(disk) == nil || os.Rename(disk, state) == nil || os.WriteFile(disk+"2", nil, 0o600) == nil {
		t.Error("the folder can be changed")
	}
	if got := testenv.Run(t, "sh", "-c", `cd "$0" && stat -c "%n %s %a" * && cat state`, dir); got != "disk 4097 600\nstate 3 400\nabc" {
		t.Errorf("the folder holds %q", got)
	}
	must(t, file.Close())
	must(t, stop())
}

func TestLocksExclude(t *testing.T) {
	dir, _ := start(t, Options{}, newDevice(t, mib, nil).file("disk"))
	lock := func() error {
		file := openFile(t, filepath.Join(dir, "disk"), os.O_RDWR)
		return unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: 100, Len: 1})
	}
	must(t, lock())
	wantErrno(t, "a second lock", lock(), unix.EAGAIN)
}

func TestReadOnly(t *testing.T) {
	dir, _ := start(t, Options{ReadOnly: true}, newDevice(t, mib, nil).file("disk"))
	_, err := os.OpenFile(filepath.Join(dir, "disk"), os.O_RDWR, 0)
	wantErrno(t, "open", err, unix.EROFS)
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil || stat.Flags&unix.ST_RDONLY == 0 {
		t.Errorf("the mount has the flags %#x (%v)", stat.Flags, err)
	}
}

// dataOf finds the data of a file with SEEK_DATA and SEEK_HOLE.
func dataOf(t *testing.T, path string) (set ranges.Set) {
	t.Helper()
	f, err := image.Open(t.Context(), path, image.Options{Format: "raw"})
	must(t, err)
	for r := (image.Range{}); ; {
		r, err = f.NextData(r.End)
		must(t, err)
		if r.Len() == 0 {
			must(t, f.Close())
			return set
		}
		set = set.Append(r.Start, r.End)
	}
}

func TestHoles(t *testing.T) {
	const size, far = 8 << 30, 5 << 30
	d := newDevice(t, size, testimage.Noise(1, mib))
	_, err := d.store.WriteAt(testimage.Noise(2, mib), 2<<30)
	must(t, err)
	dir, _ := start(t, Options{}, d.file("memory"))
	path := filepath.Join(dir, "memory")
	if got, want := dataOf(t, path), dataOf(t, d.store.Name()); !slices.Equal(got, want) || len(got) != 2 {
		t.Errorf("the data is %v, want %v", got, want)
	}

	increment, _ := startMapper(t, path)
	increment(far)
	if got := dataOf(t, path); !got.Covers(far, far+1) || got.Bytes() > 16*mib {
		t.Errorf("with a changed page at %d, the data is %v", far, got)
	}
}

func TestDeviceErrors(t *testing.T) {
	d := newDevice(t, mib, []byte("right"))
	heard := make(chan error, 100)
	dir, _ := start(t, Options{OnError: func(err error) { heard <- err }}, d.file("disk"))
	file := openFile(t, filepath.Join(dir, "disk"), os.O_RDWR)
	got := make([]byte, 5)
	for _, failure := range []error{io.EOF, unix.ENOENT} {
		d.failure.Store(&failure)
		_, err := file.ReadAt(got, 0)
		wantErrno(t, "read", err, unix.EIO)
	}
	if len(heard) == 0 || !errors.Is(<-heard, io.EOF) {
		t.Error("OnError did not hear of the failure")
	}
	d.failure.Store(new(fmt.Errorf("instance: %w", unix.ENOSPC)))
	_, err := file.WriteAt(got, 0)
	wantErrno(t, "write", err, unix.ENOSPC)

	d.failure.Store(nil)
	if _, err := file.ReadAt(got, 0); err != nil || string(got) != "right" {
		t.Errorf("once the device is well, a read gives %q, %v", got, err)
	}
}

func TestNoReadahead(t *testing.T) {
	t.Run("mount", func(t *testing.T) { testNoReadahead(t, true) })
	t.Run("file", func(t *testing.T) { testNoReadahead(t, false) })
}

func testNoReadahead(t *testing.T, wholeMount bool) {
	t.Helper()
	d := newDevice(t, 64*mib, nil)
	memory := File{Name: "memory", Image: d, Writer: d, NoReadahead: !wholeMount}
	dir, _ := start(t, Options{NoReadahead: wholeMount}, newDevice(t, mib, nil).file("disk"), memory)
	path, page := filepath.Join(dir, "memory"), int64(os.Getpagesize())
	_, err := openFile(t, path, os.O_RDONLY).ReadAt(make([]byte, 3*page), 0)
	must(t, err)
	want := ranges.Set{{End: 3 * page}}
	increment, _ := startMapper(t, path)
	for _, off := range []int64{8 * mib, 8*mib + page, 9 * mib, 10 * mib, 40*mib + 5*page} {
		increment(off)
		want = want.Append(off, off+page)
	}
	if got := d.wasRead(); !slices.Equal(got, want) {
		t.Errorf("the device was read at %v, want %v", got, want)
	}
}

func TestWhatIsAtHandIsReadAhead(t *testing.T) {
	d := newDevice(t, 64*mib, nil)
	atHand := func(off, length int64) bool { return off+length <= 32*mib }
	dir, _ := start(t, Options{}, File{Name: "memory", Image: d, Writer: d, NoReadahead: true, AtHand: atHand})
	increment, _ := startMapper(t, filepath.Join(dir, "memory"))
	increment(8 * mib)
	increment(48 * mib)
	page, read := int64(os.Getpagesize()), d.wasRead()
	if !read.Covers(8*mib, 8*mib+2*page) || read.From(32*mib).Bytes() != page {
		t.Errorf("the device was read at %v", read)
	}
}
