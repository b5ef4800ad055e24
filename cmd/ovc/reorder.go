package main

import (
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/compile"
)

func (a *app) reorderCommand() *cobra.Command {
	var opts compile.ReorderOptions
	var out string
	cmd := &cobra.Command{
		Use:   "reorder OVERLAY --profile TRACE -o OUT.ovc",
		Short: "Write an overlay again with what a guest needs first put first",
		Long: `Write an overlay again with what the traces touch put first, as compile --profile
does. It needs the base and not the launch VM, and the images stay the same.`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Location, opts.Progress = args[0], a.progress()
			return a.writeOverlay(cmd.Context(), outputOf(args[0], out, opts.Options), func(path string) (summary *compile.Summary, err error) {
				err = a.readOverlay(cmd.Context(), args[0], func(overlay io.Reader) (err error) {
					summary, err = compile.Reorder(cmd.Context(), overlay, path, opts)
					return err
				})
				return summary, err
			})
		},
	}
	runtimeFlags(cmd, &opts.Options)
	profileFlag(cmd, &opts.Profiles)
	overlayOutputFlags(cmd, &out, &opts.Force, "the new overlay")
	_ = cmd.MarkFlagRequired("profile")
	return cmd
}
