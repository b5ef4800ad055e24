package image

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/internal/memfile"
)

// MemoryFormats lists the formats of memory files, which docs/memory-files.md describes.
func MemoryFormats() []string { return memfile.Formats() }

// MemoryOptions change how a memory file is opened. The zero value suits untrusted input.
type MemoryOptions struct {
	// Format is one of MemoryFormats. When empty, the content decides. "raw" and
	// Firecracker's formats mean the file's very bytes, and are never refused.
	Format string
	// Progress, if not nil, is told how many of a compressed file's bytes have been read.
	Progress func(stage string, done, total int64)
}

// OpenMemoryFile opens all the bytes of a memory file, unpacked if it is compressed.
// A guest can write any of them, so they are never followed as a disk's container:
// a file that begins as one is refused, and its end is not looked at. The context
// bounds the opening alone.
func OpenMemoryFile(ctx context.Context, path string, opts MemoryOptions) (*File, error) {
	if opts.Format != "" && !slices.Contains(MemoryFormats(), opts.Format) {
		return nil, fmt.Errorf("%s: unknown memory format %q; use one of %s", path, opts.Format, strings.Join(MemoryFormats(), ", "))
	}
	file, err := openRaw(path)
	if err != nil {
		return nil, err
	}
	if file.memory = true; !memfile.Plain(opts.Format) {
		if err = file.unpack(ctx, opts.Progress); err == nil {
			err = refuseAsMemory(file, opts.Format)
		}
	}
	if err != nil {
		return nil, errors.Join(err, file.file.Close())
	}
	return &File{content: file, format: fullFormat(file, formatRaw), files: []*rawFile{file}}, nil
}

// refuseAsMemory fails for a file whose start shows it to be something else.
func refuseAsMemory(file *rawFile, stated string) error {
	if container, err := memfile.Detect(file); container != "" || err != nil {
		return err
	}
	e, err := endsOf(file)
	if err != nil {
		return err
	}
	if err := refuseCompressed(file, e); err != nil {
		return err
	}
	if stated != "" {
		return fmt.Errorf("%s is not in %s format; check the format that was stated for it", file.path, stated)
	}
	if err := refuseArchive(file, e); err != nil {
		return err
	}
	name := formatNames[e.container()]
	if foreign := e.foreign(); foreign != nil {
		name = foreign.name
	}
	if name == "" {
		return nil
	}
	return fmt.Errorf("%s was given as memory and begins as a disk in %s format does; the disk and the memory may be swapped %s", file.path, name, file.rawHint())
}

// OpenRAM is OpenMemoryFile for the guest's RAM alone, laid out as a raw RAM file
// has it. A file that does not hold all of the RAM is refused.
func OpenRAM(ctx context.Context, path string, opts MemoryOptions) (*File, error) {
	if opts.Format == memfile.FirecrackerDiff {
		return nil, fmt.Errorf("%s is a diff, which is not all of a guest's RAM; merge it into its base with: snapshot-editor edit-memory rebase", path)
	}
	file, err := OpenMemoryFile(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	layout, err := memfile.Read(ctx, file, opts.Format)
	switch {
	case err != nil:
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	case layout == nil:
		return file, nil
	case layout.Missing != "":
		err = fmt.Errorf("%s is in %s format, but does not give all of a guest's RAM: %s; name another file, or state the format raw to take its bytes as they are",
			path, layout.Format, layout.Missing)
		return nil, errors.Join(err, file.Close())
	}
	return &File{content: memfile.RAM(layout, file), format: file.format, files: file.files}, nil
}
