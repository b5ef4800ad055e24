package main

import (
	"github.com/spf13/cobra"

	"ovc.example/ovc/compile"
)

func (a *app) commitCommand() *cobra.Command {
	var opts compile.CommitOptions
	var cache cacheFlags
	var out string
	cmd := &cobra.Command{
		Use:   "commit DIR -o OUT.ovc",
		Short: "Save an instance's writes as an overlay",
		Long: `Save what was written to the instance DIR as a snapshot: an overlay whose parent is
the instance's overlay, and which opens as a whole VM. An instance that is being
served is saved as it is at one moment, and goes on. The instance does not change.

To save a running VM with its memory, pause it and give its new device state with
--attach.`,
		Example: `  ovc commit vm1 --base base.img -o monday.ovc
  ovc commit vm1 --base base.img -o s3://fleet/vms/vm1.ovc
  ovc commit vm1 --base base/disk.img --base-memory base/mem.img --attach state.bin -o paused.ovc`,
		Args: arguments("DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			cache.chooseCache(&opts.Options)
			opts.Progress = a.progress()
			return a.writeOverlay(cmd.Context(), outputOf(args[0], out, opts.Options), func(path string) (*compile.Summary, error) {
				return compile.Commit(cmd.Context(), args[0], path, opts)
			})
		},
	}
	runtimeFlags(cmd, &opts.Options)
	cache.addCacheTo(cmd, &opts.Options)
	overlayOutputFlags(cmd, &out, &opts.Force, "the snapshot")
	cmd.Flags().StringArrayVar(&opts.Attachments, "attach", nil, "carry this `file`, in place of the attachment of its name (repeatable)")
	bestFlag(cmd, &opts.Best)
	return cmd
}
