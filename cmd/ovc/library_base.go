package main

import (
	"errors"

	"github.com/spf13/cobra"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/synth"
)

// findBaseFlag lets a command find an overlay's bases in the library.
func findBaseFlag(cmd *cobra.Command, opts *synth.Options) {
	var flags libraryFlags
	libraryFlag(cmd, &flags.dir, "find a base that is not given in this library")
	cmd.PreRun = func(cmd *cobra.Command, _ []string) {
		flags.threads = opts.Threads
		library := (&app{stderr: cmd.ErrOrStderr(), quiet: true}).library(flags)
		if library == nil {
			return
		}
		opts.FindBase = func(digest string) (synth.FoundBase, error) {
			view, err := library.Find(cmd.Context(), digest)
			switch {
			case errors.Is(err, corpus.ErrStale):
				library.Warn(err.Error())
				return synth.FoundBase{}, nil
			case err != nil:
				return synth.FoundBase{}, err
			case len(view.Images) == 0:
				view.Close()
				return synth.FoundBase{}, nil
			}
			return synth.FoundBase{Content: view.Images[0].Content, Paths: view.Paths(), Close: view.Close}, nil
		}
	}
}
