package compile

import (
	"fmt"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/looks"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/internal/plan"
)

const (
	// A base is unrelated if it gives under so many percent of its own data or of
	// the launch's, whichever is less. Little data allows no verdict.
	relatedPercent = 2
	leastJudged    = 4 << 20
)

// misplaced reports whether a disk looks like memory, or memory like a disk.
func misplaced(input plan.Input) bool {
	return input.Role == format.Disk && looks.LikeMemory(input.Content) || input.Role == format.Memory && looks.LikeDisk(input.Content)
}

// checkRoles warns of files that were given in the wrong place. Nothing is dropped from such a launch VM.
func (in *inputs) checkRoles() {
	in.swapped = in.warnOfMisplaced(in.job.Launch, "the disk", "--memory", ", so nothing was dropped")
	in.baseSwapped = in.warnOfMisplaced(in.job.Bases, "--base", "--base-memory", "")
	if in.layout != nil && in.layout.WayOut != "" {
		in.warnf("no guest can be resumed from %s alone: %s; %s", in.job.Launch[memoryImage].Path, in.layout.Missing, in.layout.WayOut)
	}
}

func (in *inputs) warnOfMisplaced(inputs []plan.Input, diskPlace, memoryPlace, outcome string) bool {
	var paths [format.Attachment]string
	for _, input := range inputs {
		if misplaced(input) {
			paths[input.Role] = input.Path
		}
	}
	switch disk, memory := paths[format.Disk], paths[format.Memory]; {
	case disk != "" && memory != "":
		in.warnf("%s and %s seem to be swapped%s: %s looks like a guest's memory, and %s like a disk", diskPlace, memoryPlace, outcome, disk, memory)
	case disk != "":
		in.warnf("%s was given as %s and looks like a guest's memory%s; that goes with %s, and the two may be swapped", disk, diskPlace, outcome, memoryPlace)
	case memory != "":
		in.warnf("%s was given as %s and looks like a disk%s; that goes as %s, and the two may be swapped", memory, memoryPlace, outcome, diskPlace)
	default:
		return false
	}
	return true
}

// checkForDiff warns of raw memory with no kernel and far less data than its base.
func (in *inputs) checkForDiff(g guest, opts Options) {
	if g.memory == nil || g.memory.Kernel != "" || in.layout != nil || opts.Memory == "" || opts.MemoryFormat != "" {
		return
	}
	memory := in.job.Launch[memoryImage]
	if memory.Base == format.NoBase {
		return
	}
	base := in.job.Bases[memory.Base].Content
	data, err := chunk.Allocated(memory.Content)
	baseData, baseErr := chunk.Allocated(base)
	if err == nil && baseErr == nil && base.Size() == memory.Content.Size() && data < baseData/2 && looks.LikeMemory(base) && !looks.LikeMemory(memory.Content) {
		in.warnf("%s is mostly holes where its base has data, and they were taken for zeros; if it is a diff snapshot of Firecracker, compile it again with --memory-format %s",
			memory.Path, memfile.FirecrackerDiff)
	}
}

// checkBases warns of each base that the overlay needs and hardly uses.
func (in *inputs) checkBases(p *plan.Plan) {
	for i, launch := range in.job.Launch {
		if launch.Base == format.NoBase || in.swapped || in.baseSwapped || in.baseChoice == "library" {
			continue
		}
		if launch.Role == format.Memory && in.layout != nil && in.layout.Missing != "" {
			continue // The pages that could not be read may be the shared ones.
		}
		use, totals := p.Uses[launch.Base], p.Images[i].Map.Totals()
		least := min(use.Data, use.Shared+totals[format.Stored]+totals[format.Repeated])
		if least >= leastJudged && use.Shared*100 < least*relatedPercent {
			in.warnf("the base %s %s seems unrelated to %s: they share only %s, yet the overlay needs it; check that it is what the launch VM was made from",
				launch.Role, in.job.Bases[launch.Base].Path, launch.Path, display.Bytes(use.Shared))
		}
	}
}

func (in *inputs) warnf(text string, args ...any) {
	in.warnings = append(in.warnings, fmt.Sprintf(text, args...))
}
