package compile

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/internal/plan"
)

// memoryImage is the index of the memory among the launch images, if it has one.
const memoryImage = 1

// maxPieces leaves a quarter of the format's extents to the disk and to cuts within pieces.
const maxPieces = format.MaxExtents / 4 * 3

func (in *inputs) hasMemory() bool {
	return len(in.job.Launch) > memoryImage && in.job.Launch[memoryImage].Role == format.Memory
}

// addMemory adds the launch VM's memory and its base.
func (in *inputs) addMemory(ctx context.Context, opts Options) error {
	file, err := in.addMemoryFile(ctx, opts)
	if err != nil {
		return err
	}
	fromParent := in.parent != nil && (opts.BaseMemory == "" || opts.BaseMemory == opts.Base)
	if !fromParent && chain.NamesOverlay(opts.BaseMemory, image.Options{Format: opts.BaseMemoryFormat}) {
		if err := in.parent.checkNamedBy(ctx, opts.BaseMemory); err != nil {
			return err
		}
		fromParent = true
	}
	switch {
	case fromParent:
		in.addParentImage()
		err = in.findBasePages(ctx)
	case opts.BaseMemory != "":
		err = in.addBaseMemory(ctx, opts)
	case in.baseChoice == "library" && opts.MemoryFormat != memfile.FirecrackerDiff:
		err = in.addClosestMemory(ctx, file, opts)
	}
	if err == nil && opts.MemoryFormat == memfile.FirecrackerDiff {
		err = in.mergeDiff()
	}
	return err
}

func (in *inputs) addMemoryFile(ctx context.Context, opts Options) (*image.File, error) {
	file, err := in.keep(image.OpenMemoryFile(ctx, opts.Memory, image.MemoryOptions{Format: opts.MemoryFormat, Progress: opts.Progress}))
	if err != nil {
		return nil, err
	}
	name := outputName(file)
	if opts.MemoryFormat == memfile.FirecrackerDiff {
		name += mergedExtension
	} else if extension := filepath.Ext(opts.Memory); strings.HasPrefix(file.Format(), "raw+") {
		// It comes back unpacked, as the file that was compressed.
		if name = filepath.Base(opts.Memory); name != extension && slices.Contains([]string{".gz", ".gzip", ".xz", ".zst", ".zstd"}, strings.ToLower(extension)) {
			name = strings.TrimSuffix(name, extension)
		}
	}
	in.addLaunch(file, name, format.Memory)
	if in.layout, err = memfile.Read(ctx, file, opts.MemoryFormat); errors.Is(err, memfile.ErrRefused) {
		return nil, fmt.Errorf("%s: %w, or pass --memory-format raw to carry it as plain bytes", opts.Memory, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", opts.Memory, err)
	}
	in.layoutKnown = true
	return file, nil
}

func (in *inputs) addBaseMemory(ctx context.Context, opts Options) error {
	file, err := in.keep(image.OpenRAM(ctx, opts.BaseMemory, image.MemoryOptions{Format: opts.BaseMemoryFormat, Progress: opts.Progress}))
	if err == nil {
		in.setBase(file)
	}
	return err
}

// addClosestMemory takes a base memory from the library, which holds RAM as raw files.
func (in *inputs) addClosestMemory(ctx context.Context, file *image.File, opts Options) (err error) {
	if in.layout != nil {
		if in.layout.Missing != "" {
			return nil
		}
		if file, err = in.keep(image.OpenRAM(ctx, opts.Memory, image.MemoryOptions{Format: opts.MemoryFormat, Progress: opts.Progress})); err != nil {
			return err
		}
	}
	in.libraryMemory, err = in.addClosest(ctx, opts.Library, corpus.Launch{File: file, Others: []string{opts.Disk}, SameSize: true})
	return err
}

// findBasePages is for a base memory that an overlay makes. If that is a container,
// it is known by the container's digest, so its pages are used where they lie.
func (in *inputs) findBasePages(ctx context.Context) error {
	number := in.job.Launch[memoryImage].Base
	if number == format.NoBase {
		return nil
	}
	base := &in.job.Bases[number]
	layout, err := layoutIfAny(ctx, base.Content)
	if layout != nil {
		base.ChunkStarts, base.Locate = layout.Unfold().PageStarts(), layout.Locator()
	}
	return err
}

// layoutIfAny reads an image that an overlay makes. A container that ovc refuses is plain bytes there.
func layoutIfAny(ctx context.Context, img image.Image) (*memfile.Layout, error) {
	layout, err := memfile.Read(ctx, img, "")
	if errors.Is(err, memfile.ErrRefused) {
		return nil, nil
	}
	return layout, err
}

// unfoldMemory has a container analyzed with its pages in the order of the RAM, and returns that RAM.
func (in *inputs) unfoldMemory(ctx context.Context) (ram image.Image, err error) {
	memory := &in.job.Launch[memoryImage]
	if !in.layoutKnown {
		if in.layout, err = layoutIfAny(ctx, memory.Content); err != nil {
			return nil, err
		}
	}
	if in.layout == nil {
		return memory.Content, nil
	}
	container := &plan.Container{File: memory.Content, Unfolding: in.layout.Unfold()}
	if container.PieceCount() > maxPieces {
		return nil, fmt.Errorf("%s has more than %d GiB of pages with a header each, which is over what an overlay's map can list; "+
			"save the guest with mapped-ram, or give its RAM file", memory.Path, maxPieces/2*4096>>30)
	}
	memory.Container, memory.Content = container, memfile.Unfolded(container.Unfolding, container.File)
	for _, region := range container.Regions {
		memory.ChunkStarts = append(memory.ChunkStarts, region.Start)
	}
	memory.ChunkStarts = slices.Compact(memory.ChunkStarts)
	return memfile.RAM(in.layout, container.File), nil
}
