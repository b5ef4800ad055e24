package atomicfile

import (
	"fmt"
	"path/filepath"
	"strings"
)

// Plain returns a path to the same place that filepath.Dir, Join and Clean cannot
// mislead. They cancel ".." against a link, which the system follows first.
func Plain(path string) string {
	slashed := filepath.ToSlash(path) + "/"
	last := strings.LastIndex(slashed, "/../")
	if last < 0 {
		return path
	}
	end := last + len("/..")
	folder, err := filepath.EvalSymlinks(path[:end])
	if err != nil {
		return path // Using it gives the error.
	}
	return folder + path[end:]
}

// checkNew refuses a new file among the devices, where it would be in memory alone.
func checkNew(path string) error {
	if clean := filepath.Clean(path); strings.HasPrefix(clean, "/dev/") && !strings.HasPrefix(clean, "/dev/shm/") {
		return fmt.Errorf("there is no device %s; check its name, and that it is active", path)
	}
	return nil
}
