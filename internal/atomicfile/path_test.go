package atomicfile

import "testing"

func TestAMissingDeviceDoesNotBecomeAFile(t *testing.T) {
	for path, refused := range map[string]bool{"/dev/vg0/app": true, "//dev/./sdz": true, "/dev/shm/app": false, "/devices/app": false, "dev/app": false} {
		if _, err := (Policy{Force: true}).resolve(path); (err != nil) != refused {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
