package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/transfer"
	"ovc.example/ovc/remote"
)

func (a *app) pullCommand() *cobra.Command {
	var opts transfer.Options
	var out string
	cmd := &cobra.Command{
		Use:   "pull URL [-o FILE]",
		Short: "Download an overlay with its ancestors",
		Long: `Download an overlay, after those of its ancestors that are not beside FILE yet. Every
byte is checked on the way. A pull that is interrupted leaves a hidden file that ends
with .partial, from which the next one goes on.

The other commands take a URL themselves, and fetch only what they need.`,
		Example: `  ovc pull s3://fleet/apps/app.ovc
  ovc pull oci://registry.example.com/vms/app:v1 -o app.ovc`,
		Args: arguments("URL"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, local := remote.Path(out); !local {
				return usagef("pull writes files; to copy from one URL to another, use ovc push")
			}
			return a.copyOverlay(cmd.Context(), args[0], cmp.Or(out, "."), opts)
		},
	}
	pathFlag(cmd, &out, "output", "o", "the file, or a folder for it (default: the current folder)")
	transferFlags(cmd, &opts)
	return cmd
}
