// Package semantic looks inside a disk image: which volumes it has, which of
// their bytes are free, and which file owns the others.
//
// Only what is proven free is called free. Whatever is unknown, damaged or
// ambiguous is kept whole, with a reason. docs/free-disk.md gives the proofs.
package semantic

import (
	"context"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/trimlog"
)

// Options say what is known about the guest besides its disk.
type Options struct {
	// Running says that a memory snapshot goes with the disk, so that the guest
	// will go on from its own cached state.
	Running bool

	// Cache is that guest's cached blocks, or nil if its kernel could not be read.
	Cache GuestCache

	// AssumeSynced is the user's word that a running guest had written everything out.
	AssumeSynced bool

	// TrimLog is a log of writes and discards from QEMU's blklogwrites driver, or nil.
	TrimLog image.Image
}

// GuestCache gives the blocks that a running guest has cached.
type GuestCache interface {
	// ExtDevice finds the block device whose cached ext superblock has this UUID.
	// The function that it returns fills p, which lies within one 4 KiB page, with
	// the cached bytes at offset off of that device, or returns false if that page
	// is not cached. An error means that the device's cache cannot be proven.
	ExtDevice(uuid [16]byte) (read func(p []byte, off int64) (cached bool), err error)
}

// Disk is what Inspect found.
type Disk struct {
	// Table is "gpt", "mbr", or "" if the disk has no partition table that can be read.
	Table string `json:"table,omitempty"`

	// Volumes are the partitions, or else the whole disk as one volume.
	Volumes []Volume `json:"volumes"`

	// Free is the bytes of the disk that the guest does not need, sorted and merged.
	Free []image.Range `json:"-"`

	nodes []*node
}

// Volume is a partition, a logical volume or a whole disk.
type Volume struct {
	Name  string `json:"name"` // "disk", "partition 2" or "group/volume"
	Kind  string `json:"kind"` // "ext4", "ntfs", "lvm", "luks", "unknown" and so on
	Label string `json:"label,omitempty"`

	// Start is where its first byte is on the disk. A logical volume may go on elsewhere.
	Start int64 `json:"start"`
	Size  int64 `json:"size"`

	// Used and Free are bytes as the format's own tools count them. Both are 0 if unknown.
	Used int64 `json:"used"`
	Free int64 `json:"free"`

	// Droppable is how many bytes of Disk.Free lie in it, not counting Children.
	Droppable int64 `json:"droppable"`

	// Kept says why nothing in it is dropped, or is "".
	Kept string `json:"kept,omitempty"`

	// Children are the logical volumes that start in an LVM physical volume.
	Children []Volume `json:"children,omitempty"`
}

// Inspect finds the volumes of disk and their free space. It fails only if ctx
// ends or the trim log is unusable. Any other trouble keeps a volume whole.
// The result reads from disk when asked for Owners.
func Inspect(ctx context.Context, disk image.Image, opts Options) (*Disk, error) {
	var discarded ranges.Set
	if opts.TrimLog != nil {
		var err error
		if discarded, err = trimlog.Discarded(ctx, opts.TrimLog, disk); err != nil {
			return nil, fmt.Errorf("cannot use the trim log: %w", err)
		}
	}
	found := findVolumes(disk)
	nodes := flatten(found.top)
	inspectAll(ctx, nodes, opts)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	holdNeighbours(nodes)
	holdForHibernation(nodes, opts)

	var free []image.Range
	for _, n := range nodes {
		free = append(free, n.settle(discarded)...)
	}
	return &Disk{Table: found.table, Volumes: describe(found.top), Free: ranges.Of(free), nodes: nodes}, nil
}

func describe(nodes []*node) []Volume {
	var volumes []Volume
	for _, n := range nodes {
		v := Volume{
			Name: n.name, Kind: n.Kind, Label: n.Label, Start: n.start, Size: n.size,
			Used: n.Used, Free: n.Free, Droppable: n.droppable, Children: describe(n.children),
		}
		if reason := n.reason(); reason != nil && n.droppable == 0 {
			v.Kept = reason.Error()
		}
		volumes = append(volumes, v)
	}
	return volumes
}
