package stem

import "testing"

func TestOf(t *testing.T) {
	for path, want := range map[string]string{
		"vms/cloud.qcow2.xz": "cloud", "disk.raw.gz": "disk", "DISK.VHD.ZST": "DISK", "disk.xz": "disk", "a.b.img": "a.b",
		"debian-12.5": "debian-12.5", "debian-12.5.gz": "debian-12.5", "disk": "disk", ".img": ".img", "a.gz.img": "a.gz",
	} {
		if got := Of(path); got != want {
			t.Errorf("the stem of %s is %q, want %q", path, got, want)
		}
	}
}
