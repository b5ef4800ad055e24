package main

import (
	"context"
	"net"
	"slices"

	"github.com/spf13/cobra"

	"ovc.example/ovc/synth"
	"ovc.example/ovc/synth/nbd"
)

type serveFlags struct {
	deviceFlags
	listenFlags
}

func (a *app) serveCommand() *cobra.Command {
	var flags serveFlags
	cmd := &cobra.Command{
		Use:   "serve OVERLAY (--socket PATH | --listen ADDR)",
		Short: "Serve a VM's images over NBD, while the overlay arrives",
		Long: `Serve each of an overlay's images as an NBD export of its name. The default export
is the first disk. OVERLAY is a path, a URL, or the folder of an instance.

It prints "Ready:" and an NBD URI once clients can connect, and runs until it gets
a signal. Neither the overlay nor the base is ever written.`,
		Example: `  ovc serve https://example.com/app.ovc --base base.img --socket app.sock
  ovc serve app.ovc --base base.img --listen 127.0.0.1:10809 --instance vm1`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts := nbd.Options{ReadOnly: flags.ReadOnly, AllowInsecure: flags.allowInsecure}
			listener, err := flags.listener(&opts)
			if err != nil {
				return err
			}
			defer listener.Close()
			return a.runDevice(cmd.Context(), args[0], flags.deviceFlags, serveOn(listener, flags.uri(listener), opts))
		},
	}
	flags.addTo(cmd)
	flags.addListening(cmd)
	return cmd
}

func serveOn(listener net.Listener, uri string, opts nbd.Options) frontEnd {
	return func(ctx context.Context, device *synth.Device, ready func(string) error, report func(error)) error {
		var exports []nbd.Export
		images := device.Images()
		for _, img := range images {
			exports = append(exports, nbd.Export{Name: img.Name(), Image: img, Writer: img})
		}
		if disk := slices.IndexFunc(images, func(img *synth.Image) bool { return img.Role() == "disk" }); disk > 0 {
			exports[0], exports[disk] = exports[disk], exports[0]
		}
		if err := ready(uri); err != nil {
			return err
		}
		opts.OnError = report
		return nbd.Serve(ctx, listener, exports, opts)
	}
}
