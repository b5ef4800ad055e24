package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/capture"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/shell"
)

func (a *app) captureCommand() *cobra.Command {
	var opts capture.Options
	cmd := &cobra.Command{
		Use:   "capture --qmp SOCKET -o DIR",
		Short: "Copy the disks, memory and device state of a running QEMU",
		Long: `Copy the disks, memory and device state of a running QEMU as they are at one
moment, and print the command that compiles them. The guest is paused briefly and
goes on, also after a failure or Ctrl-C. One that was paused stays paused.

DIR gets disk.img (then disk2.img and so on), and mem.img and state.bin if the RAM
is in a shared memory-backend-file. Otherwise mem.stream, a whole migration stream,
takes the place of those two.`,
		Example: `  qemu-system-x86_64 ... -qmp unix:qmp.sock,server=on,wait=off &
  ovc capture --qmp qmp.sock -o launch`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if opts.Folder == "-" {
				return usagef("a capture is several files, so it cannot go to standard output; give -o a folder")
			}
			opts.Progress = a.progress()
			result, err := capture.Run(cmd.Context(), opts)
			if err != nil {
				return err
			}
			return show(a, result, printCaptured)
		},
	}
	pathFlag(cmd, &opts.Socket, "qmp", "", "the Unix socket of a QMP monitor that has no other client")
	pathFlag(cmd, &opts.Folder, "output", "o", "the folder to write")
	_ = cmd.MarkFlagRequired("qmp")
	_ = cmd.MarkFlagRequired("output")
	cmd.Flags().BoolVarP(&opts.Force, "force", "f", false, "replace the files of an earlier capture")
	return cmd
}

func printCaptured(w io.Writer, result *capture.Result) {
	wrote := func(file capture.File, what string) {
		fmt.Fprintf(w, "Wrote %s (%s, %s)\n", display.Text(file.Path), display.Bytes(file.Size), display.Text(what))
	}
	for _, disk := range result.Disks {
		wrote(disk, disk.Device)
	}
	if result.State == nil {
		wrote(result.Memory, "RAM and device state")
	} else {
		wrote(result.Memory, "RAM")
		wrote(*result.State, "device state")
	}
	for _, note := range result.Notes {
		fmt.Fprintf(w, "Note: %s.\n", display.Text(note))
	}
	if result.Running {
		fmt.Fprintf(w, "The guest was paused for %.2f s and is running.\n", result.PausedSeconds)
	} else {
		fmt.Fprintln(w, "The guest is still paused.")
	}
	if len(result.Compile) > 0 {
		fmt.Fprintf(w, "Next, with --base and --base-memory if you have a base:\n  %s\n", display.Text(shell.Line(result.Compile)))
	}
}
