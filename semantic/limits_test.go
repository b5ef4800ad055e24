package semantic_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"runtime"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

func TestLoopOfClustersCostsLittleMemory(t *testing.T) {
	fat, exfat := fatTools.format(t, 300*mib, "-F 32 -s 1 -f 1 -R 32"), exfatTools.format(t, 300*mib, "-c 512")
	layout := testenv.Run(t, "dump.exfat", exfat)
	for _, c := range []struct {
		fs          string
		table, root int64
	}{
		{fat, 32 * 512, 2},
		{exfat, 512 * field(t, layout, `FAT Offset\(sector offset\):`), field(t, layout, `Root Cluster \(cluster offset\):`)},
	} {
		writeAt(t, c.fs, c.table+4*c.root, binary.LittleEndian.AppendUint32(nil, uint32(c.root)))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		wantAllKept(t, c.fs, semantic.Options{}, "shared")
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 8*mib {
			t.Errorf("the refusal took %d bytes", after.TotalAlloc-before.TotalAlloc)
		}
	}
}

// By mapping the same blocks again and again, a small image could pose as a
// journal or a bitmap of any size.
func TestMetadataThatOverlapsItselfIsKept(t *testing.T) {
	ext := extTools.format(t, 16*mib, "-t ext3 -b 1024")
	debugfs(t, ext, fmt.Sprint("sif <8> block[2] ", field(t, debugfs(t, ext, "bmap <8> 1"), "bmap <8> 1")))
	t.Run("journal", func(t *testing.T) { wantAllKept(t, ext, semantic.Options{}, "inode 8 has a bad block map") })

	ntfs := ntfsTools.format(t, 256*mib, "-c 4096")
	record := ntfsPlace(t, ntfs, 0) + 6*kib
	run := binary.LittleEndian.AppendUint16([]byte{0x21, 2}, uint16(ntfsPlace(t, ntfs, 6)/(4*kib)))
	at := bytes.Index(readAt(t, ntfs, record, kib), run)
	if at < 0 {
		t.Fatalf("$Bitmap has no run %x", run)
	}
	writeAt(t, ntfs, record+int64(at), []byte{0x21, 1, run[2], run[3], 0x11, 1, 0, 0})
	t.Run("bitmap", func(t *testing.T) { wantAllKept(t, ntfs, semantic.Options{}, "record 6") })
}
