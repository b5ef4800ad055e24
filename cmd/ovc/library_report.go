package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/report"
)

type libraryReportFlags struct {
	libraryFlags
	html, csv string
	force     bool
}

func (a *app) libraryReportCommand() *cobra.Command {
	var flags libraryReportFlags
	cmd := &cobra.Command{
		Use:   "report [FILE|FOLDER...]",
		Short: "Show what images share, and which to keep as bases",
		Long: `Show what the library's images share, and which to keep as bases. Given files or
folders, it reports on those alone, and needs no library.

The report goes to standard output as text, unless --html or --csv is "-".`,
		Example: "  ovc library report --html library.html\n  ovc library report a.img b.img --csv -",
		RunE: func(cmd *cobra.Command, paths []string) error {
			switch {
			case len(paths) > 0 && flags.dir != "":
				return usagef("give either files or --library")
			case slices.Contains(paths, ""):
				return usagef("a path is empty")
			}
			if err := a.checkReportPaths(flags.html, "--csv", flags.csv); err != nil {
				return err
			}
			title, survey, err := a.survey(cmd.Context(), paths, flags.libraryFlags)
			if err != nil {
				return err
			}
			return a.writeLibraryReport(report.OfLibrary(title, survey), survey.Files, flags)
		},
	}
	libraryFlag(cmd, &flags.dir, "the library's folder")
	pathFlag(cmd, &flags.html, "html", "", "write a self-contained page here, or - for standard output")
	pathFlag(cmd, &flags.csv, "csv", "", "write a row for each image here, or - for standard output")
	cmd.Flags().BoolVarP(&flags.force, "force", "f", false, "replace existing outputs")
	flags.addReading(cmd)
	return cmd
}

// survey looks at the given paths, through a temporary library, or else at the user's library.
func (a *app) survey(ctx context.Context, paths []string, flags libraryFlags) (title string, _ *corpus.Survey, err error) {
	if len(paths) == 0 {
		library := a.library(flags)
		if library == nil {
			return "", nil, usagef("nothing to report on; give files or --library DIR, or set $%s", libraryVariable)
		}
		dir, absErr := filepath.Abs(library.Dir)
		survey, err := library.Survey(ctx)
		return filepath.Base(dir), survey, errors.Join(absErr, err)
	}
	if flags.dir, err = os.MkdirTemp("", "ovc-library"); err != nil {
		return "", nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(flags.dir)) }()
	library := a.library(flags)
	if _, err := library.Add(ctx, namedApart(paths, flags.images)...); err != nil {
		return "", nil, err
	}
	survey, err := library.Survey(ctx)
	return "Images", survey, err
}

// namedApart names images by the paths as they were typed, where file names might clash.
func namedApart(paths []string, opts image.Options) (sources []corpus.Source) {
	fileNames, clash := map[string]bool{}, false
	for _, path := range paths {
		info, err := os.Stat(path)
		clash = clash || fileNames[filepath.Base(path)] || err == nil && info.IsDir() && len(paths) > 1
		fileNames[filepath.Base(path)] = true
	}
	for _, path := range paths {
		source := corpus.Source{Path: path, Options: opts}
		if clash {
			source.Name = filepath.Clean(path)
		}
		sources = append(sources, source)
	}
	return sources
}

func (a *app) writeLibraryReport(result *report.Library, inputs []string, flags libraryReportFlags) error {
	policy := atomicfile.Policy{Force: flags.force}
	policy.Protect(inputs...)
	html, csv := reportForm{path: flags.html, write: result.WriteHTML}, reportForm{path: flags.csv, write: result.WriteCSV}
	if printed, err := a.writeForms(policy, html, csv); printed || err != nil {
		return err
	}
	return show(a, result, func(w io.Writer, result *report.Library) { _ = result.WriteText(w) }) // show reports a failed write.
}
