package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/transfer"
)

func (a *app) pushCommand() *cobra.Command {
	opts := transfer.Options{Publish: true}
	cmd := &cobra.Command{
		Use:   "push OVERLAY URL",
		Short: "Publish an overlay in a bucket, a registry or a folder",
		Long: `Publish an overlay, after those of its ancestors that are not there yet. Every byte
is checked on the way, and nothing is seen until it is whole. A URL that ends with a
slash takes the overlay's name.

A name that holds other content is refused. With --force, the overlay that had it is
kept under its digest, where its children find it.`,
		Example: `  ovc push app.ovc s3://fleet/apps/
  ovc push app.ovc oci://registry.example.com/vms/app:v1`,
		Args: arguments("OVERLAY", "URL"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.copyOverlay(cmd.Context(), args[0], args[1], opts)
		},
	}
	transferFlags(cmd, &opts)
	return cmd
}

func transferFlags(cmd *cobra.Command, opts *transfer.Options) {
	digestFlag(cmd, &opts.Digest)
	parentFlag(cmd, &opts.Parents)
	cmd.Flags().BoolVar(&opts.NoParents, "no-parents", false, "copy the overlay without its ancestors")
	cmd.Flags().BoolVarP(&opts.Force, "force", "f", false, "replace other content, and keep an overlay under its digest")
	cmd.MarkFlagsMutuallyExclusive("parent", "no-parents")
}

func (a *app) copyOverlay(ctx context.Context, from, to string, opts transfer.Options) error {
	if from == "-" || to == "-" {
		return usagef("an overlay is copied between files and URLs, and not through a pipe")
	}
	opts.Progress = a.progress()
	result, err := transfer.Copy(ctx, from, to, opts)
	if err != nil {
		return err
	}
	return show(a, result, func(w io.Writer, result *transfer.Result) {
		for _, ancestor := range result.Ancestors {
			printPlaced(w, "the ancestor ", ancestor)
		}
		printPlaced(w, "", result.Placed)
		fmt.Fprintln(w, "Digest:", result.Digest)
	})
}

func printPlaced(w io.Writer, what string, placed transfer.Placed) {
	verb, size := "Already there:", display.Bytes(placed.Size)
	if placed.Copied {
		verb = "Wrote"
	}
	if placed.Resumed > 0 {
		size += ", resumed after " + display.Bytes(placed.Resumed)
	}
	fmt.Fprintf(w, "%s %s%s (%s)\n", verb, what, display.Text(placed.Location), size)
	if placed.Kept != "" {
		fmt.Fprintln(w, "Kept what it replaced as", display.Text(placed.Kept))
	}
}
