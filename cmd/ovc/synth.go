package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/synth"
)

func (a *app) synthCommand() *cobra.Command {
	var opts synth.WriteOptions
	var out string
	cmd := &cobra.Command{
		Use:   "synth OVERLAY -o OUT",
		Short: "Rebuild a VM from an overlay and its base",
		Long: `Rebuild a VM from an overlay and its base. OVERLAY is a path, or - for standard
input. OUT is a file for one image, and otherwise a folder of the original names.
The images are raw and sparse, and get their names once their digests are checked.`,
		Example: `  ovc synth app.ovc --base base.img -o launch.img
  ovc synth - --base base/disk.img --base-memory base/mem.img -o vm <app.ovc`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "-" {
				return usagef("images are written out of order, so they cannot go to standard output; give -o a file")
			}
			opts.Location, opts.Progress = args[0], a.progress()
			return a.readOverlay(cmd.Context(), args[0], func(overlay io.Reader) error {
				result, err := synth.Write(cmd.Context(), overlay, out, opts)
				if err != nil {
					return err
				}
				return show(a, result, printWritten)
			})
		},
	}
	runtimeFlags(cmd, &opts.Options)
	pathFlag(cmd, &out, "output", "o", "the file or folder to write")
	_ = cmd.MarkFlagRequired("output")
	cmd.Flags().BoolVarP(&opts.Force, "force", "f", false, "replace existing outputs")
	return cmd
}

func printWritten(w io.Writer, result *synth.Result) {
	for _, img := range result.Images {
		fmt.Fprintf(w, "Wrote %s (%s)\n", display.Text(img.Path), display.Bytes(img.Size))
	}
}
