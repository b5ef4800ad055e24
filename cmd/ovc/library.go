package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/display"
)

const libraryVariable = "OVC_LIBRARY"

// libraryFlags are what the library's commands have in common.
type libraryFlags struct {
	dir     string
	noWait  bool
	threads int
	images  image.Options
}

func libraryFlag(cmd *cobra.Command, dir *string, usage string) {
	pathFlag(cmd, dir, "library", "", usage+" (default: $"+libraryVariable+")")
	_ = cmd.MarkFlagDirname("library")
}

// library returns the library that the flags or the environment name, or nil.
func (a *app) library(flags libraryFlags) *corpus.Library {
	dir := cmp.Or(flags.dir, os.Getenv(libraryVariable))
	if dir == "" {
		return nil
	}
	return &corpus.Library{Dir: dir, NoWait: flags.noWait, Threads: flags.threads, Progress: a.progress(), Warn: func(message string) {
		a.clearProgress()
		fmt.Fprintln(a.stderr, "ovc:", display.Text(message))
	}}
}

func (a *app) libraryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "library",
		Short: "Index many images: see what they share, find bases, serve each block from one place",
		Long: `A library is a folder that indexes the blocks of disk and memory images. The images
stay where they are. With --library or $OVC_LIBRARY, compile picks its base from
the library, and synth, verify, serve and mount find theirs in it.`,
		Example: `  export OVC_LIBRARY=~/vms/library
  ovc library add ~/vms
  ovc library report --html library.html
  ovc library report a.img b.img c.qcow2`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.libraryAddCommand(), a.libraryRemoveCommand(), a.libraryUpdateCommand(), a.libraryListCommand(),
		a.libraryCheckCommand(), a.libraryReportCommand(), a.libraryServeCommand())
	return cmd
}

// onLibrary makes cmd run on the library that the user has to name.
func (a *app) onLibrary(cmd *cobra.Command, flags *libraryFlags, run func(*corpus.Library, []string) error) *cobra.Command {
	libraryFlag(cmd, &flags.dir, "the library's folder")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		library := a.library(*flags)
		if library == nil {
			return errNoLibrary
		}
		return run(library, args)
	}
	return cmd
}

var errNoLibrary = usagef("no library was named; give --library DIR or set $%s", libraryVariable)

func (f *libraryFlags) addReading(cmd *cobra.Command) {
	formatFlag(cmd, &f.images.Format, "format", "the images")
	outsideBackingFlag(cmd, &f.images.AllowOutsideBacking)
	threadsFlag(cmd, &f.threads)
}
