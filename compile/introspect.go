package compile

import (
	"context"
	"math"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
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
	exact  bool
}

// memoryImage is the index of the memory among the launch images, if it has one.
const memoryImage = 1

// introspect tells the job where chunks start, what is free and who owns the rest.
// An exact compile looks too, since grouping by owner makes it smaller.
func (in *inputs) introspect(ctx context.Context, opts Options) (g guest, err error) {
	g.exact = opts.Exact
	hasMemory := len(in.job.Launch) > memoryImage && in.job.Launch[memoryImage].Role == format.Memory
	diskOptions := semantic.Options{
		Running:      hasMemory || slices.ContainsFunc(in.job.Launch, holdsRunningGuest),
		AssumeSynced: opts.AssumeSynced, TrimLog: in.trimLog,
	}
	if hasMemory {
		memory := &in.job.Launch[memoryImage]
		if g.memory, err = memscan.Scan(ctx, memory.Content, memscan.Options{DropWindowsFree: opts.DropWindowsFree}); err != nil {
			return g, err
		}
		diskOptions.Cache, memory.Describe = g.memory, g.describeMemory
		if !opts.Exact {
			memory.Free = g.memory.Free
		}
	}
	disk := &in.job.Launch[0]
	if g.disk, err = semantic.Inspect(ctx, disk.Content, diskOptions); err != nil {
		return g, err
	}
	disk.ChunkStarts, disk.Describe = semantic.ChunkStarts(disk.Content), g.describeDisk
	if !opts.Exact {
		disk.Free = g.disk.Free
	}
	if disk.Base != format.NoBase {
		in.job.Bases[disk.Base].ChunkStarts = semantic.ChunkStarts(in.job.Bases[disk.Base].Content)
	}
	return g, nil
}

// holdsRunningGuest reports whether an attachment is a saved VM, whose guest
// will go on with filesystem state that the disk lacks.
func holdsRunningGuest(input plan.Input) bool {
	var start [16]byte
	if input.Role != format.Attachment {
		return false
	}
	err := chunk.ReadPadded(input.Content, start[:], 0)
	return err != nil || strings.HasPrefix(string(start[:]), "QEVM") || strings.HasPrefix(string(start[:]), "LibvirtQemud")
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

func (g guest) describeMemory(_ context.Context, wanted ranges.Set) (labels []plan.Label) {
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
