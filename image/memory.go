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

// OpenMemory opens the guest's RAM in a memory file, laid out as a raw RAM file
// has it. The file may be compressed. Options.Format is one of MemoryFormats, or
// empty to go by the content. A file that does not hold all of the RAM is refused.
func OpenMemory(ctx context.Context, path string, opts Options) (*File, error) {
	format := opts.Format
	switch opts.Format = ""; {
	case format != "" && !slices.Contains(MemoryFormats(), format):
		return nil, fmt.Errorf("%s: unknown memory format %q; use one of %s", path, format, strings.Join(MemoryFormats(), ", "))
	case format == memfile.FirecrackerDiff:
		return nil, fmt.Errorf("%s is a diff, which is not all of a guest's RAM; merge it into its base with: snapshot-editor edit-memory rebase", path)
	case memfile.Plain(format):
		opts.Format = formatRaw
	}
	file, err := Open(path, opts)
	if err != nil {
		return nil, err
	}
	layout, err := memfile.Read(ctx, file, format)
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
	return &File{content: memfile.RAM(layout, file), format: layout.Format, files: file.files}, nil
}
