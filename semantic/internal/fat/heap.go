// Package fat finds the free space of FAT12, FAT16, FAT32 and exFAT.
//
// Neither the table nor exFAT's bitmap has a checksum, so every folder is
// walked to make sure that no file uses a free cluster.
package fat

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	bootSize     = 512
	firstCluster = 2
	entrySize    = 32

	// pageEntries is even, so that a page of 12-bit entries starts on a byte.
	pageEntries = 4096
)

var (
	errGeometry = volume.Damaged("the sizes in the boot sector are inconsistent")
	errChain    = volume.Damaged("a file's clusters are marked free, are shared or lie outside the volume; run fsck")
	errDirty    = errors.New("it was not unmounted cleanly; run fsck, or pass --assume-synced if it was mounted and synced")
	errMedia    = volume.Damaged("it is marked as having had disk errors; run fsck")
)

// heap is the clusters of a volume and the table that chains them.
type heap struct {
	dev                   *volume.Device
	size                  int64 // of the volume
	tableStart, tableSize int64
	entryBits, entryMask  int64
	dataStart             int64
	clusterSize, clusters int64

	page      volume.LE // of the table
	pageFirst int64

	claimed int64         // clusters so far; more than there are means that some are shared
	starts  []*clusterSet // the first cluster of each claim, by page of the table
}

// clusterSet has a bit for each cluster of one page of the table.
type clusterSet [pageEntries / 8]byte

func (h *heap) consistent() bool {
	return h.clusters > 0 && h.clusters+firstCluster <= h.entryMask-8 &&
		volume.DivUp((h.clusters+firstCluster)*h.entryBits, 8) <= h.tableSize &&
		h.tableStart+h.tableSize <= h.dataStart && h.dataStart+h.clusters*h.clusterSize <= h.size
}

func (h *heap) bytes(cluster, count int64) image.Range {
	start := h.dataStart + (cluster-firstCluster)*h.clusterSize
	return image.Range{Start: start, End: start + count*h.clusterSize}
}

// readPage reads the page that starts at entry first, from the table at start.
func (h *heap) readPage(page volume.LE, start, first int64) (volume.LE, error) {
	size := volume.DivUp(min(pageEntries, h.clusters+firstCluster-first)*h.entryBits, 8)
	page = slices.Grow(page[:0], int(size))[:size]
	return page, h.dev.Read(page, start+first*h.entryBits/8)
}

func (h *heap) entryIn(page volume.LE, index int64) int64 {
	at := int(index * h.entryBits / 8)
	switch h.entryBits {
	case 12:
		return page.U16(at) >> (index % 2 * 4) & h.entryMask
	case 16:
		return page.U16(at)
	}
	return page.U32(at) & h.entryMask
}

func (h *heap) entry(cluster int64) (int64, error) {
	if first := cluster - cluster%pageEntries; h.page == nil || first != h.pageFirst {
		page, err := h.readPage(h.page, h.tableStart, first)
		if err != nil {
			h.page = nil
			return 0, err
		}
		h.page, h.pageFirst = page, first
	}
	return h.entryIn(h.page, cluster%pageEntries), nil
}

// claim returns the place of consecutive clusters that a file uses.
func (h *heap) claim(cluster, count int64) (image.Range, error) {
	h.claimed += count
	if cluster < firstCluster || cluster+count > h.clusters+firstCluster || h.claimed > h.clusters || h.startsAgain(cluster) {
		return image.Range{}, errChain
	}
	return h.bytes(cluster, count), nil
}

// startsAgain records a claim from cluster on, and reports whether there was one
// before. That ends a loop of clusters or of folders in its first round.
func (h *heap) startsAgain(cluster int64) bool {
	if h.starts == nil {
		h.starts = make([]*clusterSet, volume.DivUp(h.clusters+firstCluster, pageEntries))
	}
	page := cluster / pageEntries
	if h.starts[page] == nil {
		h.starts[page] = new(clusterSet)
	}
	bits, bit := &h.starts[page][cluster%pageEntries/8], byte(1)<<(cluster%8)
	again := *bits&bit != 0
	*bits |= bit
	return again
}

// chain returns the pieces of the file that starts at cluster, in order.
func (h *heap) chain(cluster int64) ([]image.Range, error) {
	var pieces []image.Range
	for endOfChain := h.entryMask - 7; cluster < endOfChain; {
		piece, err := h.claim(cluster, 1)
		if err != nil {
			return nil, err
		}
		if n := len(pieces); n > 0 && pieces[n-1].End == piece.Start {
			pieces[n-1].End = piece.End
		} else {
			pieces = append(pieces, piece)
		}
		if cluster, err = h.entry(cluster); err != nil {
			return nil, err
		}
	}
	return pieces, nil
}

// eachEntry visits the entries of a folder, up to the one that ends it.
func (h *heap) eachEntry(ctx context.Context, folder []image.Range, visit func(volume.LE) error) error {
	buffer := make([]byte, 4096)
	for _, piece := range folder {
		for at := piece.Start; at < piece.End; at += int64(len(buffer)) {
			part := buffer[:min(int64(len(buffer)), piece.End-at)]
			if err := cmp.Or(ctx.Err(), h.dev.Read(part, at)); err != nil {
				return err
			}
			for entry := range slices.Chunk(part, entrySize) {
				if entry[0] == 0 {
					return nil
				}
				if err := visit(entry); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (h *heap) count(free ranges.Set, report *volume.Report) {
	report.Unused, report.Free = free, free.Bytes()
	report.Used = h.clusters*h.clusterSize - report.Free
}

// checkIdle fails if a driver may have had allocations that are not on the disk.
// Windows and Linux's exFAT clear the flag while mounted, so it cannot speak for a running guest.
func checkIdle(dirty bool, guest volume.Guest) error {
	if dirty && !guest.Synced && !guest.Running {
		return errDirty
	}
	return guest.RequireIdle()
}
