package semantic_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// ntfsPlace returns where the data of a system file starts, with 4 KiB clusters.
func ntfsPlace(t testing.TB, fs string, record int) int64 {
	t.Helper()
	return 4 * kib * field(t, testenv.Run(t, "ntfsinfo", "-v", "-i", fmt.Sprint(record), fs), `Runlist:.*\n\s+0x0\s`)
}

// restartPage builds a page of $LogFile. No tool but Windows writes one.
func restartPage(major byte, sequence uint64, clean bool) []byte {
	const area = 0x30
	page := make([]byte, 4*kib)
	copy(page, "RSTR\x1e\x00\x09\x00")
	binary.LittleEndian.PutUint32(page[16:], 4*kib)
	binary.LittleEndian.PutUint32(page[20:], 4*kib)
	page[24], page[26], page[28] = area, 2-major, major
	binary.LittleEndian.PutUint64(page[area:], sequence)
	if clean {
		page[area+14] = 2
	}
	return page
}

func copying(name, text string) func(testing.TB, string) {
	return func(t testing.TB, fs string) {
		testenv.Run(t, "ntfscp", fs, tempFile(t, append([]byte(text), make([]byte, 8*kib)...)), name)
	}
}

func TestDirtyOrHibernatedNTFSIsKept(t *testing.T) {
	fs := ntfsTools.format(t, 16*mib, "-c 4096")
	log := ntfsPlace(t, fs, 2)
	logging := func(pages ...[]byte) func(testing.TB, string) { return writing(log, string(slices.Concat(pages...))) }
	wantHarmsKept(t, fs, []harm{
		{"dirty", "dirty", func(t testing.TB, fs string) { testenv.Run(t, "ntfsresize", "-ff", "-s", "15M", fs) }},
		{"unclean log", "$LogFile", logging(restartPage(1, 5, true), restartPage(1, 6, false))},
		{"log of a mounted Windows 8", "$LogFile", logging(restartPage(2, 5, true), restartPage(2, 5, true))},
		{"half a log", "$LogFile", logging(restartPage(1, 5, true))},
		{"hibernated", "hibernated", copying("hiberfil.sys", "hibr")},
		{"Fast Startup", "hibernated", copying("HiberFil.sys", "HIBR")},
		{"torn record", "record 5", flipping(ntfsPlace(t, fs, 0)+5*kib+510, 0x80)},
		{"mirror", "$MFTMirr", flipping(ntfsPlace(t, fs, 1)+90, 1)},
		{"backup boot sector", "backup", flipping(16*mib-512+0x30, 1)},
		{"file marked free", "marked free", flipping(ntfsPlace(t, fs, 6)+log/(32*kib)+1, 1)},
	})
	for _, harmless := range []func(testing.TB, string){
		copying("hiberfil.sys", "WAKE"), copying("hiberfil.sys", ""), logging(restartPage(1, 7, true), restartPage(1, 6, false)),
	} {
		fs := clone(t, fs)
		harmless(t, fs)
		wantFreed(t, inspect(t, fs, semantic.Options{}).Volumes[0])
	}
}

// On a nearly full volume the master file table grows in so many pieces that
// their list spills into other records.
func TestNTFSWithAttributeLists(t *testing.T) {
	fs, live := ntfsTools.format(t, 12*mib, "-c 1024"), files{"last": content(seeded(1), 5*kib)}
	mounted(t, "ntfs-3g", fs, func(dir string) {
		name := func(prefix string, i int) string { return filepath.Join(dir, fmt.Sprint(prefix, i)) }
		count := 0
		for os.WriteFile(name("filler", count), bytes.Repeat([]byte{1}, 4*kib), 0o600) == nil {
			count++
		}
		for _, i := range seeded(1).Perm(count)[:count/2] {
			must(t, os.Truncate(name("filler", i), 0))
		}
		for i := range 2000 {
			must(t, os.WriteFile(name("empty", i), nil, 0o600))
		}
		must(t, os.WriteFile(filepath.Join(dir, "last"), live["last"], 0o600))
	})
	if out := testenv.Run(t, "ntfsinfo", "-i", "0", fs); !strings.Contains(out, "$ATTRIBUTE_LIST") {
		t.Fatalf("$MFT has no attribute list:\n%s", out)
	}
	ntfsTools.wantSound(t, fs, live)
	wantOwners(t, fs, live)
}

// A shadow copy reads a deleted file from its old clusters until something overwrites them.
func TestNTFSWithShadowCopiesIsKept(t *testing.T) {
	const header = 0x1E00
	fs := ntfsTools.format(t, 16*mib, "")
	writeAt(t, fs, header, []byte("\x6b\x87\x08\x38\x76\xc1\x48\x4e\xb7\xae\x04\x04\x6e\x6c\xc7\x52\x01\x00\x00\x00\x01"))
	wantFreed(t, inspect(t, fs, semantic.Options{}).Volumes[0]) // Without a catalog there are none.
	writeAt(t, fs, header+48, binary.LittleEndian.AppendUint64(nil, 4*mib))
	wantAllKept(t, fs, semantic.Options{AssumeSynced: true}, "shadow copies")
}
