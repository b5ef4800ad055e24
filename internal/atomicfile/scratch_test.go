package atomicfile

import (
	"os"
	"testing"
)

// This is what serves where a file cannot be made without a name.
func TestAVanishingFileWorksAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	file, err := createVanishing(hiddenPath(dir))
	if err != nil {
		t.Fatal(err)
	}
	got := make([]byte, 4)
	if _, err := file.WriteAt([]byte("data"), 1<<20); err != nil {
		t.Error(err)
	} else if _, err := file.ReadAt(got, 1<<20); err != nil || string(got) != "data" {
		t.Errorf("read %q, %v", got, err)
	}
	file.Close()
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("%v is left, %v", left, err)
	}
}
