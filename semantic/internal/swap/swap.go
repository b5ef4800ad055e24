// Package swap finds the pages of a Linux swap area that hold nothing.
package swap

import (
	"context"
	"errors"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	versionAt  = 1024
	lastPageAt = 1028
	badCountAt = 1032
	labelAt    = 1052
	badListAt  = 1536
	magicSize  = 10
)

// Inspect fills in report, and fails unless report.Unused is proven.
func Inspect(_ context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	header := make(volume.LE, signature.MaxPageSize)
	if err := dev.Read(header[:min(signature.MaxPageSize, dev.Size())], 0); err != nil {
		return err
	}
	report.Label, report.Searched = volume.Label(header[labelAt:][:16]), true
	if report.Hibernated = signature.Hibernated(header); report.Hibernated {
		return errors.New("it holds a hibernated guest")
	}
	if header.U32(versionAt) != 1 {
		return volume.Damaged("its header is not of version 1, little-endian")
	}
	pageSize := int64(signature.SwapPageSize(header))
	size := (header.U32(lastPageAt) + 1) * pageSize
	if err := report.Fits(dev, size); err != nil {
		return err
	}
	if header.U32(badCountAt) > (pageSize-magicSize-badListAt)/4 {
		return volume.Damaged("its list of bad pages is too long")
	}
	// Syncing does not empty swap, so the user's word does not help here.
	if guest.Running {
		return errors.New("the running guest may have pages in it")
	}
	kept := []image.Range{{End: pageSize}}
	for i := range int(header.U32(badCountAt)) {
		start := header.U32(badListAt+4*i) * pageSize
		kept = append(kept, image.Range{Start: start, End: start + pageSize})
	}
	report.Unused = ranges.Set{{End: size}}.Subtract(ranges.Of(kept))
	report.Free = report.Unused.Bytes()
	report.Used = size - report.Free
	return nil
}
