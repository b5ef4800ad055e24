package main

import (
	"github.com/spf13/cobra"

	"ovc.example/ovc/compile"
)

func (a *app) flattenCommand() *cobra.Command {
	var opts compile.FlattenOptions
	var out string
	cmd := &cobra.Command{
		Use:   "flatten OVERLAY -o OUT.ovc",
		Short: "Fold a snapshot and its ancestors into one overlay",
		Long: `Write one overlay, with no parent, that makes the same images as OVERLAY does. Its
base is that of the oldest ancestor.`,
		Example: `  ovc flatten friday.ovc --base base.img -o week.ovc`,
		Args:    arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Progress = a.progress()
			return a.writeOverlay(cmd.Context(), outputOf(args[0], out, opts.Options), func(path string) (*compile.Summary, error) {
				return compile.Flatten(cmd.Context(), args[0], path, opts)
			})
		},
	}
	runtimeFlags(cmd, &opts.Options)
	overlayOutputFlags(cmd, &out, &opts.Force, "the new overlay")
	profileFlag(cmd, &opts.Profiles)
	bestFlag(cmd, &opts.Best)
	noNotesFlag(cmd, &opts.NoNotes)
	return cmd
}
