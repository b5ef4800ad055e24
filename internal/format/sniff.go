package format

import (
	"io"
	"os"
)

// IsOverlay reports whether the file at path starts as an overlay does, or
// would but for one damaged byte or a truncation.
func IsOverlay(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // Opening a pipe would wait.
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start := make([]byte, len(Magic))
	n, _ := io.ReadFull(file, start)
	wrong := 0
	for i := range n {
		if start[i] != Magic[i] {
			wrong++
		}
	}
	return n > 0 && wrong <= n/len(start)
}
