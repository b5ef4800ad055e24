//go:build !windows

package instance

import "os"

// makeSparse has nothing to do, since files have holes by default.
func makeSparse(*os.File) {}
