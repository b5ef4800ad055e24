// Package memscan tells what each page of a suspended guest's RAM is used for,
// and which pages are free. It needs no agent in the guest.
package memscan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/linux"
	"ovc.example/ovc/memscan/internal/phys"
	"ovc.example/ovc/memscan/internal/windows"
)

// maxSize bounds the census, which takes a byte for each page.
const maxSize = 4 << 40

// Options change what Scan calls free. The zero value is the safe choice.
type Options struct {
	// DropWindowsFree puts the free pages of a Windows guest in Memory.Free. That
	// has been tested on constructed images only.
	DropWindowsFree bool
}

// Scan reads the RAM of a stopped guest. It fails only when ctx ends: memory
// that it cannot make sense of gives a Memory with Kept set and nothing free.
// The Memory goes on reading ram, which must stay open and unchanged.
func Scan(ctx context.Context, ram image.Image, opts Options) (*Memory, error) {
	m := &Memory{}
	err := guard(func() error { return m.scan(ctx, ram, opts) })
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		m = &Memory{Kernel: m.Kernel, Kept: err.Error(), census: census.New(0, 0)}
	}
	m.count(ram.Size())
	return m, nil
}

// guard turns a panic into an error, so that a fault in a parser of untrusted
// memory costs only the savings.
func guard(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("reading the guest's memory failed unexpectedly: %v", cause)
		}
	}()
	return f()
}

func (m *Memory) scan(ctx context.Context, img image.Image, opts Options) error {
	if img.Size() > maxSize {
		return errors.New("memory of over 4 TiB is not examined")
	}
	ram := phys.New(img)
	var found []linux.Found
	var win *windows.Kernel
	var err, winErr error
	ram.Rationed(ctx, func() {
		if found, err = linux.Find(ctx, ram); err == nil {
			win, winErr = windows.Find(ctx, ram)
		}
	})
	if err := cmp.Or(err, ram.Err()); err != nil {
		return err
	}

	// A kernel that cannot be read may still be the one that runs, so only one
	// that is proven stale is set aside.
	live := slices.DeleteFunc(slices.Clone(found), linux.Found.Stale)
	var names []string
	for _, f := range live {
		names = append(names, f.Name)
	}
	if !errors.Is(winErr, windows.ErrAbsent) {
		names = append(names, windows.Name)
	}
	switch {
	case len(names) > 1:
		return fmt.Errorf("memory holds %d kernels (%s), and which one runs is not known", len(names), strings.Join(names, ", "))
	case len(live) == 1:
		return m.adoptLinux(live[0])
	case len(names) == 1:
		return m.adoptWindows(win, winErr, opts)
	case len(found) > 0:
		return m.adoptLinux(found[0])
	}
	return errors.New("no kernel was found: neither Linux with VMCOREINFO (x86-64, arm64) nor Windows x64")
}

func (m *Memory) adoptLinux(found linux.Found) error {
	m.Kernel = found.Name
	if found.Err != nil {
		return fmt.Errorf("%s was found, but %w", found.Name, found.Err)
	}
	k := found.Kernel
	m.linux, m.census, m.detail = k, k.Census, k.Detail
	m.Free, m.Kept = k.Census.Ranges(census.Free), strings.Join(k.Kept, "; ")
	return nil
}

func (m *Memory) adoptWindows(k *windows.Kernel, err error, opts Options) error {
	m.Kernel = windows.Name
	if err != nil {
		return fmt.Errorf("%s was found, but %w", windows.Name, err)
	}
	m.census, m.detail = k.Census, k.Detail
	if opts.DropWindowsFree {
		m.Free = k.Census.Ranges(census.Free)
	} else {
		m.Kept = "dropping the free pages of Windows has been tested on constructed images only; --drop-windows-free turns it on"
	}
	return nil
}
