// Package memfile finds the pages of a guest's RAM in the files that hypervisors
// and dump tools write. docs/memory-files.md describes them.
package memfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// The formats of memory files.
const (
	Raw     = "raw"
	QEMU    = "qemu"
	Libvirt = "libvirt"
	ELF     = "elf"
	LiME    = "lime"
	// Firecracker is another name for Raw.
	Firecracker = "firecracker"
	// FirecrackerDiff is raw too, but a hole in it stands for the base's page.
	FirecrackerDiff = "firecracker-diff"
)

// Formats lists the formats that can be stated.
func Formats() []string {
	return []string{Raw, QEMU, Libvirt, ELF, LiME, Firecracker, FirecrackerDiff}
}

// Plain reports whether a stated format means the file's very bytes, whatever they look like.
func Plain(format string) bool {
	return format == Raw || format == Firecracker || format == FirecrackerDiff
}

const pageSize = 4096

// Limits, past which a file's pages are not looked for.
const (
	maxRAM    = 1 << 40
	maxRuns   = 1 << 21
	maxBlocks = 4096
)

// Layout says where a container has the pages of a guest's RAM.
type Layout struct {
	Format string
	// Size is that of the RAM, laid out as in a raw RAM file.
	Size int64
	// Missing says why the RAM is not all there, or is "".
	Missing string
	// WayOut is set if no guest can be resumed from the file alone, and says what to do.
	WayOut string

	// unsure says why RAM that is all there still proves nothing about the guest, or is "".
	unsure   string
	fileSize int64
	runs     []run // in the file's order
}

// standing is what a run's pages are to the guest.
type standing uint8

const (
	current    standing = iota // the RAM's
	superseded                 // overwritten later, or never loaded
	foreign                    // of a ROM, a device or another block
)

// run is records of one kind that follow each other, in the file and in the RAM.
type run struct {
	at, ram  int64
	count    int64
	standing standing
	header   uint8 // bytes before each page
	// A filled run has the one byte of each page in place of the page.
	filled bool
	fill   byte
}

func (r run) stride() int64 {
	if r.filled {
		return int64(r.header) + 1
	}
	return int64(r.header) + pageSize
}

func (r run) end() int64 { return r.at + r.count*r.stride() }

// skip returns r without its first pages.
func (r run) skip(pages int64) run {
	r.at, r.ram, r.count = r.at+pages*r.stride(), r.ram+pages*pageSize, r.count-pages
	return r
}

// add appends a run, or lengthens the last one.
func (l *Layout) add(next run) error {
	if n := len(l.runs); n > 0 {
		last := &l.runs[n-1]
		following := last.skip(last.count)
		if following.count = next.count; following == next {
			last.count += next.count
			return nil
		}
	}
	if len(l.runs) == maxRuns {
		l.runs = nil
		return errScattered
	}
	if len(l.runs) == cap(l.runs) {
		l.runs = slices.Grow(l.runs, min(len(l.runs), maxRuns-len(l.runs))) // append grows by too little at this size.
	}
	l.runs = append(l.runs, next)
	return nil
}

// obstacle is an error that leaves the rest of a file to be carried as it is.
type obstacle string

func (o obstacle) Error() string { return string(o) }

func obstaclef(format string, args ...any) error { return obstacle(fmt.Sprintf(format, args...)) }

const errCutShort = obstacle("it is cut short")

var (
	errScattered = obstaclef("its pages lie in more than %d runs", maxRuns)
	errTooLarge  = obstaclef("it claims more than %d GiB of RAM", maxRAM>>30)
)

var waysOut = map[obstacle]string{
	errCutShort:   "copy or save it again",
	errUnfinished: "save the guest again",
	errNoRAM:      "give it with --attach, and the RAM file with --memory",
}

// ErrRefused marks a container that is known and cannot be read.
var ErrRefused = errors.New("ovc does not read that")

// Source is a file's content.
type Source interface {
	io.ReaderAt
	Size() int64
}

const kdump = "kdump"

// Detect returns the container that the start of a file shows, or "". It may be one that Read refuses.
func Detect(file Source) (string, error) {
	start := make([]byte, min(file.Size(), 18))
	if n, err := file.ReadAt(start, 0); n < len(start) {
		return "", err
	}
	switch head := string(start); {
	case strings.HasPrefix(head, streamMagic):
		return QEMU, nil
	case strings.HasPrefix(head, libvirtMagic):
		return Libvirt, nil
	case strings.HasPrefix(head, limeMagic):
		return LiME, nil
	case isCore(head):
		return ELF, nil
	case strings.HasPrefix(head, "KDUMP   "), strings.HasPrefix(head, "makedumpfile"):
		return kdump, nil
	}
	return "", nil
}

// Read finds the pages in a file. It returns nil for raw RAM. The format is one
// of Formats, or "" to go by the content. A container that can be followed only
// in part is no error: its Layout has Missing set.
func Read(ctx context.Context, file Source, format string) (*Layout, error) {
	if Plain(format) {
		return nil, nil
	}
	found, err := Detect(file)
	switch {
	case err != nil:
		return nil, err
	case format != "" && format != found:
		return nil, fmt.Errorf("it is not in %s format; check the format that was stated for it", format)
	case found == "":
		return nil, nil
	case found == kdump:
		return nil, fmt.Errorf("it is a kdump-compressed dump, and %w; dump the guest again in elf format", ErrRefused)
	}
	l, c := &Layout{Format: found, fileSize: file.Size()}, &cursor{ctx: ctx, file: file}
	err = map[string]func(*cursor) error{QEMU: l.readStream, Libvirt: l.readSave, ELF: l.readCore, LiME: l.readLiME}[found](c)
	if why, ok := errors.AsType[obstacle](err); ok {
		l.Missing, l.WayOut, err = string(why), waysOut[why], nil
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Doubt says why nothing may be concluded from the RAM, or is "".
func (l *Layout) Doubt() string { return cmp.Or(l.Missing, l.unsure) }
