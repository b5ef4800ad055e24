package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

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
		Long: `Rebuild a VM from an overlay and its base. OVERLAY is a path, a URL, or - for
standard input. OUT is a file for one image, and otherwise a folder of the original
names. The images are sparse, and get their names once their digests are checked.

OUT may be a block device, with --force. It gets one image, zeros included, and
what lies past that image stays as it is.`,
		Example: `  ovc synth app.ovc --base base.img -o launch.img
  ovc synth - --base base/disk.img --base-memory base/mem.img -o vm <app.ovc
  ovc synth app.ovc --base base.img --output-format qcow2 --backing -o launch.qcow2
  ovc synth app.ovc --base base.img --image disk.img --force -o /dev/vg0/app`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "-" {
				return usagef("images are written out of order, so they cannot go to standard output; give -o a file")
			}
			if opts.Backing && opts.Format != "qcow2" {
				return usagef("--backing needs --output-format qcow2")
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
	pathFlag(cmd, &out, "output", "o", "the file, folder or block device to write")
	_ = cmd.MarkFlagRequired("output")
	cmd.Flags().BoolVarP(&opts.Force, "force", "f", false, "replace existing outputs, or overwrite a block device")
	outputFormatFlag(cmd, &opts.Format)
	cmd.Flags().BoolVar(&opts.Backing, "backing", false, "make --base the qcow2's backing file, and store only what differs from it")
	cmd.Flags().Var(parsed[string]{&opts.Image, "name", func(text string) (string, error) {
		if text == "" {
			return "", errors.New("the name is empty")
		}
		return text, nil
	}}, "image", "write only the image of this name, as ovc inspect lists it")
	return cmd
}

func outputFormatFlag(cmd *cobra.Command, value *string) {
	formats := []string{"raw", "qcow2"}
	cmd.Flags().Var(parsed[string]{value, "format", func(text string) (string, error) {
		if !slices.Contains(formats, text) {
			return "", errors.New("give raw or qcow2")
		}
		return text, nil
	}}, "output-format", "write disks as raw or qcow2 (default raw)")
	_ = cmd.RegisterFlagCompletionFunc("output-format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}

func printWritten(w io.Writer, result *synth.Result) {
	for _, img := range result.Images {
		details := display.Bytes(img.Size)
		if img.Format != "" {
			details += ", " + img.Format
		}
		if img.Backing != "" {
			details += ", backed by " + display.Text(img.Backing)
		}
		fmt.Fprintf(w, "Wrote %s (%s)\n", display.Text(img.Path), details)
		if img.Padding > 0 {
			fmt.Fprintf(w, "  A qcow2 holds whole sectors, so zeros extend the disk from %d to %d bytes.\n", img.Size, img.Size+img.Padding)
		}
	}
}
