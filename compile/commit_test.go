package compile_test

import (
	"errors"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

// writtenInstance compiles disk to app.ovc in a new working folder, and writes data to its instance "vm".
func writtenInstance(t *testing.T, disk, data []byte, off int64) *overlay.Info {
	t.Helper()
	t.Chdir(t.TempDir())
	summary := compiled(t, compile.Options{Disk: testimage.WriteBytes(t, "app.img", disk)})
	device, err := synth.Open(t.Context(), summary.Output, synth.DeviceOptions{Instance: "vm"})
	if err != nil {
		t.Fatal(err)
	}
	_, err = device.Images()[0].WriteAt(data, off)
	if err := errors.Join(err, device.Close()); err != nil {
		t.Fatal(err)
	}
	return summary.Overlay
}

func TestCommitRefusesAttachmentsThatWouldGetOneName(t *testing.T) {
	writtenInstance(t, []byte("disk"), []byte("x"), 0)
	long := strings.Repeat("a", 250)
	for _, names := range [][2]string{{long + "1", long + "2"}, {"a_b", "A\tb"}} {
		attachments := []string{testimage.WriteBytes(t, names[0], []byte("first")), testimage.WriteBytes(t, names[1], []byte("second"))}
		_, err := compile.Commit(t.Context(), "vm", "new.ovc", compile.CommitOptions{Attachments: attachments})
		wantFailure(t, err, names[1]+" has the name of")
	}
}

func TestDamageThatOnlyMatchingMeetsIsTheParents(t *testing.T) {
	// What is written to the end of the first segment runs on into the second.
	disk := testimage.Noise(1, 4*mib)
	parent := writtenInstance(t, disk, disk[2*mib-4*page+1000:][:4*page], 2*mib-4*page)
	opts := compile.CommitOptions{Options: synth.Options{CacheDir: t.TempDir(), Force: true}}
	// After this, the cache spares a commit the decoding of segments that it does not use.
	if _, err := compile.Commit(t.Context(), "vm", "new.ovc", opts); err != nil {
		t.Fatal(err)
	}
	file := fileContent(t, "app.ovc")
	file[parent.Size-mib]++
	testimage.WriteBytes(t, "app.ovc", file)
	if _, err := compile.Commit(t.Context(), "vm", "new.ovc", opts); !errors.Is(err, overlay.ErrDamaged) {
		t.Errorf("got %v, want the parent's damage", err)
	}
}
