package image

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"

	"ovc.example/ovc/internal/atomicfile"
)

// createScratch returns a temporary file that goes when it is closed, or the process dies.
func createScratch() (*os.File, error) {
	path := filepath.Join(os.TempDir(), "ovc-unpacked-"+rand.Text())
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.FILE_FLAG_DELETE_ON_CLOSE, 0o600)
	if err != nil {
		return nil, err
	}
	atomicfile.MakeSparse(file)
	return file, nil
}

// scratchVariable names the folder of temporary files.
const scratchVariable = "TMP"
