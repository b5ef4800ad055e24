package compile_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testimage"
)

func TestAnInputThatChangesIsAnError(t *testing.T) {
	base := testimage.Text(1, mib)
	launch := slices.Concat(base, testimage.Text(2, mib))
	// A change keeps the file's time, as a write through a mapping may.
	flip := func(off int64) func(*os.File) error {
		return func(file *os.File) error {
			_, err := file.WriteAt([]byte{0xff}, off)
			return err
		}
	}
	for name, c := range map[string]struct {
		ofBase bool
		change func(*os.File) error
	}{
		"unchanged part of the launch": {false, flip(100)},
		"stored part of the launch":    {false, flip(mib + 100)},
		"base":                         {true, flip(100)},
		"launch grows":                 {false, flip(2 * mib)},
		"launch shrinks":               {false, func(file *os.File) error { return file.Truncate(mib + 100) }},
	} {
		for _, stage := range []string{"matching", "compressing", "verifying", "checking"} {
			t.Run(name+" while "+stage, func(t *testing.T) {
				opts := pair(t, base, launch)
				path := opts.Disk
				if c.ofBase {
					path = opts.Base
				}
				changed := false
				opts.Output = t.TempDir() + "/out.ovc"
				opts.Progress = func(now string, _, _ int64) {
					if now == stage && !changed {
						changed = true
						if err := changeQuietly(path, c.change); err != nil {
							t.Error(err)
						}
					}
				}
				if _, err := compile.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), path+" changed") {
					t.Errorf("got %v, want an error that %s changed", err, path)
				}
				if _, err := os.Stat(opts.Output); err == nil {
					t.Error("an overlay was left behind")
				}
			})
		}
	}
}

func changeQuietly(path string, change func(*os.File) error) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	before, err := file.Stat()
	if err != nil {
		return err
	}
	if err := change(file); err != nil {
		return err
	}
	return os.Chtimes(path, before.ModTime(), before.ModTime())
}
