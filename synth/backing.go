package synth

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/blockdev"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/qcow2enc"
)

// backing is the base disk at the bottom of the chain, as a file that QEMU can read.
type backing struct {
	path, format string
	digest       format.Digest
}

func (s *synthesis) findBacking(ctx context.Context) (*backing, error) {
	const wayOut = "or leave out --backing"
	path, bases := s.opts.Base, s.below.Bases()
	disk := slices.IndexFunc(bases, func(base format.Identity) bool { return base.Role == format.Disk })
	switch {
	case path != "" && chain.NamesOverlay(path, s.opts.BaseOptions):
		return nil, errors.New("the base is an overlay, which cannot be a backing file; synthesize it and give that file with --base, " + wayOut)
	case disk < 0:
		return nil, errors.New("the overlay has no base disk that could be a backing file; leave out --backing")
	case path == "":
		return nil, errors.New("a base from the library cannot be a backing file; give its file with --base, " + wayOut)
	}
	stored, err := plainFormat(ctx, path, s.opts.BaseOptions)
	if err == nil && stored == "" {
		err = fmt.Errorf("%s is not a plain raw or qcow2 file, so it cannot be a backing file; convert it to one, %s", path, wayOut)
	}
	return &backing{path: path, format: stored, digest: bases[disk].Digest}, err
}

// plainFormat returns "raw" or "qcow2" for an image that is stored as such, and
// nothing for one in another container or inside a compressed file.
func plainFormat(ctx context.Context, path string, opts image.Options) (string, error) {
	file, err := image.Open(ctx, path, opts)
	if err != nil {
		return "", err
	}
	defer file.Close()
	if file.Format() != formatRaw && file.Format() != formatQcow2 {
		return "", nil
	}
	return file.Format(), nil
}

// nameIn sets the Backing of each qcow2 among outputs. It does nothing if b is nil.
func (b *backing) nameIn(outputs []Output) error {
	for i, output := range outputs {
		if b == nil || output.Format != formatQcow2 {
			continue
		}
		name, err := backingName(b.path, output.Path)
		if err != nil {
			return err
		}
		if len(name) > qcow2enc.MaxBackingName || strings.ContainsFunc(name, unicode.IsControl) {
			return fmt.Errorf("the path %q is too long or odd for a qcow2's backing file; move the base, or leave out --backing", name)
		}
		outputs[i].Backing = name
	}
	return nil
}

// backingName returns the name by which a qcow2 at output finds base. It is
// relative, so that the two can move together, wherever that has one meaning.
func backingName(base, output string) (string, error) {
	// The base keeps its own name, link or not, since its backing file is found from there.
	folder, name := filepath.Split(base)
	folder, err := realPath(folder)
	if err != nil {
		return "", err
	}
	base = filepath.Join(folder, name)
	if _, err := os.Readlink(output); err == nil || blockdev.Is(base) {
		return base, nil // A link and its target are in two folders, and a device does not move.
	}
	from, err := realPath(filepath.Dir(output))
	if err != nil {
		return "", err
	}
	relative, err := filepath.Rel(from, base)
	if err != nil {
		return base, nil // It is on another volume.
	}
	relative = filepath.ToSlash(relative)
	if first, _, _ := strings.Cut(relative, "/"); strings.Contains(first, ":") {
		relative = "./" + relative // QEMU would see a protocol.
	}
	return relative, nil
}

// realPath returns the absolute path of a folder, with no link in it. The folder itself need not exist yet.
func realPath(folder string) (string, error) {
	if !filepath.IsAbs(folder) {
		cwd, err := os.Getwd()
		if err != nil {
			return "", err
		}
		folder = cwd + string(filepath.Separator) + folder // Join would cancel ".." against a link.
	}
	resolved, err := filepath.EvalSymlinks(folder)
	if errors.Is(err, fs.ErrNotExist) {
		parent, name := filepath.Split(folder)
		resolved, err = filepath.EvalSymlinks(parent)
		resolved = filepath.Join(resolved, name)
	}
	return resolved, err
}
