package volume

import (
	"context"
	"errors"
	"fmt"

	"ovc.example/ovc/internal/ranges"
)

// Guest is what is known of the system that uses a volume.
type Guest struct {
	Running bool // it will go on from a memory snapshot
	Synced  bool // the user vouches that it had written everything out

	// ExtCache opens the guest's cache of the ext filesystem with this UUID.
	// It is set whenever Running is.
	ExtCache func(uuid [16]byte) (Cache, error)
}

// Cache fills p, which lies within one 4 KiB page, from the guest's cached
// copy of a device, or reports that the page is not cached.
type Cache func(p []byte, off int64) (cached bool)

// RequireIdle fails if the guest may hold allocations that are not on the disk.
// It serves the filesystems whose drivers can write before they mark the volume.
func (g Guest) RequireIdle() error {
	if g.Running && !g.Synced {
		return errors.New("the running guest may have it mounted; sync it before the snapshot and pass --assume-synced")
	}
	return nil
}

// Report is what a reader learns of a volume. The reader fills it in as it
// goes, so it holds what was known when the reader failed. Offsets are the volume's.
type Report struct {
	Kind, Label string
	Size        int64 // the length that the content claims
	Used, Free  int64 // as the format's own tools count

	// Unused is proven free. It counts only if the reader did not fail.
	Unused ranges.Set

	Mounted    bool // it was in use when the disk was copied
	Hibernated bool // it holds the memory of a hibernated guest
	Searched   bool // if it held such memory, Hibernated would be set

	// Owners, if set, adds the owners of the ranges that the collector wants.
	Owners func(context.Context, *Collector)
}

// Fits records the size that a filesystem claims, and fails if dev is smaller.
func (r *Report) Fits(dev *Device, size int64) error {
	r.Size = size
	if size > dev.Size() {
		return fmt.Errorf("the filesystem claims %d bytes but its volume has %d", size, dev.Size())
	}
	return nil
}

// UnsupportedError says that a volume may well be sound, but ovc cannot read it.
type UnsupportedError struct{ reason string }

func (e *UnsupportedError) Error() string { return e.reason }

// Unsupported returns an UnsupportedError.
func Unsupported(format string, args ...any) error {
	return &UnsupportedError{fmt.Sprintf(format, args...)}
}

// Damaged returns the error for a volume that contradicts itself.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("damaged: "+format, args...)
}
