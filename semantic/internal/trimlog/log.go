// Package trimlog finds what a guest has discarded and not written since, from
// the log of QEMU's blklogwrites driver.
package trimlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	magic      = 0x6A736677736872
	headerSize = 32 // of the log, and of an entry

	flagDiscard = 0x4
	flagsKnown  = 0x7 // flush, forced unit access, discard

	// maxEntries bounds memory at about a gigabyte.
	maxEntries = 1 << 23
)

var (
	errTruncated = errors.New("it is truncated; copy it again once QEMU has exited")
	errTooLong   = fmt.Errorf("it has more than %d entries; record a shorter one", maxEntries)
)

// entry is a write or a discard.
type entry struct {
	image.Range       // on the disk
	data        int64 // where in the log the bytes of a write are; 0 for a discard
	counted     bool  // the log's header vouches for it
}

func (e entry) isDiscard() bool { return e.data == 0 }

type reader struct {
	log              image.Image
	dev              *volume.Device
	sector, diskSize int64
}

// readEntries returns all entries in the order of time. QEMU updates the count
// in the header only now and then, so it reads on past that count.
func readEntries(ctx context.Context, log image.Image, diskSize int64) ([]entry, error) {
	r := reader{log: log, dev: volume.Whole(log), diskSize: diskSize}
	counted, err := r.readHeader()
	if err != nil {
		return nil, err
	}
	if counted > maxEntries {
		return nil, errTooLong
	}
	var entries []entry
	header := make(volume.LE, headerSize)
	at, index := r.sector, int64(0)
	for ; at < log.Size() && ctx.Err() == nil; index++ {
		if log.Size()-at < r.sector {
			return nil, errTruncated
		}
		if err := r.dev.Read(header, at); err != nil {
			return nil, err
		}
		if volume.Filled(header, 0) {
			break
		}
		e, err := r.decode(header, at)
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", index, err)
		}
		if at += r.sector; !e.isDiscard() {
			at += e.Len()
		}
		if e.counted = index < counted; e.Len() > 0 {
			entries = append(entries, e)
		}
		if index >= maxEntries {
			return nil, errTooLong
		}
	}
	if index < counted || at > log.Size() {
		return nil, cmp.Or(ctx.Err(), errTruncated)
	}
	return entries, r.checkEnd(ctx, at)
}

// readHeader returns the number of entries that the header counts.
func (r *reader) readHeader() (int64, error) {
	header := make(volume.LE, headerSize)
	if r.dev.Read(header, 0) != nil || header.I64(0) != magic {
		return 0, errors.New("it has no blklogwrites header; QEMU writes that at the first flush and when it exits")
	}
	r.sector = header.U32(24)
	if header.I64(8) != 1 || header.I64(16) < 0 || !volume.PowerOfTwo(r.sector, 512, 1<<23) {
		return 0, errors.New("its header is damaged or of an unknown version")
	}
	return header.I64(16), nil
}

func (r *reader) decode(header volume.LE, at int64) (entry, error) {
	first, count, flags := header.I64(0), header.I64(8), header.I64(16)
	if flags&^flagsKnown != 0 || header.I64(24) != 0 {
		return entry{}, errors.New("it is damaged, or left from an earlier log; record into an empty file")
	}
	if first < 0 || count < 0 || first > r.diskSize/r.sector-count {
		return entry{}, errors.New("it lies outside the disk, so the log belongs to another")
	}
	e := entry{Range: image.Range{Start: first * r.sector, End: (first + count) * r.sector}}
	if flags&flagDiscard == 0 {
		e.data = at + r.sector
	}
	return e, nil
}

// checkEnd fails if anything follows the entries, as when one was never written.
func (r *reader) checkEnd(ctx context.Context, at int64) error {
	buffer := make([]byte, windowSize)
	for ctx.Err() == nil {
		data, err := r.log.NextData(at)
		if err != nil || data.Len() <= 0 {
			return err
		}
		part := buffer[:min(windowSize, data.Len())]
		if err := r.dev.Read(part, data.Start); err != nil {
			return err
		}
		if !volume.Filled(part, 0) {
			return errors.New("an entry is missing from its middle; copy it again once QEMU has exited")
		}
		at = data.Start + int64(len(part))
	}
	return ctx.Err()
}
