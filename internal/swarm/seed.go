package swarm

import (
	"context"
	"io"
	"os"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/remote"
)

// Seed checks all of the overlay at a path or URL, and serves it until Close. One
// at a URL is copied to a scratch file. A digest that is not empty pins it.
func Seed(ctx context.Context, location, digest string, opts Options) (*Member, error) {
	overlay, err := fetch.Open(ctx, location, fetch.Options{Digest: digest})
	if err != nil {
		return nil, err
	}
	defer overlay.Close()
	file, copyTo, err := seedFile(location)
	if err != nil {
		return nil, err
	}
	// The reader checks the head and the segments, and a pipe takes them on to be hashed.
	index := overlay.Index
	checked, sink := io.Pipe()
	defer checked.Close()
	go func() {
		whole := io.TeeReader(overlay.Reader(), io.MultiWriter(sink, copyTo))
		_, err := io.CopyN(io.Discard, whole, index.Notes.Offset)
		if err == nil {
			if _, err = index.ReadTail(whole); err != nil {
				err = overlay.Named(err)
			}
		}
		sink.CloseWithError(err)
	}()
	t, err := describe(checked, index.Digest, index.FileSize())
	if err != nil {
		file.Discard()
		return nil, err
	}
	pieces := newStore(t, file)
	pieces.holdAll()
	return start(pieces, opts, true)
}

// seedFile returns the file to serve from, and where the overlay must be copied to fill it.
func seedFile(location string) (*atomicfile.File, io.Writer, error) {
	if path, local := remote.Path(location); local {
		file, err := os.Open(path)
		return &atomicfile.File{File: file}, io.Discard, err
	}
	file, err := scratchFile()
	return file, file, err
}

func scratchFile() (*atomicfile.File, error) {
	file, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return nil, atomicfile.InTempDir(err)
	}
	return file, nil
}
