package blockdev

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxDepth bounds how many layers of storage are followed.
const maxDepth = 16

// medium is a block device, or with an inode a file on one.
type medium struct{ device, inode uint64 }

// span is a range of a medium.
type span struct {
	medium
	start, end int64
	// somewhere says that only some unknown part of the range is meant, which its owner
	// hands out once: as a filesystem does to files, and LVM to volumes.
	somewhere bool
}

// footprint is what a file or a device takes up, on itself and on each layer below.
type footprint []span

func footprintOf(info fs.FileInfo) (f footprint) {
	if m, ok := mediumOf(info); ok {
		f.add(span{medium: m, end: math.MaxInt64}, 0)
	}
	return f
}

func mediumOf(info fs.FileInfo) (medium, bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	switch {
	case !ok:
		return medium{}, false
	case info.Mode().Type() == fs.ModeDevice:
		return medium{device: uint64(stat.Rdev)}, true
	}
	return medium{device: uint64(stat.Dev), inode: stat.Ino}, true
}

func (f *footprint) add(s span, depth int) {
	if *f = append(*f, s); depth == maxDepth {
		return
	}
	for _, lower := range s.below() {
		f.add(lower, depth+1)
	}
}

// below returns where the span lies on the next layer down.
func (s span) below() (spans []span) {
	if s.inode != 0 {
		return []span{{medium: medium{device: s.device}, end: math.MaxInt64, somewhere: true}}
	}
	dir := s.sysfs()
	// A partition and a loop device are each a window on something else.
	window := func(lower medium, offset int64) []span {
		size := dir.number("size") * 512
		return []span{{lower, offset + min(s.start, size), offset + min(s.end, size), s.somewhere}}
	}
	if disk, ok := dir.device("../dev"); ok && dir.text("partition") != "" {
		return window(disk, dir.number("start")*512)
	}
	if file, ok := dir.loopFile(); ok {
		return window(file, dir.number("loop/offset"))
	}
	parts, _ := os.ReadDir(string(dir) + "/slaves")
	for _, part := range parts {
		if lower, ok := dir.device("slaves/" + part.Name() + "/dev"); ok {
			spans = append(spans, span{medium: lower, end: math.MaxInt64, somewhere: true})
		}
	}
	return spans
}

func (f footprint) overlaps(other footprint) bool {
	return slices.ContainsFunc(f, func(a span) bool {
		return slices.ContainsFunc(other, func(b span) bool {
			return a.medium == b.medium && a.start < b.end && b.start < a.end && (!a.somewhere || !b.somewhere)
		})
	})
}

// underLoopDevice reports whether a loop device reads from f's own device or one of its relatives, which it does without a claim.
func (f footprint) underLoopDevice() bool {
	if len(f) == 0 {
		return false
	}
	media := []medium{f[0].medium}
	for _, path := range f.relatives() {
		if relative, ok := mediumAt(path); ok {
			media = append(media, relative)
		}
	}
	loops, _ := filepath.Glob("/sys/block/loop*")
	return slices.ContainsFunc(loops, func(dir string) bool {
		file, ok := sysfs(dir).loopFile()
		return ok && slices.Contains(media, file)
	})
}

// relatives returns the paths of a disk's partitions, or of a partition's disk.
func (f footprint) relatives() (paths []string) {
	if len(f) == 0 {
		return nil
	}
	dir, err := filepath.EvalSymlinks(string(f[0].sysfs()))
	if err != nil {
		return nil
	}
	if sysfs(dir).text("partition") != "" {
		return []string{"/dev/" + filepath.Base(filepath.Dir(dir))}
	}
	partitions, _ := filepath.Glob(dir + "/*/partition")
	for _, partition := range partitions {
		paths = append(paths, "/dev/"+filepath.Base(filepath.Dir(partition)))
	}
	return paths
}

func (m medium) sysfs() sysfs {
	return sysfs(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(m.device), unix.Minor(m.device)))
}

// sysfs is the folder in which the kernel describes a block device. What it lacks reads as empty.
type sysfs string

func (dir sysfs) text(name string) string {
	data, _ := os.ReadFile(string(dir) + "/" + name) // Join would cancel ".." against the link that dir is.
	return strings.TrimSuffix(string(data), "\n")
}

func (dir sysfs) number(name string) int64 {
	n, _ := strconv.ParseInt(dir.text(name), 10, 64)
	return n
}

func (dir sysfs) device(name string) (medium, bool) {
	var major, minor uint32
	_, err := fmt.Sscanf(dir.text(name), "%d:%d", &major, &minor)
	return medium{device: unix.Mkdev(major, minor)}, err == nil
}

func (dir sysfs) loopFile() (medium, bool) { return mediumAt(dir.text("loop/backing_file")) }

func mediumAt(path string) (medium, bool) {
	info, err := os.Stat(path)
	if err != nil {
		return medium{}, false
	}
	return mediumOf(info)
}
