package main

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"time"

	"ovc.example/ovc/internal/vm"
)

// What the base leaves in the cache.
const (
	baseFolder = "base"
	kernelFile = "vmlinuz"
	initrdFile = "initrd"
	statusFile = "dpkg-status"
	spareFile  = "spare.img" // the second drive when it carries no packages
)

const (
	diskSize  = 8 << 30
	spareSize = 2 << 30

	basePackages = "systemd-sysv,udev,dbus,linux-image-cloud-amd64,e2fsprogs,procps,curl,ca-certificates,openssh-server,less"
)

// finishRoot takes the host's settings out of the root filesystem in $1, gives
// it a root shell on the serial port, and copies the kernel, the initramfs and
// the list of packages to $2, $3 and $4.
const finishRoot = `
cd "$1"
rm -f etc/apt/apt.conf.d/99mmdebstrap etc/apt/sources.list etc/apt/sources.list.d/* etc/apt/preferences
: >etc/resolv.conf
echo guest >etc/hostname
echo 127.0.0.1 localhost guest >etc/hosts
echo /dev/vda1 / ext4 defaults 0 1 >etc/fstab
getty=etc/systemd/system/serial-getty@ttyS0.service.d
mkdir -p $getty
printf '%s\n' [Service] ExecStart= 'ExecStart=-/sbin/agetty --autologin root --noclear %I 115200 dumb' >$getty/autologin.conf
cp boot/vmlinuz-* "$2"
cp boot/initrd.img-* "$3"
cp var/lib/dpkg/status "$4"
`

// vmConfig is the machine that the base and all launch VMs run on.
func (l *lab) vmConfig() vm.Config {
	return vm.Config{
		Memory:     1 << 30,
		Kernel:     l.path(kernelFile),
		Initrd:     l.path(initrdFile),
		KernelArgs: []string{"root=/dev/vda1", "rw", "console=ttyS0", "quiet"},
		Ready:      "root@guest:~# ",
		Drives:     []vm.Drive{{Path: l.path(spareFile), ReadOnly: true}},
		Timeout:    time.Hour,
	}
}

// base returns the folder of the base VM, a freshly booted Debian, building it on first use.
func (l *lab) base(ctx context.Context) (string, error) {
	return l.path(baseFolder), vm.FillOnce(ctx, l.path(baseFolder), func(dir string) error {
		if os.Geteuid() != 0 {
			return errors.New("building the base VM needs root")
		}
		if err := need(ctx, "qemu-system-x86", "mmdebstrap", "fdisk", "e2fsprogs"); err != nil {
			return err
		}
		log.Print("building the base VM")
		// Launch VMs of an earlier base are no use with this one.
		for _, w := range workloads {
			if err := os.RemoveAll(l.path(w.name)); err != nil {
				return err
			}
		}
		err := l.inTempDir(func(temp string) error { return l.installDebian(ctx, temp, filepath.Join(dir, vm.DiskFile)) })
		if err != nil {
			return err
		}
		if err := errors.Join(os.WriteFile(l.path(spareFile), nil, 0o644), os.Truncate(l.path(spareFile), spareSize)); err != nil {
			return err
		}
		guest, err := vm.Boot(ctx, l.vmConfig(), dir)
		if err != nil {
			return err
		}
		defer guest.Close()
		if _, err := guest.Run(ctx, "stty -F /dev/ttyS0 -echo cols 4000; systemctl is-system-running --wait; sync"); err != nil {
			return err
		}
		return guest.Suspend(ctx)
	})
}

func (l *lab) installDebian(ctx context.Context, temp, disk string) error {
	sources, sourcesErr := aptSources(ctx)
	transport, transportErr := aptTransport(ctx)
	pins, pinsErr := aptPins(ctx)
	root, aptConfig, preferences := filepath.Join(temp, "root"), filepath.Join(temp, "apt.conf"), filepath.Join(temp, "preferences")
	err := errors.Join(sourcesErr, transportErr, pinsErr,
		os.WriteFile(aptConfig, []byte(transport), 0o600), os.WriteFile(preferences, []byte(pins), 0o644))
	if err != nil {
		return err
	}
	bootstrap := []string{
		"env", "PINS=" + preferences, "mmdebstrap", "--mode=root", "--variant=important", "--include=" + basePackages,
		"--aptopt=" + aptConfig, `--setup-hook=cp "$PINS" "$1/etc/apt/preferences"`, release, root,
	}
	if _, err := run(ctx, append(bootstrap, sources...)...); err != nil {
		return err
	}
	if _, err := run(ctx, shell(finishRoot, root, l.path(kernelFile), l.path(initrdFile), l.path(statusFile))...); err != nil {
		return err
	}
	return vm.MakeDisk(ctx, disk, diskSize, "-d", root)
}
