// Package vm drives QEMU guests for tests and benchmarks, over the serial
// console and QMP.
//
// A VM is a folder of three files: DiskFile, MemoryFile and StateFile. Boot and
// Resume run it in place, and Suspend leaves it ready for the next Resume with
// the same Config. Guests have no network.
package vm

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// The files of a VM's folder.
const (
	DiskFile   = "disk.img"  // raw disk
	MemoryFile = "mem.img"   // raw RAM
	StateFile  = "state.bin" // CPU and device state
	// StreamFile is a whole migration stream. It replaces the last two under Config.AnonymousRAM.
	StreamFile = "mem.stream"
)

// Arch is a guest's architecture.
type Arch int

// The architectures that a guest can have.
const (
	AMD64 Arch = iota
	ARM64
)

// CPULA57 is an x86-64 CPU model with 5-level paging.
const CPULA57 = "Nehalem,+la57"

// Emulator names the QEMU program that runs the architecture.
func (a Arch) Emulator() string { return platforms[a].emulator }

var platforms = map[Arch]struct{ emulator, machine, cpu string }{
	AMD64: {"qemu-system-x86_64", "pc-i440fx-7.2", "Nehalem"},
	ARM64: {"qemu-system-aarch64", "virt", "cortex-a57"},
}

// Config is a guest's hardware and kernel. Zero values choose the defaults.
type Config struct {
	Arch    Arch
	Machine string // such as "pc" or "q35"; default an i440FX PC, or "virt" on ARM64
	CPU     string // QEMU's -cpu
	CPUs    int    // default 1
	Memory  int64  // bytes, a multiple of 1 MiB; default 256 MiB
	// AnonymousRAM keeps the RAM in no file, as QEMU does by default.
	AnonymousRAM bool

	Kernel     string
	Initrd     string
	KernelArgs []string
	// Ready is what the console prints once a root shell reads from it.
	Ready string

	NoDisk   bool     // the folder has no DiskFile
	Drives   []Drive  // attached after DiskFile, so from /dev/vdb on
	QEMUArgs []string // added to QEMU's command line as they are

	// Timeout bounds each single wait, within the caller's context. Default 5 minutes.
	Timeout time.Duration
}

// Drive is a further virtio disk.
type Drive struct {
	Path     string
	Format   string // default "raw"
	ReadOnly bool
}

func (c Config) timeout() time.Duration { return cmp.Or(c.Timeout, 5*time.Minute) }

// files lists what the folder of a suspended VM holds.
func (c Config) files() []string {
	files := []string{c.stateFile()}
	if !c.AnonymousRAM {
		files = append(files, MemoryFile)
	}
	if !c.NoDisk {
		files = append(files, DiskFile)
	}
	return files
}

func (c Config) stateFile() string {
	if c.AnonymousRAM {
		return StreamFile
	}
	return StateFile
}

// args is QEMU's command line for the VM in dir, less the console and monitor.
func (c Config) args(dir string) []string {
	platform := platforms[c.Arch]
	size := fmt.Sprintf("%dM", cmp.Or(c.Memory, 256<<20)>>20)
	backend := "memory-backend-file,share=on,mem-path=" + escapeOption(filepath.Join(dir, MemoryFile))
	if c.AnonymousRAM {
		backend = "memory-backend-ram"
	}
	args := []string{
		"-machine", cmp.Or(c.Machine, platform.machine) + ",memory-backend=ram",
		"-accel", "tcg",
		"-cpu", cmp.Or(c.CPU, platform.cpu),
		"-smp", strconv.Itoa(cmp.Or(c.CPUs, 1)),
		"-m", size,
		"-nodefaults", "-display", "none", "-nic", "none",
		"-object", backend + ",id=ram,size=" + size,
		"-kernel", c.Kernel, "-initrd", c.Initrd, "-append", strings.Join(c.KernelArgs, " "),
	}
	if !c.NoDisk {
		args = append(args, "-drive", Drive{Path: filepath.Join(dir, DiskFile)}.option())
	}
	for _, drive := range c.Drives {
		args = append(args, "-drive", drive.option())
	}
	return append(args, c.QEMUArgs...)
}

func (d Drive) option() string {
	option := "file=" + escapeOption(d.Path) + ",format=" + cmp.Or(d.Format, "raw") + ",if=virtio"
	if d.ReadOnly {
		option += ",readonly=on"
	}
	return option
}

func escapeOption(value string) string { return strings.ReplaceAll(value, ",", ",,") }
