package trimlog

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	windowSize = 256 << 10
	diskSector = 512
)

// Discarded returns the bytes of disk whose last entry in log is a discard. It
// fails unless the disk holds what the log says was last written to it.
func Discarded(ctx context.Context, log, disk image.Image) (ranges.Set, error) {
	entries, err := readEntries(ctx, log, disk.Size())
	if err != nil {
		return nil, err
	}
	// An entry that the header does not count could be left from an earlier
	// log. Such a write still cancels a discard, but such a discard frees nothing.
	var free, discarded ranges.Set
	for e := range latest(entries) {
		if e.isDiscard() {
			discarded = discarded.Append(e.Start, e.End)
			if e.counted {
				free = free.Append(e.Start, e.End)
			}
		}
	}
	c := comparer{
		log: volume.Whole(log), disk: volume.Whole(disk), discarded: discarded,
		logged: make([]byte, windowSize), stored: make([]byte, windowSize),
	}
	for write := range latest(slices.DeleteFunc(entries, entry.isDiscard)) {
		if err := c.compare(ctx, write); err != nil {
			return nil, err
		}
	}
	if len(free) > 0 && !c.matched {
		return nil, errors.New("it holds no write that shows it to belong to this disk")
	}
	return free, nil
}

type comparer struct {
	log, disk      volume.Reader
	discarded      ranges.Set
	logged, stored []byte
	matched        bool // something other than zeros was found as logged
}

// compare checks a write against the disk. Where it was discarded later, the
// disk may hold zeros instead, but nothing else.
func (c *comparer) compare(ctx context.Context, write entry) error {
	for at := write.Start; at < write.End; at += windowSize {
		n := min(windowSize, write.End-at)
		logged, stored := c.logged[:n], c.stored[:n]
		if err := cmp.Or(ctx.Err(), c.log.Read(logged, write.data+at-write.Start), c.disk.Read(stored, at)); err != nil {
			return err
		}
		for i := int64(0); i < n; i += diskSector {
			sector := stored[i:][:diskSector]
			if bytes.Equal(sector, logged[i:][:diskSector]) {
				c.matched = c.matched || !volume.Filled(sector, 0)
			} else if !volume.Filled(sector, 0) || !c.discarded.Covers(at+i, at+i+diskSector) {
				return fmt.Errorf("byte %d of the disk is not what the log last wrote there: "+
					"the log belongs to another disk, or the disk was written after the log ended", at+i)
			}
		}
	}
	return nil
}
