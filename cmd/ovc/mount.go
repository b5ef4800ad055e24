package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"ovc.example/ovc/synth"
	"ovc.example/ovc/synth/fuse"
)

func (a *app) mountCommand() *cobra.Command {
	var flags deviceFlags
	cmd := &cobra.Command{
		Use:   "mount OVERLAY MOUNTPOINT",
		Short: "Show a VM's disk, memory and attachments as files, while the overlay arrives",
		Long: `Show an overlay's images as files that can be read, written and mapped, so that
QEMU can resume from them at once. OVERLAY is a path, a URL, or the folder of an
instance. Linux only.

It prints "Ready:" once the files are there, and runs until it gets a signal or
the folder is unmounted. Neither the overlay nor the base is ever written.`,
		Example: `  ovc mount https://example.com/app.ovc vm --base base/disk.img --base-memory base/mem.img
  ovc mount app.ovc vm --base base/disk.img --base-memory base/mem.img --record app.trace`,
		Args: arguments("OVERLAY", "MOUNTPOINT"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.runDevice(cmd.Context(), args[0], flags, mountAt(args[1], flags))
		},
	}
	flags.addTo(cmd)
	return cmd
}

func mountAt(dir string, flags deviceFlags) frontEnd {
	return func(ctx context.Context, device *synth.Device, ready func(string) error, report func(error)) error {
		var files []fuse.File
		for _, img := range device.Images() {
			// With readahead, each page fault would wait for all the segments of 4 MiB.
			files = append(files, fuse.File{Name: img.Name(), Image: img, Writer: img, NoReadahead: img.Role() == "memory", AtHand: img.AtHand})
		}
		ctx, unmount := context.WithCancel(ctx)
		defer unmount()
		folder, err := fuse.Mount(ctx, dir, files, fuse.Options{ReadOnly: flags.ReadOnly, NoReadahead: flags.Record != "", OnError: report})
		if err != nil {
			return err
		}
		if err = device.MountedAt(dir); err == nil {
			err = ready(dir)
		}
		if err != nil {
			unmount()
		}
		return errors.Join(err, folder.Wait())
	}
}
