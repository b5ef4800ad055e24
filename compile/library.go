package compile

import (
	"context"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/semantic"
)

// addClosestDisk gives the launch disk a base from the library, if there is one that helps.
func (in *inputs) addClosestDisk(ctx context.Context, opts Options) (err error) {
	if in.baseChoice = "none"; opts.Library == nil {
		return nil
	}
	launch := corpus.Launch{File: in.files[0], Others: append([]string{opts.Memory}, opts.Attachments...)}
	if !opts.Exact {
		// This only ranks bases, so the disk's own word on what is free will do.
		disk, err := semantic.Inspect(ctx, in.files[0], semantic.Options{})
		if err != nil {
			return err
		}
		launch.Free = disk.Free
	}
	if in.basePath, err = in.addClosest(ctx, opts.Library, launch); in.basePath != "" {
		in.baseChoice = "library"
	}
	return err
}

// addClosest gives the last launch image its closest image as a base, and
// returns that image's path, or "" if there is none.
func (in *inputs) addClosest(ctx context.Context, library *corpus.Library, launch corpus.Launch) (string, error) {
	base, err := library.Closest(ctx, launch)
	if base == nil || err != nil {
		return "", err
	}
	return base.Path, in.addBase(ctx, base.Path, base.Options)
}
