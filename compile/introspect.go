package compile

import (
	"context"
	"fmt"
	"math"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/looks"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/memscan"
	"ovc.example/ovc/semantic"
)

// guest is what could be seen inside the launch VM.
type guest struct {
	disk   *semantic.Disk
	memory *memscan.Memory // nil without a memory image
	// container is the memory's, and regions are those of its unfolding. Raw RAM has neither.
	container string
	regions   []memfile.Region
	exact     bool
	// attached says why the guest counts as running though it has no memory image, or is "".
	attached string
}

// introspect tells the job where chunks start, what is free and who owns the rest.
// An exact compile looks too, since grouping by owner makes it smaller.
func (in *inputs) introspect(ctx context.Context, opts Options) (g guest, err error) {
	g.exact = opts.Exact || in.swapped
	if !in.hasMemory() {
		if g.attached, err = attachedGuest(in.job.Launch); err != nil {
			return g, err
		}
	}
	diskOptions := semantic.Options{
		Running:      in.hasMemory() || g.attached != "",
		AssumeSynced: opts.AssumeSynced, TrimLog: in.trimLog,
	}
	if in.hasMemory() {
		if diskOptions.Cache, err = in.introspectMemory(ctx, &g, opts); err != nil {
			return g, err
		}
	}
	disk := &in.job.Launch[0]
	if g.disk, err = semantic.Inspect(ctx, disk.Content, diskOptions); err != nil {
		return g, err
	}
	disk.ChunkStarts, disk.Describe = semantic.ChunkStarts(disk.Content), g.describeDisk
	if !g.exact {
		disk.Free = g.disk.Free
	}
	if disk.Base != format.NoBase {
		in.job.Bases[disk.Base].ChunkStarts = semantic.ChunkStarts(in.job.Bases[disk.Base].Content)
	}
	return g, nil
}

// introspectMemory returns the guest's cache of its disks, or nil if the memory cannot vouch for that.
func (in *inputs) introspectMemory(ctx context.Context, g *guest, opts Options) (semantic.GuestCache, error) {
	ram, err := in.unfoldMemory(ctx)
	if err != nil {
		return nil, err
	}
	if g.memory, err = memscan.Scan(ctx, ram, memscan.Options{DropWindowsFree: opts.DropWindowsFree}); err != nil {
		return nil, err
	}
	memory, free := &in.job.Launch[memoryImage], ranges.Set(g.memory.Free)
	if in.layout != nil {
		g.container, g.regions = in.layout.Format, memory.Container.Regions[memfile.RAMRegion+1:]
		superseded := memory.Container.Regions[memfile.SupersededRegion]
		free = slices.Clone(free).Append(superseded.Start, superseded.End)
	}
	if memory.Describe = g.describeMemory; in.layout != nil && in.layout.Doubt() != "" {
		g.memory.Free, g.memory.Kept = nil, in.layout.Doubt()
		return nil, nil
	}
	if !g.exact {
		memory.Free = free
	}
	return g.memory, nil
}

// attachedGuest says which attachment may be a saved VM and why, or returns "".
// Such a guest will go on with filesystem state that the disk lacks.
func attachedGuest(launch []plan.Input) (string, error) {
	for _, input := range launch {
		if input.Role != format.Attachment {
			continue
		}
		if why, err := looks.LikeSavedGuest(input.Content); err != nil {
			return "", err
		} else if why != "" {
			return fmt.Sprintf("the attachment %s may hold a running guest: %s", input.Name, why), nil
		}
	}
	return "", nil
}

func (g guest) describeDisk(ctx context.Context, wanted ranges.Set) []plan.Label {
	owners := g.disk.Owners(ctx, wanted)
	labels := make([]plan.Label, len(owners))
	for i, owner := range owners {
		labels[i] = plan.Label{Range: owner.Range, Position: owner.Offset}
		labels[i].Owner.Owner = notes.Owner{Class: notes.FileClass, Name: owner.Path}
	}
	return labels
}

func (g guest) describeMemory(_ context.Context, wanted ranges.Set) []plan.Label {
	if g.regions == nil {
		return g.describeRAM(wanted)
	}
	labels := g.describeRAM(wanted.Intersect(ranges.Set{{End: g.regions[0].Start}}))
	for _, region := range g.regions {
		label := plan.Label{Range: image.Range{Start: region.Start, End: region.End}, Position: region.Start}
		label.Owner.Owner = notes.Owner{Class: region.Name, Stride: region.Stride}
		labels = append(labels, label)
	}
	return labels
}

func (g guest) describeRAM(wanted ranges.Set) (labels []plan.Label) {
	if g.memory.Kernel == "" {
		return nil
	}
	for _, r := range wanted {
		for off := r.Start; off < r.End; off += chunk.Size {
			page := g.memory.Page(off)
			label := plan.Label{
				Range:    image.Range{Start: off, End: off + chunk.Size},
				Owner:    plan.Owner{Owner: notes.Owner{Class: string(page.Class), Name: page.Name, Stride: min(max(page.ObjectSize, 0), math.MaxInt32)}, ID: page.Owner},
				Position: off,
			}
			if page.Owner != 0 {
				label.Position = int64(page.Index) * chunk.Size
			}
			if last := len(labels) - 1; last >= 0 && labels[last].Owner == label.Owner && labels[last].End == off &&
				labels[last].Position+labels[last].Len() == label.Position {
				labels[last].End = label.End
			} else {
				labels = append(labels, label)
			}
		}
	}
	return labels
}
