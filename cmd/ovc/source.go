package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/remote"
)

// readOverlay calls use with the overlay at a path or URL, where "-" is standard
// input, and puts the location on an error about its bytes.
func (a *app) readOverlay(ctx context.Context, location string, use func(io.Reader) error) error {
	var source io.Reader
	name := remote.Redact(location)
	path, local := remote.Path(location)
	var opts fetch.Options
	if a.member != nil {
		opts.Source, local = a.member.Open, false
	}
	switch {
	case location == "-":
		source, name = interruptible(ctx, a.stdin), "standard input"
	case !local:
		fetched, err := fetch.Open(ctx, location, opts)
		if err != nil {
			return err
		}
		defer fetched.Close()
		source = fetched.Reader()
	default:
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		source = interruptible(ctx, file)
	}
	err := use(source)
	if errors.Is(err, overlay.ErrDamaged) && !strings.Contains(err.Error(), name+": ") {
		return fmt.Errorf("%s: %w", name, err)
	}
	return err
}

// interruptible makes a read from a stalled pipe end with ctx.
func interruptible(ctx context.Context, source io.Reader) io.Reader {
	if file, ok := source.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file
		}
	}
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, source)
		writer.CloseWithError(err)
	}()
	return reader
}

// isStream reports whether location is a URL or can be read only once, so that it cannot be an image.
func isStream(location string) bool {
	if path, _ := remote.Path(location); path != location {
		return true
	}
	info, err := os.Stat(location)
	return location == "-" || err == nil && info.Mode()&os.ModeNamedPipe != 0
}
