package main

import (
	"github.com/spf13/cobra"

	"ovc.example/ovc/compile"
)

func (a *app) compileCommand() *cobra.Command {
	var opts compile.Options
	var libraryDir string
	cmd := &cobra.Command{
		Use:   "compile DISK",
		Short: "Compile a launch VM into an overlay",
		Long: `Compile a launch VM into an overlay. Its base is --base, or else the disk's qcow2
backing file, or else the library's closest image. With none, it stands alone.

Blocks and pages that the guest has freed are dropped, and come back as zeros,
unless --exact is given. The VM must be shut down or suspended.`,
		Example: `  ovc compile launch.img
  ovc compile launch.img --base base.img -o app.ovc
  ovc compile vm/disk.img --memory vm/mem.img --attach vm/state.bin \
      --base base/disk.img --base-memory base/mem.img -o app.ovc
  ovc compile app.qcow2 --memory app.save --base-memory base.save`,
		Args: arguments("DISK"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if opts.BaseMemory != "" && opts.Memory == "" {
				return usagef("--base-memory needs --memory")
			}
			if opts.MemoryFormat != "" && opts.Memory == "" {
				return usagef("--memory-format needs --memory")
			}
			if opts.BaseMemoryFormat != "" && opts.BaseMemory == "" {
				return usagef("--base-memory-format needs --base-memory")
			}
			preferHugePages()
			opts.Disk, opts.Progress = args[0], a.progress()
			if opts.Library = a.library(libraryFlags{dir: libraryDir, threads: opts.Threads}); opts.Library != nil {
				opts.Progress = opts.Library.Progress // There is one bar.
			}
			out := overlayOutput{location: opts.Output, force: opts.Force, input: args[0], named: []string{opts.Base}}
			return a.writeOverlay(cmd.Context(), out, func(path string) (*compile.Summary, error) {
				opts.Output = path
				return compile.Run(cmd.Context(), opts)
			})
		},
	}
	flags := cmd.Flags()
	pathFlag(cmd, &opts.Memory, "memory", "", "the launch VM's memory: a RAM file, a migration stream, a virsh save file or a dump")
	memoryFormatFlag(cmd, &opts.MemoryFormat, "memory-format", "the memory")
	flags.StringArrayVar(&opts.Attachments, "attach", nil, "carry this `file` as it is, such as device state (repeatable)")
	formatFlag(cmd, &opts.Format, "format", "the disk")
	baseFlags(cmd, &opts.Base, &opts.BaseMemory, &opts.BaseFormat, &opts.BaseMemoryFormat, &opts.AllowOutsideBacking)
	libraryFlag(cmd, &libraryDir, "with no other base, take the closest image of this library")
	pathFlag(cmd, &opts.Output, "output", "o", "the overlay's path or URL (default: DISK with the extension .ovc)")
	flags.BoolVarP(&opts.Force, "force", "f", false, "replace an existing output")
	sizeFlag(cmd, &opts.MaxSize, "max-size", "write nothing and exit with 4 if the overlay is larger, such as 50M")
	profileFlag(cmd, &opts.Profiles)
	bestFlag(cmd, &opts.Best)
	noNotesFlag(cmd, &opts.NoNotes)
	flags.BoolVar(&opts.Exact, "exact", false, "drop nothing, so that images come back bit for bit")
	flags.BoolVar(&opts.AssumeSynced, "assume-synced", false, "trust the disk of a running guest whose memory cannot be read")
	pathFlag(cmd, &opts.TrimLog, "trim-log", "", "a QEMU blklogwrites log of the disk, whose discards count as free")
	flags.BoolVar(&opts.DropWindowsFree, "drop-windows-free", false, "drop a Windows guest's free pages (tested on constructed images only)")
	threadsFlag(cmd, &opts.Threads)
	return cmd
}
