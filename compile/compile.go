// Package compile turns a launch VM and its base into an overlay.
package compile

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"ovc.example/ovc/analyze"
	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/stem"
	"ovc.example/ovc/overlay"
)

// Options name the launch VM and its base, and say how to compile them. Only
// Disk is required.
type Options struct {
	// Disk and Memory are the launch VM's disk image and memory file.
	Disk, Memory string
	// Attachments are files to carry as they are, such as device state.
	Attachments []string
	// Base and BaseMemory are the base VM's. Without a Base, the backing file of
	// a qcow2 Disk is the base; without that or a Library, the overlay stands alone.
	//
	// Base may be the path or URL of an overlay that needs no base itself. It becomes
	// the new one's parent, and its memory is the default for BaseMemory, which may
	// name no other overlay.
	Base, BaseMemory string
	// Library, if not nil, gives a Disk with no other base its closest image. Memory
	// then gets the closest of its own size, unless BaseMemory is given.
	Library *corpus.Library
	// Format and BaseFormat are the formats of Disk and Base, as image.Options
	// has them. When empty, the content decides.
	Format, BaseFormat string
	// MemoryFormat and BaseMemoryFormat are those of Memory and BaseMemory, as
	// image.MemoryFormats lists them. When empty, the content decides. A Memory that is a
	// "firecracker-diff" comes back merged with its base, with ".full" after its name.
	MemoryFormat, BaseMemoryFormat string
	// AllowOutsideBacking lets a qcow2 disk have backing files outside its folder.
	AllowOutsideBacking bool

	// Output is the overlay's path. When empty, it is Disk's with the extension .ovc.
	Output string
	// Force allows replacing an existing Output, unless that is an input.
	Force bool
	// MaxSize, if positive, is the most bytes that the overlay may have. A larger
	// one is not written, and the error is a *TooLargeError.
	MaxSize int64

	// Exact keeps what the guest has freed, so that images come back bit for bit.
	Exact bool
	// AssumeSynced vouches that a running guest had written out all its changes.
	AssumeSynced bool
	// TrimLog is a QEMU blklogwrites log of Disk, whose discards count as free.
	TrimLog string
	// DropWindowsFree drops the free pages of a Windows guest.
	DropWindowsFree bool

	// Profiles are traces of guests that ran from an overlay of this VM, or of an
	// earlier build of it. What they touched is put first.
	Profiles []string
	// Best compresses harder and more slowly.
	Best bool
	// NoNotes leaves out what only reports need, among it the guest's file names.
	NoNotes bool

	// Threads is the number of threads, or 0 for one a core. It does not change the output.
	Threads int
	// Progress, if not nil, is told how many of a stage's bytes are done. Calls do not overlap.
	Progress func(stage string, done, total int64)
}

// Summary says what a compile did.
type Summary struct {
	Output string `json:"output"`
	// Base is the path of the base disk, or "".
	Base string `json:"base"`
	// LibraryMemory is the path of the base memory, if the library gave it.
	LibraryMemory string `json:"library_memory,omitempty"`
	// BaseChoice says why it is the base: "given", "backing file", "library", "parent" or "none".
	BaseChoice string        `json:"base_choice"`
	Overlay    *overlay.Info `json:"overlay"`
	// Findings say what was dropped, and what was kept and why. There are none with Exact.
	Findings []Finding `json:"findings"`
	Profiles []Profile `json:"profiles"`
	// Warnings are doubts about the inputs that did not stop the work.
	Warnings []string `json:"warnings,omitempty"`
}

// TooLargeError is the error for an overlay over Options.MaxSize.
type TooLargeError struct {
	Limit int64
	// Overlay describes what would have been written.
	Overlay *overlay.Info
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("the overlay would be %d bytes, %d over the limit of %d, so it was not written", e.Overlay.Size, e.Overlay.Size-e.Limit, e.Limit)
}

// Run compiles an overlay. The file gets its name only after it has been
// decoded, compared with the launch VM and synced; after an error there is none.
func Run(ctx context.Context, opts Options) (*Summary, error) {
	in, err := openInputs(ctx, opts)
	if err != nil {
		return nil, err
	}
	defer in.close()
	summary := &Summary{Output: opts.Output, Base: in.basePath, BaseChoice: in.baseChoice, LibraryMemory: in.libraryMemory}
	if summary.Output == "" {
		folder, _ := filepath.Split(opts.Disk)
		summary.Output = folder + stem.Of(opts.Disk) + ".ovc"
	}
	policy := atomicfile.Policy{Force: opts.Force}
	policy.Protect(slices.Concat(in.paths(), in.parent.paths(), opts.Profiles)...)
	outputs, err := atomicfile.One(summary.Output, policy)
	if err != nil {
		return nil, err
	}
	defer outputs.Discard()
	in.checkRoles()
	return in.publish(ctx, outputs, summary, opts)
}

func (in *inputs) publish(ctx context.Context, outputs *atomicfile.Outputs, summary *Summary, opts Options) (*Summary, error) {
	in.job.Threads, in.job.Progress = pipeline.Threads(opts.Threads), opts.Progress
	if err := in.compile(ctx, outputs, summary, opts); err != nil {
		return nil, err
	}
	if opts.MaxSize > 0 && summary.Overlay.Size > opts.MaxSize {
		return nil, &TooLargeError{Limit: opts.MaxSize, Overlay: summary.Overlay}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return summary, outputs.Publish()
}

func (in *inputs) compile(ctx context.Context, outputs *atomicfile.Outputs, summary *Summary, opts Options) error {
	traces, err := readTraces(opts.Profiles)
	if err != nil {
		return err
	}
	guest, err := in.introspect(ctx, opts)
	if err != nil {
		return err
	}
	in.checkForDiff(guest, opts)
	p, err := analyze.Run(ctx, &in.job)
	if err != nil {
		return in.unlessChanged(ctx, err)
	}
	in.parent.link(p, summary.Output)
	summary.Findings = guest.findings(in.job.Launch)
	settings := plan.Settings{Best: opts.Best, NoNotes: opts.NoNotes, Hot: in.hot, Threads: in.job.Threads, Progress: opts.Progress}
	out := output{files: outputs, summary: summary, traces: traces, settings: settings}
	if in.parent != nil {
		out.below = in.parent.chain
	}
	views, err := out.write(ctx, p, contents(in.job.Launch))
	if views != nil {
		// A changed input explains segments that differ, so this error comes first.
		err = cmp.Or(ownFault(analyze.Recheck(ctx, &in.job, p, views)), err)
	}
	if opts.Disk != "" { // Whoever flattens a chain has no choice of base.
		in.checkBases(p)
	}
	summary.Warnings = in.warnings
	return in.unlessChanged(ctx, err)
}
