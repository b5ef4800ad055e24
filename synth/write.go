package synth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/blockdev"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/remote"
)

const (
	formatRaw   = "raw"
	formatQcow2 = "qcow2"
)

// WriteOptions are Options and what only Write needs.
type WriteOptions struct {
	Options
	// Format is that of the disks: "qcow2", or else "raw" or empty. Other images stay as they are.
	Format string
	// Backing makes Base the backing file of each qcow2, which then stores only
	// the clusters that differ from it. Base must be a raw or qcow2 file.
	Backing bool
	// Image, if not empty, is the name of the only image to write.
	Image string
}

// Write reads an overlay once, from start to end, and writes its images as
// sparse files. For one image, out is the file, unless it is a folder or
// ends in a slash; otherwise it is a folder, which is created if need be.
//
// The files get their names only when they have their recorded digests and are
// on disk. After an error there are none.
//
// On Linux and with Force, out may be a block device for one raw image. Overlay
// and base are checked whole before its first byte changes, and a later error
// says that it is partly written.
//
// A qcow2, a device or a chosen Image takes temporary space for the stored
// bytes: beside the output, or for a device in os.TempDir.
func Write(ctx context.Context, overlay io.Reader, out string, opts WriteOptions) (*Result, error) {
	switch {
	case opts.Format != "" && opts.Format != formatRaw && opts.Format != formatQcow2:
		return nil, fmt.Errorf("unknown output format %q; use raw or qcow2", opts.Format)
	case opts.Backing && opts.Format != formatQcow2:
		return nil, errors.New("only a qcow2 has a backing file; pass --output-format qcow2")
	}
	index, err := format.Read(overlay, opts.Digest)
	if err != nil {
		return nil, err
	}
	s := &synthesis{
		opts: opts, overlay: overlay, index: index, result: resultOf(index), below: chain.New(ctx, chain.Options(opts.Options)),
		threads: pipeline.Threads(opts.Threads), progress: opts.Progress,
	}
	defer s.below.Close()
	if err := s.choose(); err != nil {
		return nil, err
	}
	if err := s.openInputs(); err != nil {
		return nil, err
	}
	switch {
	case blockdev.Is(out):
		err = s.writeDevice(ctx, out)
	case opts.Format == formatQcow2 || len(s.chosen) < len(index.Images):
		err = s.writeStaged(ctx, out)
	default:
		err = s.writeDirect(ctx, out)
	}
	if err != nil {
		return nil, err
	}
	return s.result, nil
}

// synthesis is one call of Write.
type synthesis struct {
	opts     WriteOptions
	overlay  io.Reader // after its index
	index    *format.Index
	below    *chain.Chain
	policy   atomicfile.Policy
	threads  int
	progress progress.Func

	chosen []format.Image // the images to write
	result *Result        // has those alone
}

func (s *synthesis) choose() error {
	s.chosen = s.index.Images
	if s.opts.Image == "" {
		return nil
	}
	i := slices.IndexFunc(s.chosen, func(img format.Image) bool { return img.Name == s.opts.Image })
	if i < 0 {
		return fmt.Errorf("the overlay has no image named %q; give --image one of %s", s.opts.Image, s.imageNames())
	}
	s.chosen, s.result.Images = s.chosen[i:i+1], s.result.Images[i:i+1]
	return nil
}

func (s *synthesis) imageNames() string {
	var names []string
	for _, img := range s.index.Images {
		names = append(names, img.Name)
	}
	return strings.Join(names, ", ")
}

func (s *synthesis) openInputs() error {
	if err := s.below.Under(s.index); err != nil {
		return err
	}
	if err := s.below.OpenBases(); err != nil {
		return err
	}
	s.policy = atomicfile.Policy{Force: s.opts.Force}
	s.policy.Protect(s.below.Paths()...)
	s.policy.ProtectOpen(s.overlay)
	if path, local := remote.Path(s.opts.Location); local {
		s.policy.Protect(path)
	}
	return nil
}

// createOutputs starts a file for each chosen image and sets its Path.
func (s *synthesis) createOutputs(out string) (*atomicfile.Outputs, error) {
	images, out := s.result.Images, atomicfile.Plain(out)
	info, err := os.Stat(out)
	if folder := err == nil && info.IsDir() || out != "" && os.IsPathSeparator(out[len(out)-1]); !folder && len(images) == 1 {
		images[0].Path = out
		return atomicfile.One(out, s.policy)
	}
	names := fileNames(images)
	for i, name := range names {
		images[i].Path = filepath.Join(out, name)
	}
	return atomicfile.Folder(out, names, s.policy)
}

func errReadBack(path string) error {
	return fmt.Errorf("%s does not read back as it was written; check its disk", path)
}
