package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/display"
)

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
		table.Row(img.Name, string(img.State), display.Bytes(img.Size), display.Bytes(img.NonZero), shortDigest(img.Digest), img.Path)
	}
	table.Print(w)
}
