package capture

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/lockfile"
)

const (
	memoryFile = "mem.img"
	stateFile  = "state.bin"
	streamFile = "mem.stream"
)

func diskFile(number int) string {
	if number == 0 {
		return "disk.img"
	}
	return fmt.Sprintf("disk%d.img", number+1)
}

// sink is a new sparse file.
type sink struct {
	file *atomicfile.File
	path string
	size int64
}

func (f *sink) named(err error) error { return atomicfile.WriteError(f.path, err) }

// write is for a range that is still zeros.
func (f *sink) write(data []byte, off int64) error {
	return f.named(chunk.WriteSparse(f.file, data, off))
}

func (f *sink) setSize(size int64) error {
	f.size = size
	return f.named(f.file.Truncate(size))
}

func (f *sink) described() File { return File{Path: f.path, Size: f.size} }

func (s *session) createOutputs(qemu process, nodes []node) (err error) {
	s.stream = &sink{}
	names, sinks := []string{streamFile}, []*sink{s.stream}
	if s.ram != nil {
		names, sinks = []string{stateFile, memoryFile}, append(sinks, &s.ram.copy)
	}
	for i, d := range s.disks {
		names, sinks = append(names, diskFile(i)), append(sinks, &d.sink)
	}
	if err := s.checkFolder(names, qemu, nodes); err != nil {
		return err
	}
	if s.outputs, err = atomicfile.Folder(s.opts.Folder, names, atomicfile.Policy{Force: s.opts.Force, Private: true}); err != nil {
		return err
	}
	for i, f := range sinks {
		f.file, f.path = s.outputs.Files[i], filepath.Join(s.opts.Folder, names[i])
		if err := f.setSize(f.size); err != nil {
			return err
		}
	}
	return nil
}

// checkFolder refuses the running guest's own folder, and one in which files of two captures would mix.
func (s *session) checkFolder(names []string, qemu process, nodes []node) error {
	used := qemu.openFiles()
	for _, n := range nodes {
		if filepath.IsAbs(n.File) {
			used = append(used, n.File)
		}
	}
	for _, name := range slices.Concat(names, []string{memoryFile, stateFile, streamFile, diskFile(len(s.disks))}) {
		path := filepath.Join(s.opts.Folder, name)
		info, err := os.Stat(path)
		switch {
		case err != nil:
		case slices.ContainsFunc(used, func(other string) bool { return leadsTo(other, info) }) || info.Mode().IsRegular() && lockfile.RangeLocked(path):
			return fmt.Errorf("%s is in use by QEMU and is never overwritten; choose another folder", path)
		case !slices.Contains(names, name):
			return fmt.Errorf("%s would be taken for a part of this capture; remove it or choose another folder", path)
		}
	}
	return nil
}

func leadsTo(path string, file os.FileInfo) bool {
	info, err := os.Stat(path)
	return err == nil && os.SameFile(info, file)
}

// describe completes the result.
func (s *session) describe() {
	r := &s.result
	for _, d := range s.disks {
		r.Disks = append(r.Disks, File{Path: d.path, Size: d.size, Device: d.device})
	}
	r.Memory = s.stream.described()
	if s.ram != nil {
		r.Memory, r.State = s.ram.copy.described(), new(s.stream.described())
	}
	if len(r.Disks) == 0 {
		s.note("the guest has no disk, and ovc compile needs one")
		return
	}
	first := r.Disks[0].Path
	if strings.HasPrefix(first, "-") {
		first = "./" + first
	}
	// A guest can write anything to its first sector or page, even the header of a container.
	r.Compile = []string{"ovc", "compile", first, "--format", "raw", "--memory", r.Memory.Path}
	if r.State != nil {
		r.Compile = append(r.Compile, "--memory-format", "raw", "--attach", r.State.Path)
	}
	for _, d := range r.Disks[1:] {
		r.Compile = append(r.Compile, "--attach", d.Path)
	}
}
