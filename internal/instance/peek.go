package instance

import (
	"fmt"
	"os"
	"path/filepath"

	"ovc.example/ovc/internal/format"
)

// Is reports whether dir is the folder of an instance.
func Is(dir string) bool {
	info, err := os.Stat(filepath.Join(dir, journalName))
	return err == nil && info.Mode().IsRegular()
}

// OverlayOf returns the digest of the overlay that the instance in dir belongs to, and where that was.
func OverlayOf(dir string) (digest format.Digest, location string, err error) {
	if !Is(dir) {
		return digest, "", fmt.Errorf("%s is not an instance; ovc clone, and --instance of serve and mount, make one", dir)
	}
	var h header
	for range 2 { // A flush may be writing the header.
		var file *os.File
		if file, err = os.Open(filepath.Join(dir, journalName)); err != nil {
			break
		}
		h, err = readHeader(file)
		if _ = file.Close(); err == nil {
			return h.overlay, h.location, nil
		}
	}
	return digest, "", fmt.Errorf("the instance %s: %w", dir, err)
}

// Flushed counts the bytes that the journal in dir calls written and zeroed. It takes no lock.
func Flushed(dir string) (written, zeroed int64, err error) {
	journal, err := os.Open(filepath.Join(dir, journalName))
	if err != nil {
		return 0, 0, err
	}
	defer journal.Close()
	in := unsized("the instance "+dir, 0)
	if err := in.readJournal(journal); err != nil {
		return 0, 0, fmt.Errorf("%s: %w", in.name, err)
	}
	for _, r := range in.records() {
		if r.Zero {
			zeroed += r.End - r.Start
		} else {
			written += r.End - r.Start
		}
	}
	return written, zeroed, nil
}
