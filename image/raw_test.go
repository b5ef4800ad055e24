package image_test

import (
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestRawOfAnyLength(t *testing.T) {
	for _, size := range []int{0, 1, 511, 4097, mib + 512} {
		want := testimage.Noise(1, size)
		path := writeFile(t, t.TempDir(), "named.qcow2", want)
		f := open(t, path, image.Options{})
		if f.Format() != "raw" || f.Backing() != "" || !slices.Equal(f.Paths(), []string{path}) {
			t.Errorf("format %q, backing %q, paths %q", f.Format(), f.Backing(), f.Paths())
		}
		wantContent(t, f, want)
		if n, err := f.ReadAt(make([]byte, size+1), 0); n != size || !errors.Is(err, io.EOF) {
			t.Errorf("a read past %d bytes gave %d, %v", size, n, err)
		}
		_, err := f.ReadAt(make([]byte, 1), -1)
		wantError(t, err, "negative")
	}
}

func TestRawHolesAreSkipped(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the granularity of holes is known only on Linux")
	}
	path := writeFile(t, t.TempDir(), "sparse", nil)
	must(t, os.Truncate(path, tib))
	want := ranges.Set{{Start: 2<<30 - mib, End: 2<<30 + mib}, {Start: 500 << 30, End: 500<<30 + 2*mib}}
	for _, r := range want {
		patch(t, path, r.Start, testimage.Noise(2, int(r.Len())))
	}
	f := open(t, path, image.Options{})
	if got := dataOf(t, f); !slices.Equal(got, want) {
		t.Fatalf("data is %v, want %v", got, want)
	}
	var group sync.WaitGroup
	for _, r := range want {
		group.Go(func() {
			for range 2000 {
				if got, err := f.NextData(r.Start - mib); got != r || err != nil {
					t.Errorf("concurrent NextData gave %v, %v, want %v", got, err, r)
					return
				}
			}
		})
	}
	group.Wait()
}

func TestShrinkingIsAnError(t *testing.T) {
	path := writeFile(t, t.TempDir(), "disk", testimage.Noise(3, mib))
	f := open(t, path, image.Options{})
	must(t, os.Truncate(path, 4096))
	_, err := f.ReadAt(make([]byte, 8192), 0)
	wantError(t, err, path, "shrank")
	if errors.Is(err, io.EOF) {
		t.Error("the error passes for the end of the image")
	}
	if r, err := f.NextData(8192); err == nil && r.Len() == 0 {
		t.Error("the lost tail passes for a hole")
	}
}

func TestOtherKindsOfFile(t *testing.T) {
	dir := t.TempDir()
	wantRefusal(t, dir, image.Options{}, "is a folder")
	wantRefusal(t, os.DevNull, image.Options{}, "character device")
	wantRefusal(t, dir, image.Options{Format: "qed"}, "use raw, qcow2")
	if _, err := image.Open(t.Context(), filepath.Join(dir, "absent"), image.Options{}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}

	listener, err := net.Listen("unix", filepath.Join(dir, "s"))
	must(t, err)
	wantRefusal(t, filepath.Join(dir, "s"), image.Options{}, "is a socket")
	must(t, listener.Close())

	testenv.Run(t, "mkfifo", filepath.Join(dir, "p"))
	wantRefusal(t, filepath.Join(dir, "p"), image.Options{}, "is a pipe")
}

func TestLoopDevice(t *testing.T) {
	testenv.Need(t, "losetup")
	want := testimage.Noise(4, mib+512)
	path := writeFile(t, t.TempDir(), "disk", want)
	out, err := exec.CommandContext(t.Context(), "losetup", "--find", "--show", "--read-only", path).CombinedOutput()
	if err != nil {
		t.Skipf("loop devices are not permitted: %s", out)
	}
	device := strings.TrimSpace(string(out))
	t.Cleanup(func() { testenv.Run(t, "losetup", "--detach", device) })
	wantContent(t, open(t, device, image.Options{}), want)
}
