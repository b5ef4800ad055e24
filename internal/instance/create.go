package instance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
)

// Create makes an instance with no writes in dir, which must be empty or missing.
func Create(dir string, overlay format.Digest, location string) error {
	in := &Instance{owner: header{overlay: overlay, location: location}}
	return in.CopyTo(context.Background(), dir)
}

// CopyTo makes an instance like a still one in dir, which must be empty or missing.
// Its journal appears last, so a copy that was cut off is never taken for an instance.
func (in *Instance) CopyTo(ctx context.Context, dir string) (err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		defer func() {
			if err != nil {
				_ = os.Remove(dir)
			}
		}()
		err = errors.Join(os.MkdirAll(dir, 0o700), syncFolder(os.Open(dir+"/..")))
	}
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if entry.Name() != "lost+found" {
			return fmt.Errorf("%s is not empty (it holds %q); name an empty or new folder", dir, entry.Name())
		}
	}
	var names []string
	for _, l := range in.Layers {
		names = append(names, l.fileName())
	}
	outputs, err := atomicfile.Folder(dir, append(names, lockName, journalName), atomicfile.Policy{})
	if err != nil {
		return err
	}
	defer outputs.Discard()
	if err := in.fill(ctx, outputs.Files); err != nil {
		return fmt.Errorf("making the instance %s: %w", dir, atomicfile.Cause(err))
	}
	return outputs.Publish()
}

// fill writes the layers' files, and the journal, which is the last.
func (in *Instance) fill(ctx context.Context, files []*atomicfile.File) error {
	for _, file := range files {
		_ = file.Chmod(0o600) // Not every filesystem has modes.
	}
	records := in.records()
	for _, r := range records {
		for off := r.Start; off < r.End && !r.Zero; off += 64 * copyStep {
			length := min(64*copyStep, r.End-off)
			_, err := io.CopyN(io.NewOffsetWriter(files[r.image], off), io.NewSectionReader(in.Layers[r.image].data, off, length), length)
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
		}
	}
	journal, h := files[len(files)-1], in.owner
	h.durable = int64(len(records))
	if _, err := journal.Write(h.marshal()); err != nil {
		return err
	}
	return writeRecords(journal, records)
}
