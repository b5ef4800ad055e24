package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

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

func (f *libraryFlags) addChanging(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.noWait, "no-wait", false, "fail if another process is changing the library")
}

func (f *libraryFlags) addReading(cmd *cobra.Command) {
	formatFlag(cmd, &f.images.Format, "format", "the images")
	outsideBackingFlag(cmd, &f.images.AllowOutsideBacking)
	threadsFlag(cmd, &f.threads)
}

// someArguments requires one argument or more.
func someArguments(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || slices.Contains(args, "") {
			return fmt.Errorf("%s is missing", name)
		}
		return nil
	}
}

// showChanged prints the result of a change, a line for each image.
func showChanged(a *app, verb string, images []corpus.Image, err error) error {
	if err != nil {
		return err
	}
	return show(a, images, func(w io.Writer, images []corpus.Image) {
		for _, img := range images {
			fmt.Fprintf(w, "%s %s (%s of data, %s of it in no older image)\n", verb, display.Text(img.Name), display.Bytes(img.NonZero), display.Bytes(img.Owned))
		}
		if len(images) == 0 {
			fmt.Fprintln(w, "Nothing to do.")
		}
	})
}

func (a *app) libraryAddCommand() *cobra.Command {
	var flags libraryFlags
	var name string
	cmd := &cobra.Command{
		Use:   "add FILE|FOLDER...",
		Short: "Add images, or all that are in a folder and below it",
		Long: `Add images, all or none. Each is named by its file's name, or by its path within a
folder that was given. The library is created if need be.`,
		Args: someArguments("FILE"),
	}
	cmd.Flags().StringVar(&name, "name", "", "the image's `name`, or for a folder the start of its images' names")
	flags.addChanging(cmd)
	flags.addReading(cmd)
	return a.onLibrary(cmd, &flags, func(library *corpus.Library, paths []string) error {
		if cmd.Flags().Changed("name") && (name == "" || len(paths) > 1) {
			return usagef("--name takes a name, for one file or folder")
		}
		var sources []corpus.Source
		for _, path := range paths {
			sources = append(sources, corpus.Source{Path: path, Name: name, Options: flags.images})
		}
		added, err := library.Add(cmd.Context(), sources...)
		return showChanged(a, "Added", added, err)
	})
}

func (a *app) libraryRemoveCommand() *cobra.Command {
	var flags libraryFlags
	cmd := &cobra.Command{Use: "rm NAME...", Short: "Forget images; their files are left alone", Args: someArguments("NAME")}
	flags.addChanging(cmd)
	return a.onLibrary(cmd, &flags, func(library *corpus.Library, names []string) error {
		removed, err := library.Remove(cmd.Context(), names...)
		return showChanged(a, "Removed", removed, err)
	})
}

func (a *app) libraryUpdateCommand() *cobra.Command {
	var flags libraryFlags
	var path string
	cmd := &cobra.Command{
		Use:     "update [NAME...]",
		Short:   "Read images again: those named, or all that look changed",
		Example: "  ovc library update\n  ovc library update web.img --path /srv/moved/web.img",
	}
	pathFlag(cmd, &path, "path", "", "where the image is now")
	flags.addChanging(cmd)
	flags.addReading(cmd)
	return a.onLibrary(cmd, &flags, func(library *corpus.Library, names []string) error {
		switch {
		case path != "" && len(names) != 1:
			return usagef("--path is for one image; give its name")
		case flags.images != image.Options{} && len(names) == 0:
			return usagef("--format and --allow-outside-backing need the names of the images that they are for")
		}
		var sources []corpus.Source
		for _, name := range names {
			sources = append(sources, corpus.Source{Name: name, Path: path, Options: flags.images})
		}
		updated, err := library.Update(cmd.Context(), sources...)
		return showChanged(a, "Updated", updated, err)
	})
}

func (a *app) libraryListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ls", Short: "List the images, and whether their files look changed", Args: arguments()}
	return a.onLibrary(cmd, &libraryFlags{}, func(library *corpus.Library, _ []string) error {
		images, err := library.List(cmd.Context())
		if err != nil {
			return err
		}
		return show(a, images, printLibrary)
	})
}

func (a *app) libraryCheckCommand() *cobra.Command {
	var flags libraryFlags
	cmd := &cobra.Command{Use: "check", Short: "Read every image and the index; exit with 3 unless they agree", Args: arguments()}
	threadsFlag(cmd, &flags.threads)
	return a.onLibrary(cmd, &flags, func(library *corpus.Library, _ []string) error {
		images, err := library.Check(cmd.Context())
		if images == nil {
			return err
		}
		return errors.Join(show(a, images, printLibrary), err)
	})
}

func printLibrary(w io.Writer, images []corpus.Image) {
	if len(images) == 0 {
		fmt.Fprintln(w, "The library is empty.")
		return
	}
	table := display.Table{Align: "llrrll"}
	table.Row("Name", "State", "Nominal", "Non-zero", "Digest", "Path")
	for _, img := range images {
		table.Row(img.Name, string(img.State), display.Bytes(img.Size), display.Bytes(img.NonZero), img.Digest[:len("sha256:")+12], img.Path)
	}
	table.Print(w)
}
