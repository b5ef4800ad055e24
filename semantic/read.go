package semantic

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"ovc.example/ovc/semantic/internal/ext"
	"ovc.example/ovc/semantic/internal/fat"
	"ovc.example/ovc/semantic/internal/ntfs"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/swap"
	"ovc.example/ovc/semantic/internal/volume"
	"ovc.example/ovc/semantic/internal/xfs"
)

// reader fills in a report, and fails unless its free space is proven.
type reader func(context.Context, *volume.Device, volume.Guest, *volume.Report) error

var readers = map[string]reader{
	signature.Ext:   ext.Inspect,
	signature.NTFS:  ntfs.Inspect,
	signature.XFS:   xfs.Inspect,
	signature.FAT:   fat.Inspect,
	signature.ExFAT: fat.InspectEx,
	signature.Swap:  swap.Inspect,
}

// inspectAll reads the volumes that are held too: they have counts and owners,
// and may hold a hibernated guest.
func inspectAll(ctx context.Context, nodes []*node, opts Options) {
	guest := volume.Guest{Running: opts.Running, Synced: opts.AssumeSynced, ExtCache: extCache(nodes, opts.Cache)}
	for _, n := range nodes {
		if n.format == "" || n.format == signature.LVM || ctx.Err() != nil {
			continue
		}
		read, known := readers[n.format]
		if !known {
			n.failed = volume.Unsupported("ovc does not read %s", n.format)
			continue
		}
		partitionLabel := n.Label
		n.failed = guard(func() error { return read(ctx, n.dev, guest, &n.Report) })
		n.Label = cmp.Or(n.Label, partitionLabel)
	}
}

// extCache opens the guest's cache of a filesystem, if its UUID says which that is.
func extCache(nodes []*node, cache GuestCache) func([16]byte) (volume.Cache, error) {
	return func(uuid [16]byte) (volume.Cache, error) {
		if cache == nil {
			return nil, errors.New("the guest's kernel could not be read")
		}
		count := 0
		for _, n := range nodes {
			if other, err := ext.UUID(n.dev); err == nil && other == uuid {
				count++
			}
		}
		if count > 1 {
			return nil, errors.New("another volume has the same UUID")
		}
		read, err := cache.ExtDevice(uuid)
		if err != nil {
			return nil, fmt.Errorf("its bitmaps cannot be found in the guest's memory (%w)", err)
		}
		return read, nil
	}
}
