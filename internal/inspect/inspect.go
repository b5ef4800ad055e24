// Package inspect tells by its content whether a file is an overlay, a disk or
// a memory snapshot, and describes it.
package inspect

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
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
}

// Image describes a disk or a memory snapshot.
func Image(ctx context.Context, path string, opts image.Options) (*Result, error) {
	file, err := image.Open(path, opts)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	result := &Result{Type: "unknown", Image: &Container{Format: file.Format(), Size: file.Size(), Backing: file.Backing()}}
	if result.Image.Allocated, err = chunk.Allocated(file); err != nil {
		return nil, err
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
