package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"ovc.example/ovc/overlay"
)

// readOverlay calls use with the overlay at location, where "-" is standard
// input, and puts the location on an error about its bytes.
func (a *app) readOverlay(ctx context.Context, location string, use func(io.Reader) error) error {
	source := a.stdin
	if location == "-" {
		location = "standard input"
	} else {
		file, err := os.Open(location)
		if err != nil {
			return err
		}
		defer file.Close()
		source = file
	}
	err := use(interruptible(ctx, source))
	if errors.Is(err, overlay.ErrDamaged) {
		return fmt.Errorf("%s: %w", location, err)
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

// isStream reports whether location can be read only once, so that it cannot be an image.
func isStream(location string) bool {
	info, err := os.Stat(location)
	return location == "-" || err == nil && info.Mode()&os.ModeNamedPipe != 0
}
