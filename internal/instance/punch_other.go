//go:build !linux

package instance

import "os"

// punchHole leaves the space in use. Later writes to the range reuse it.
func punchHole(*os.File, int64, int64) {}
