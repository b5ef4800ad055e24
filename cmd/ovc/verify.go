package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/synth"
)

func (a *app) verifyCommand() *cobra.Command {
	var opts synth.Options
	cmd := &cobra.Command{
		Use:   "verify OVERLAY",
		Short: "Check an overlay, and with a base the images that it makes",
		Long: `Check every byte of an overlay against its digests. With its base, or if it needs
none, also rebuild the images without writing them and check their digests.`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Location, opts.Progress = args[0], a.progress()
			return a.readOverlay(cmd.Context(), args[0], func(overlay io.Reader) error {
				result, err := synth.Verify(cmd.Context(), overlay, opts)
				if err != nil {
					return err
				}
				return show(a, result, printVerified)
			})
		},
	}
	runtimeFlags(cmd, &opts)
	return cmd
}

func printVerified(w io.Writer, result *synth.Result) {
	fmt.Fprintf(w, "The overlay is whole: %s\n", result.Digest)
	if !result.Rebuilt {
		fmt.Fprintln(w, "Its images were not rebuilt. To check them and the base too, give --base.")
		return
	}
	for _, img := range result.Images {
		fmt.Fprintf(w, "%s comes out right (%s)\n", display.Text(img.Name), display.Bytes(img.Size))
	}
}
