package capture

import (
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
)

// writer numbers the blocks at the end of /dev/vdb one by one, past the page cache, and
// logs each in a file. It ends at once if the disk is ahead of its memory or behind it.
const writer = `#!/bin/sh
block() { dd if=/dev/vdb bs=512 skip=$((100000 + $1)) count=1 iflag=direct 2>/dev/null | tr -d '\0'; }
i=0
while [ ! -e /tmp/end ]; do
	[ -z "$(block $((i + 2)))" ] && [ "$(block $i)" = "${i#0}" ] || exit
	i=$((i + 1))
	echo $i | dd of=/dev/vdb bs=512 seek=$((100000 + i)) conv=sync oflag=direct 2>/dev/null
	echo $i >>/mnt/log
	sync /mnt/log
done
seq $i | cmp - /mnt/log && [ "$(dd if=/dev/vdb bs=512 skip=100001 iflag=direct 2>/dev/null | tr -d '\0')" = "$(seq $i)" ] && echo sound >/tmp/verdict
`

const (
	// goesOn waits for three more blocks.
	goesOn = `n=$(($(wc -l </mnt/log) + 3)); while [ $(wc -l </mnt/log) -lt $n ]; do pidof writer >/dev/null || exit; sleep 0.1; done`
	ends   = `touch /tmp/end; while pidof writer >/dev/null; do sleep 0.1; done; cat /tmp/verdict`
)

func TestAWritingGuestGoesOnAndSoDoesItsCapture(t *testing.T) {
	for name, anonymous := range map[string]bool{"shared": false, "anonymous": true} {
		t.Run(name, func(t *testing.T) {
			config, dir := vmtest.Create(t, vm.Guest{DiskSize: 32 << 20, Files: map[string][]byte{"/bin/writer": []byte(writer)}})
			socket := filepath.Join(shortFolder(t), "qmp")
			config.AnonymousRAM, config.QEMUArgs = anonymous, []string{"-qmp", "unix:" + socket + ",server=on,wait=off"}
			config.Drives = []vm.Drive{{Path: testimage.Write(t, filepath.Join(dir, "blocks"), 50<<20, nil)}}
			guest := vmtest.Boot(t, config, dir)
			vmtest.Run(t, guest, "touch /mnt/log; writer >/dev/null 2>&1 & sleep 0.5; "+goesOn)

			// The backup crawls until the guest has written blocks that it has yet to reach.
			between, resumed := proxy{rewrite: strings.NewReplacer(append(asIfKVM, `"sync":`, `"speed": 1, "sync":`)...)}, false
			between.decide = func(command string) fault {
				if command == "migrate" { // Without a real KVM, only a stopped guest is migrated exactly.
					_, _ = guest.QMP(t.Context(), "stop", "")
				}
				return relay
			}
			out := filepath.Join(t.TempDir(), "out")
			result, err := Run(bounded(t), Options{Socket: between.start(t, socket), Folder: out, Progress: func(stage string, _, _ int64) {
				if stage != "copying disks" || resumed {
					return
				}
				resumed = true
				vmtest.Run(t, guest, goesOn)
				for i := range 2 {
					_, err := guest.QMP(t.Context(), "block-job-set-speed", `{"speed": 0, "device": "`+backupName(i)+`"}`)
					must(t, err)
				}
			}})
			must(t, err)
			t.Logf("paused for %.3f s", result.PausedSeconds)
			if verdict := vmtest.Run(t, guest, goesOn+"; "+ends); verdict != "sound\n" {
				t.Fatalf("the guest says %q", verdict)
			}
			must(t, guest.CheckKernelLog(t.Context()))
			guest.Close()

			config.Drives[0].Path = result.Disks[1].Path
			guest = vmtest.Resume(t, config, out)
			if verdict := vmtest.Run(t, guest, goesOn+"; "+ends); verdict != "sound\n" {
				t.Fatalf("the resumed guest says %q", verdict)
			}
			vmtest.PowerOffClean(t, guest, out)
		})
	}
}
