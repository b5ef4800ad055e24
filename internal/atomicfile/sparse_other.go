//go:build !windows

package atomicfile

import "os"

// MakeSparse has nothing to do, since files have holes by default.
func MakeSparse(*os.File) {}
