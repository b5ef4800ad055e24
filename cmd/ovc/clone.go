package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/synth"
)

func (a *app) cloneCommand() *cobra.Command {
	var opts synth.CloneOptions
	cmd := &cobra.Command{
		Use:   "clone SOURCE DIR",
		Short: "Make a writable instance of an overlay, or a copy of an instance",
		Long: `Make a writable instance in the new or empty folder DIR. SOURCE is the path or URL
of an overlay, of which only the map is read, or an instance, whose writes are
copied as they are at one moment, even while it is served.

Run the instance with "ovc serve DIR" or "ovc mount DIR MOUNTPOINT", and save its
writes with "ovc commit DIR".`,
		Example: `  ovc clone s3://images/app.ovc vm1
  ovc clone vm1 vm2`,
		Args: arguments("SOURCE", "DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			cloned, err := synth.Clone(cmd.Context(), args[0], args[1], opts)
			if err != nil {
				return err
			}
			return show(a, cloned, func(w io.Writer, c *synth.Cloned) {
				fmt.Fprintf(w, "Made %s, an instance of %s\nDigest: %s\n", display.Text(c.Instance), display.Text(c.Location), c.Digest)
			})
		},
	}
	digestFlag(cmd, &opts.Digest)
	return cmd
}
