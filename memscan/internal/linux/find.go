// Package linux finds a Linux kernel in a RAM image and reads its memory
// manager: the page descriptors, the free lists and the page cache.
package linux

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"ovc.example/ovc/memscan/internal/paging"
	"ovc.example/ovc/memscan/internal/phys"
)

// maxTexts bounds the work that a guest full of look-alike files can cause.
const maxTexts = 256

// errStale marks a finding that no running kernel could give. Any other error
// says only that this package cannot read the kernel, which may well be running.
var errStale = errors.New("its structures do not hold together, as after a reboot or in a capture of a running guest")

func stale(format string, args ...any) error {
	return fmt.Errorf("%w (%w)", errStale, fmt.Errorf(format, args...))
}

// Found is a kernel whose image is in memory.
type Found struct {
	Name   string
	Kernel *Kernel // nil if Err is set
	Err    error

	root uint64
}

// Stale reports whether the kernel is proven not to be the one that runs.
func (f Found) Stale() bool { return errors.Is(f.Err, errStale) }

// Find returns each kernel that a VMCOREINFO text in ram leads to.
func Find(ctx context.Context, ram *phys.RAM) ([]Found, error) {
	texts, err := findTexts(ctx, ram)
	if err != nil {
		return nil, err
	}
	var kernels []Found
	for _, text := range texts {
		found, ok := try(ctx, ram, text)
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if !ok {
			continue
		}
		i := slices.IndexFunc(kernels, func(f Found) bool { return f.root == found.root && f.Name == found.Name })
		switch {
		case i < 0:
			kernels = append(kernels, found)
		case found.Err == nil && (kernels[i].Err == nil || errors.Is(kernels[i].Err, errTwoTexts)):
			kernels[i].Kernel, kernels[i].Err = nil, errTwoTexts
		case found.Err == nil || kernels[i].Stale() && !found.Stale():
			kernels[i] = found
		}
	}
	return kernels, nil
}

var errTwoTexts = errors.New("two different VMCOREINFO texts describe it")

// coreText is a VMCOREINFO text and the file offsets of its copies.
type coreText struct {
	text    string
	offsets []int64
}

// findTexts looks at the start of every page outside the image's holes. It
// cannot stop at the first kernel or skip what that kernel calls used: were it
// a stale one, the running kernel's text could be anywhere.
func findTexts(ctx context.Context, ram *phys.RAM) ([]coreText, error) {
	var texts []coreText
	err := ram.FindPages(ctx, signature, func(page []byte, off int64) error {
		text := textOf(page)
		i := slices.IndexFunc(texts, func(t coreText) bool { return t.text == text })
		if i < 0 {
			if len(texts) == maxTexts {
				return fmt.Errorf("memory holds over %d texts that look like a kernel's VMCOREINFO", maxTexts)
			}
			i, texts = len(texts), append(texts, coreText{text: text})
		}
		texts[i].offsets = append(texts[i].offsets, off)
		return nil
	})
	return texts, err
}

// try reads the kernel that a text describes, under each possible layout of the
// image. It returns false if that kernel is not there.
func try(ctx context.Context, ram *phys.RAM, text coreText) (Found, bool) {
	info := parseCoreInfo(text.text)
	a, ok := archOf(info, ram.Size())
	if !ok {
		return Found{}, false
	}
	found := Found{Name: "Linux " + printable(info.release()) + " " + a.name, root: a.root}
	for _, layout := range a.layouts {
		space := &paging.Space{RAM: ram, Layout: layout, Format: a.format, Root: a.root}
		if ctx.Err() != nil || !a.present(info, space) {
			continue
		}
		kernel, err := open(ctx, space, info, a.sectionBits, text.offsets)
		if err == nil {
			found.Kernel, found.Err = kernel, nil
			return found, true
		}
		if found.Err == nil || found.Stale() && !errors.Is(err, errStale) {
			found.Err = err
		}
	}
	return found, found.Err != nil
}
