package guests

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/memscan"
)

const accountMarker = "the kernel's account"

// account is what a guest says of its memory in /proc.
type account struct {
	zones   map[string]*zone
	meminfo map[string]int64 // bytes
}

// zone counts in pages.
type zone struct{ start, span, buddy, perCPU int64 }

func parseAccount(t *testing.T, text string) account {
	t.Helper()
	number := func(word string) int64 {
		n, err := strconv.ParseInt(word, 10, 64)
		must(t, err)
		return n
	}
	a := account{zones: map[string]*zone{}, meminfo: map[string]int64{}}
	var z *zone
	for line := range strings.Lines(strings.TrimPrefix(text, accountMarker+"\n")) {
		switch words := strings.Fields(line); words[0] {
		case "Node":
			name := strings.Join(words[:4], " ")
			if a.zones[name] == nil {
				a.zones[name] = &zone{}
			}
			z = a.zones[name]
			for order, blocks := range words[4:] {
				z.buddy += number(blocks) << order
			}
		case "count:":
			z.perCPU += number(words[1])
		case "spanned":
			z.span = number(words[1])
		case "start_pfn:":
			z.start = number(words[1])
		default:
			a.meminfo[words[0]] = number(words[1]) << 10
		}
	}
	return a
}

// machine is a guest, and where QEMU is known to put its RAM.
type machine struct {
	name       string
	kernel     vm.Kernel
	config     vm.Config
	base, hole int64
	quick      bool
	proof      string // a command that succeeds only on such a machine
}

func (m machine) offset(pfn int64) int64 {
	address := pfn * pageSize
	switch {
	case m.hole == 0:
		return address - m.base
	case address >= 4<<30:
		return address - 4<<30 + m.hole
	}
	return min(address, m.hole)
}

// buddyOnly is true of Debian's arm64 kernel, whose symbols omit variables, so
// that nothing locates its per-CPU lists.
func (m machine) buddyOnly() bool { return m.kernel == vm.Linux61ARM64 }

// disagreement compares the free pages of each zone, to the page.
func (m machine) disagreement(a account, memory *memscan.Memory) error {
	if m.buddyOnly() != strings.Contains(memory.Kept, "per-CPU") || !m.buddyOnly() && memory.Kept != "" {
		return fmt.Errorf("kept: %q", memory.Kept)
	}
	var total, perCPU int64
	for name, z := range a.zones {
		want := z.buddy + z.perCPU
		if m.buddyOnly() {
			want = z.buddy
		}
		inZone := ranges.Set(nil).Append(m.offset(z.start), m.offset(z.start+z.span))
		if got := inZone.Intersect(memory.Free).Bytes() / pageSize; got != want {
			return fmt.Errorf("%s has %d free pages, and the guest counts %d and %d on per-CPU lists", name, got, z.buddy, z.perCPU)
		}
		total, perCPU = total+want, perCPU+z.perCPU
	}
	if got := ranges.Set(memory.Free).Bytes(); got != total*pageSize || got != memory.Bytes[memscan.Free] || perCPU == 0 {
		return fmt.Errorf("%d bytes are free, and the guest counts %d pages, %d on per-CPU lists", got, total, perCPU)
	}
	return nil
}

const (
	hasHighRAM = "grep '^100000000-.* System RAM' /proc/iomem"
	hasLA57    = "grep -q la57 /proc/cpuinfo"
)

var machines = []machine{
	{
		name: "6.1 pc 4GiB", kernel: vm.Linux61, quick: true, hole: 3 << 30, proof: hasHighRAM,
		config: vm.Config{Machine: "pc", Memory: 4 << 30, CPUs: 2},
	},
	{
		name: "6.12 q35 4GiB 5-level", kernel: vm.Linux612, quick: true, hole: 2 << 30, proof: hasHighRAM + "&&" + hasLA57,
		config: vm.Config{Machine: "q35", Memory: 4 << 30, CPUs: 2, CPU: vm.CPULA57},
	},
	{name: "6.1 arm64", kernel: vm.Linux61ARM64, quick: true, base: 1 << 30, config: vm.Config{CPUs: 2}},
	{name: "6.1 arm64 4GiB", kernel: vm.Linux61ARM64, base: 1 << 30, config: vm.Config{Memory: 4 << 30}},
	{
		name: "6.1 q35 4GiB 5-level", kernel: vm.Linux61, hole: 2 << 30, proof: hasHighRAM + "&&" + hasLA57,
		config: vm.Config{Machine: "q35", Memory: 4 << 30, CPU: vm.CPULA57},
	},
	{name: "6.12 pc 4GiB", kernel: vm.Linux612, hole: 3 << 30, proof: hasHighRAM, config: vm.Config{Machine: "pc", Memory: 4 << 30}},
	{
		name: "6.12 unusual hole", kernel: vm.Linux612, hole: 336 << 20, proof: hasHighRAM,
		config: vm.Config{Machine: "pc,max-ram-below-4g=336M", Memory: 600 << 20},
	},
	{name: "6.1 no KASLR", kernel: vm.Linux61, config: vm.Config{KernelArgs: []string{"nokaslr"}}},
	{
		name: "6.1 two nodes", kernel: vm.Linux61, proof: "grep 'Node 1' /proc/buddyinfo",
		config: vm.Config{
			Machine: "pc-i440fx-5.0", Memory: 512 << 20, CPUs: 2, // Later machines cannot split one RAM file.
			QEMUArgs: []string{"-numa", "node,mem=256M,cpus=0", "-numa", "node,mem=256M,cpus=1"},
		},
	},
}

func TestFreePagesAgreeWithTheGuest(t *testing.T) {
	for _, m := range machines {
		t.Run(m.name, func(t *testing.T) {
			if !m.quick {
				long(t)
			}
			watch := vmtest.BuildProgram(t, m.kernel.Arch(), "./testdata/watch")
			config, dir := vmtest.Create(t, vm.Guest{Kernel: m.kernel, NoDisk: true, Files: map[string][]byte{"/bin/watcher": watch}})
			config.Machine, config.Memory, config.CPUs, config.CPU = m.config.Machine, m.config.Memory, m.config.CPUs, m.config.CPU
			config.KernelArgs, config.QEMUArgs = append(config.KernelArgs, m.config.KernelArgs...), m.config.QEMUArgs
			guest := vmtest.Boot(t, config, dir)
			vmtest.Run(t, guest, m.proof)
			// dd's buffer leaves huge pages on the per-CPU lists, and the files leave small ones.
			vmtest.Run(t, guest, `watcher "`+accountMarker+`" >/dev/null 2>&1 &
				for i in 1 2 3 4; do dd if=/dev/zero of=/tmp/$i bs=6M count=1; done; rm /tmp/1 /tmp/3`)

			// The account is up to 50 ms old, so it is exact only once the guest is at rest.
			var err error
			for range 10 {
				time.Sleep(time.Second)
				vmtest.Suspend(t, guest)
				err = fmt.Errorf("no page starts with %q", accountMarker)
				for _, text := range textsIn(t, dir, accountMarker+"\n") {
					a, memory := parseAccount(t, text), scan(t, dir)
					if err = m.disagreement(a, memory); err == nil {
						compareClasses(t, a, memory)
						return
					}
				}
				guest = vmtest.Resume(t, config, dir)
			}
			t.Fatal(err)
		})
	}
}

func compareClasses(t *testing.T, a account, memory *memscan.Memory) {
	t.Helper()
	t.Logf("%s: %v", memory.Kernel, memory.Bytes)
	for class, want := range map[memscan.Class]int64{
		memscan.Anonymous: a.meminfo["AnonPages:"],
		memscan.PageCache: a.meminfo["Cached:"] + a.meminfo["Buffers:"],
		memscan.Slab:      a.meminfo["Slab:"],
		memscan.PageTable: a.meminfo["PageTables:"],
	} {
		// These counters lag, and the kernel counts large kmalloc blocks as slab.
		if got := memory.Bytes[class]; got < want*3/4 || got > want*5/4+64*pageSize {
			t.Errorf("%s has %d bytes, and the guest counts %d", class, got, want)
		}
	}
}
