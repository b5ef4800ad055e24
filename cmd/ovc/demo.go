package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/tour"
)

func (a *app) demoCommand() *cobra.Command {
	var keep string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Make two small disks, compile one against the other and rebuild it",
		Long: `Make a base disk and a launch disk with a real filesystem, compile an overlay,
synthesize the launch disk from it and compare. It needs nothing installed.`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			dir := keep
			if keep == "" {
				if dir, err = os.MkdirTemp("", "ovc-demo-"); err != nil {
					return err
				}
				defer os.RemoveAll(dir)
			} else if err := os.Mkdir(dir, 0o777); err != nil {
				return fmt.Errorf("%w; give --dir a new folder", err)
			}
			result, err := tour.Run(cmd.Context(), dir, a.progress())
			if err != nil {
				return err
			}
			return show(a, result, func(w io.Writer, result *tour.Result) { printDemo(w, result, keep) })
		},
	}
	pathFlag(cmd, &keep, "dir", "", "create this folder and leave the demo's files in it")
	return cmd
}

func printDemo(w io.Writer, result *tour.Result, kept string) {
	fmt.Fprint(w, "Made a base disk, and a launch disk with an application installed and its download deleted.\n\n")
	printSummary(w, result.Summary)
	fmt.Fprintf(w, "\nSynthesized the launch disk and compared it: every byte matches, but for %s of freed blocks that are now zeros.\n", display.Bytes(result.Zeroed))
	if kept == "" {
		fmt.Fprintln(w, `The files are gone again. To keep them, run "ovc demo --dir DIR".`)
	}
}
