package lineage

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

// Limits on a search of a server's folder.
const (
	maxListed    = 10000
	maxProbed    = 128
	probesAtOnce = 8
)

// Search returns the location of an overlay that lies beside child under any name,
// or "". A size other than 0 is the overlay's, and spares looking into the others.
func (f *Finder) Search(ctx context.Context, child string, digest format.Digest, size int64) (found string) {
	entries := f.neighbours(ctx, child, size)
	if _, local := remote.Path(child); local {
		for _, entry := range entries {
			if claimed, err := f.digestAt(ctx, entry.Location); err == nil && claimed == digest {
				return entry.Location
			}
		}
		return ""
	}
	// A folder of thousands is mostly snapshots, which are smaller than what they descend from.
	slices.SortStableFunc(entries, func(a, b storage.Entry) int { return cmp.Compare(b.Size, a.Size) })
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var probes errgroup.Group
	var first sync.Once
	probes.SetLimit(probesAtOnce)
	for _, entry := range entries[:min(len(entries), maxProbed)] {
		if ctx.Err() != nil {
			break
		}
		probes.Go(func() error {
			if claimed, err := f.claimAt(ctx, entry.Location); err == nil && claimed == digest {
				first.Do(func() { found = entry.Location })
				stop()
			}
			return nil
		})
	}
	_ = probes.Wait() // What cannot be read is not found.
	return found
}

// neighbours lists the overlays in the folder of a location, those of a size if that is not 0.
func (f *Finder) neighbours(ctx context.Context, location string, size int64) []storage.Entry {
	if location == "" || location == "-" {
		return nil
	}
	entries, _ := storage.For(location, f.Fetch.Remote).List(ctx, storage.Folder(location), maxListed) // What cannot be listed is not found.
	return slices.DeleteFunc(entries, func(entry storage.Entry) bool {
		return strings.HasSuffix(entry.Name, "/") || size != 0 && entry.Size != size
	})
}

// Pointer returns the place, beside a location, of a small file that holds the name
// of the overlay with a digest. With it, a reader need not search, or be able to list.
func Pointer(location string, digest format.Digest) string {
	return strings.TrimSuffix(ByDigest(location, digest), ".ovc") + ".name"
}

// followPointer returns where a Pointer rightly says that an overlay is, or "".
func (f *Finder) followPointer(ctx context.Context, child string, digest format.Digest) string {
	if child == "" || child == "-" || storage.InRegistry(child) {
		return ""
	}
	text, _ := f.readStart(ctx, Pointer(child, digest), format.MaxNameLength+2) // It is only a hint.
	if location := pointedAt(child, string(text)); location != "" {
		if claimed, err := f.digestAt(ctx, location); err == nil && claimed == digest {
			return location
		}
	}
	return ""
}

// pointedAt returns the location, always beside child, that the text of a Pointer names, or "".
func pointedAt(child, text string) string {
	name, whole := strings.CutSuffix(text, "\n")
	if !whole || format.CheckName(name) != nil {
		return ""
	}
	return storage.Join(storage.Folder(child), name)
}
