package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/synth/nbd"
)

// libraryReadyEvent is the line that --json prints.
type libraryReadyEvent struct {
	Event  string   `json:"event"`
	At     string   `json:"at"`
	Images []string `json:"images"`
}

func (a *app) libraryServeCommand() *cobra.Command {
	var flags libraryFlags
	var listen listenFlags
	cmd := &cobra.Command{
		Use:   "serve (--socket PATH | --listen ADDR)",
		Short: "Serve every image over NBD, each distinct block from one place",
		Long: `Serve each image as a read-only NBD export of its name. A block that several images
hold is read from one of them, so the page cache keeps one copy.

It prints "Ready:" and an NBD URI once clients can connect, and runs until it gets
a signal. It serves the library as it was at the start.`,
		Example: `  ovc library serve --socket /run/library.sock
  qemu-img create -f qcow2 -F raw -b 'nbd+unix:///web.img?socket=/run/library.sock' vm1.qcow2`,
		Args: arguments(),
	}
	listen.addListening(cmd)
	return a.onLibrary(cmd, &flags, func(library *corpus.Library, _ []string) error {
		opts := nbd.Options{ReadOnly: true, AllowInsecure: listen.allowInsecure, OnError: a.errorLog()}
		listener, err := listen.listener(&opts)
		if err != nil {
			return err
		}
		defer listener.Close()
		view, err := library.View(cmd.Context())
		if err != nil {
			return err
		}
		defer view.Close()
		if len(view.Images) == 0 {
			return fmt.Errorf("the library in %s has no image that can be served", library.Dir)
		}
		event := libraryReadyEvent{Event: "ready", At: listen.uri(listener)}
		var exports []nbd.Export
		for _, img := range view.Images {
			exports, event.Images = append(exports, nbd.Export{Name: img.Name, Image: img.Content}), append(event.Images, img.Name)
		}
		a.clearProgress()
		if err := announce(a, event, "Ready: "+display.Text(event.At)); err != nil {
			return err
		}
		return nbd.Serve(cmd.Context(), listener, exports, opts)
	})
}
