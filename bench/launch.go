package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"ovc.example/ovc/internal/vm"
)

// debBytesFile, in a launch VM's folder, holds the size of the packages installed.
const debBytesFile = "deb-bytes"

var vmsSuite = suite{
	name:      "vms",
	about:     "only build the VMs",
	onRequest: true,
	run: func(ctx context.Context, l *lab) error {
		for _, w := range *chosenWorkloads {
			dir, err := l.launch(ctx, w)
			if err != nil {
				return err
			}
			fmt.Println(dir)
		}
		return nil
	},
}

// launch returns the folder of the workload's launch VM, building it and the base on first use.
func (l *lab) launch(ctx context.Context, w workload) (string, error) {
	base, err := l.base(ctx)
	if err != nil {
		return "", err
	}
	return l.path(w.name), vm.FillOnce(ctx, l.path(w.name), func(dir string) error {
		log.Printf("building the %s VM", w)
		return l.inTempDir(func(temp string) error {
			debs, size, err := l.downloadDebs(ctx, w.apt, temp)
			if err != nil {
				return err
			}
			// The guest has no network, so the packages come as a tar on its second drive.
			payload := filepath.Join(temp, "payload.img")
			if _, err := run(ctx, append([]string{"tar", "-C", temp, "-cf", payload}, debs...)...); err != nil {
				return err
			}
			err = errors.Join(os.Truncate(payload, spareSize), vm.Copy(ctx, base, dir),
				os.WriteFile(filepath.Join(dir, debBytesFile), fmt.Appendln(nil, size), 0o644))
			if err != nil {
				return err
			}
			return l.install(ctx, w, dir, payload)
		})
	})
}

func (l *lab) install(ctx context.Context, w workload, dir, payload string) error {
	config := l.vmConfig()
	config.Drives[0].Path = payload
	guest, err := vm.Resume(ctx, config, dir)
	if err != nil {
		return err
	}
	defer guest.Close()
	steps := slices.Concat(w.prepare, []string{
		"blockdev --flushbufs /dev/vdb && mkdir /root/debs && tar -C /root/debs -xf /dev/vdb && sync",
		"cd /root/debs; DEBIAN_FRONTEND=noninteractive dpkg --force-unsafe-io --force-depends -i *.deb >log 2>&1 || { tail -n 40 log; false; }",
		"rm -r /root/debs",
	}, w.start, []string{"sync"})
	for _, step := range steps {
		if _, err := guest.Run(ctx, step); err != nil {
			return err
		}
	}
	if !w.diskOnly {
		return guest.Suspend(ctx)
	}
	return errors.Join(guest.PowerOff(ctx), os.Remove(filepath.Join(dir, vm.MemoryFile)), os.Remove(filepath.Join(dir, vm.StateFile)))
}

func (l *lab) debBytes(w workload) (int64, error) {
	text, err := os.ReadFile(l.path(w.name, debBytesFile))
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
}

// firstAnswer starts the launch VM in dir, in place, and returns it once its
// application has answered rightly. The caller closes it.
func (l *lab) firstAnswer(ctx context.Context, w workload, dir string) (*vm.VM, error) {
	config, start := l.vmConfig(), vm.Resume
	config.Timeout = 10 * time.Minute
	if w.diskOnly {
		start = vm.Boot
	}
	guest, err := start(ctx, config, dir)
	if err != nil {
		return nil, err
	}
	output, err := guest.Run(ctx, w.request)
	if err == nil && !strings.Contains(output, w.answer) {
		err = fmt.Errorf("`%s` printed %q, which lacks %q", w.request, output, w.answer)
	}
	if err != nil {
		guest.Close()
		return nil, err
	}
	return guest, nil
}

// checkGuest requires of the launch VM in dir that it answers, has a clean
// dmesg, shuts down and leaves a clean disk. It uses the VM up.
func (l *lab) checkGuest(ctx context.Context, w workload, dir string) error {
	guest, err := l.firstAnswer(ctx, w, dir)
	if err != nil {
		return err
	}
	defer guest.Close()
	if err := guest.CheckKernelLog(ctx); err != nil {
		return err
	}
	if err := guest.PowerOff(ctx); err != nil {
		return err
	}
	return vm.CheckDisk(ctx, filepath.Join(dir, vm.DiskFile))
}
