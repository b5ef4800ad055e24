// Package inspect tells by its content whether a file is an overlay, a disk or
// a memory snapshot, and describes it.
package inspect

import (
	"context"
	"fmt"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/looks"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/memscan"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/semantic"
)

// Result describes a file. Its JSON is what ovc inspect prints.
type Result struct {
	// Type is "overlay", "instance", "disk", "memory" or "unknown", and names the field that is set.
	Type    string        `json:"type"`
	Image   *Container    `json:"image,omitempty"`
	Overlay *overlay.Info `json:"overlay,omitempty"`
	// Lineage has the ancestors of an overlay, the parent first, or those of an instance.
	Lineage  []Ancestor      `json:"lineage,omitempty"`
	Instance *Writes         `json:"instance,omitempty"`
	Disk     *semantic.Disk  `json:"disk,omitempty"`
	Memory   *memscan.Memory `json:"memory,omitempty"`
}

// Container describes the file of a disk or a memory snapshot.
type Container struct {
	Format    string `json:"format"`
	Size      int64  `json:"size"`
	Allocated int64  `json:"allocated"`
	Backing   string `json:"backing,omitempty"`
	// RAM is the size of the guest's RAM in a memory container, and Parts divides
	// the container's bytes by what they are.
	RAM   int64  `json:"ram,omitempty"`
	Parts []Part `json:"parts,omitempty"`
}

// Part is the bytes of one kind in a memory container.
type Part struct {
	Name  string `json:"name"`
	Bytes int64  `json:"bytes"`
}

// Image describes a disk or a memory snapshot.
func Image(ctx context.Context, path string, opts image.Options) (*Result, error) {
	file, err := open(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	result := &Result{Type: "unknown", Image: &Container{Format: file.Format(), Size: file.Size(), Backing: file.Backing()}}
	if result.Image.Allocated, err = chunk.Allocated(file); err != nil {
		return nil, err
	}
	if opts.Format == "" {
		if layout, err := memfile.Read(ctx, file, ""); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		} else if layout != nil {
			return result, result.describeContainer(ctx, file, layout)
		}
	}
	disk, err := semantic.Inspect(ctx, file, semantic.Options{})
	if err != nil {
		return nil, err
	}
	if disk.Table != "" || len(disk.Volumes) > 0 && disk.Volumes[0].Kind != "unknown" {
		result.Type, result.Disk = "disk", disk
		return result, nil
	}
	memory, err := memscan.Scan(ctx, file, memscan.Options{})
	if err == nil && memory.Kernel != "" {
		result.Type, result.Memory = "memory", memory
	}
	return result, err
}

// open takes a file that begins as memory does for memory, whatever its guest has written further on.
func open(ctx context.Context, path string, opts image.Options) (*image.File, error) {
	disk, err := image.Open(ctx, path, opts)
	if opts.Format != "" || err == nil && (strings.HasPrefix(disk.Format(), "raw") || !looks.LikeMemory(disk)) {
		return disk, err
	}
	memory, memoryErr := image.OpenMemoryFile(ctx, path, image.MemoryOptions{Progress: opts.Progress})
	if memoryErr != nil {
		return disk, err
	}
	if !looks.LikeMemory(memory) {
		_ = memory.Close()
		return disk, err
	}
	if err == nil {
		_ = disk.Close()
	}
	return memory, nil
}

func (r *Result) describeContainer(ctx context.Context, file *image.File, layout *memfile.Layout) (err error) {
	r.Type, r.Image.Format, r.Image.RAM = "memory", layout.Format, layout.Size
	if _, compression, packed := strings.Cut(file.Format(), "+"); packed {
		r.Image.Format += "+" + compression
	}
	r.Image.Parts = []Part{{"RAM page", file.Size()}}
	for _, region := range layout.Unfold().Regions[memfile.RAMRegion+1:] {
		if size := region.End - region.Start; size > 0 {
			r.Image.Parts[0].Bytes -= size
			r.Image.Parts = append(r.Image.Parts, Part{region.Name, size})
		}
	}
	if r.Memory, err = memscan.Scan(ctx, memfile.RAM(layout, file), memscan.Options{}); err == nil && layout.Doubt() != "" {
		r.Memory.Free, r.Memory.Kept = nil, layout.Doubt()
	}
	return err
}
