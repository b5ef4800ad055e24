package synth

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/qcow2enc"
)

// planQcow2 marks the outputs that become qcow2, and returns their backing file or nil.
func (s *synthesis) planQcow2(ctx context.Context) (*backing, error) {
	if s.opts.Format != formatQcow2 {
		return nil, nil
	}
	disks := 0
	for i, img := range s.chosen {
		if img.Role != format.Disk {
			continue
		}
		if img.Size > qcow2enc.MaxSize {
			return nil, fmt.Errorf("%s is larger than the 2 PiB that this qcow2 can hold; write it raw", img.Name)
		}
		s.result.Images[i].Format, s.result.Images[i].Padding = formatQcow2, qcow2enc.Padding(img.Size)
		disks++
	}
	if disks == 0 {
		return nil, errors.New("no disk is to be written, and only a disk becomes a qcow2; leave out --output-format")
	}
	if !s.opts.Backing {
		return nil, nil
	}
	return s.findBacking(ctx)
}

func (s *synthesis) writeQcow2(ctx context.Context, file *atomicfile.File, output Output, content image.Image, base *backing, advance func(int64)) error {
	opts := qcow2enc.Options{Threads: s.threads, Advance: advance}
	if base != nil {
		opts.Backing = &qcow2enc.Backing{Content: s.below.Image(base.digest), Name: output.Backing, Format: base.format}
	}
	target := &sparseFile{file: file, path: output.Path}
	size, err := qcow2enc.Write(ctx, target.write, content, opts)
	if err != nil {
		return err
	}
	return target.named(file.Truncate(size))
}

// fileNames returns the names of outputs in a folder. That of a qcow2 says what it is, and is not taken.
func fileNames(outputs []Output) []string {
	names := make([]string, len(outputs))
	for i, output := range outputs {
		names[i] = output.Name
	}
	for i, output := range outputs {
		extension := filepath.Ext(output.Name)
		if output.Format != formatQcow2 || extension == ".qcow2" {
			continue
		}
		name := output.Name + ".qcow2"
		if extension == ".img" || extension == ".raw" {
			name = strings.TrimSuffix(output.Name, extension) + ".qcow2"
		}
		// Some filesystems ignore case.
		for slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) }) {
			name += ".qcow2"
		}
		names[i] = name
	}
	return names
}
