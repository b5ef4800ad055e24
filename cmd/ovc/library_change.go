package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/display"
)

func (f *libraryFlags) addChanging(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.noWait, "no-wait", false, "fail if another process is changing the library")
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
		case (flags.images.Format != "" || flags.images.AllowOutsideBacking) && len(names) == 0:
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
