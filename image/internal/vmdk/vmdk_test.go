package vmdk

import (
	"bytes"
	"strings"
	"testing"

	"github.com/klauspost/compress/zlib"

	"ovc.example/ovc/image/internal/layer"
	"ovc.example/ovc/image/internal/layer/layertest"
)

// tiny returns an extent of eight grains of one sector, in which the first has
// data. Its sectors are the header, the descriptor, the directory, a table and that grain.
func tiny(t testing.TB, compressed bool) []byte {
	t.Helper()
	b := make([]byte, 5*sectorSize)
	copy(b, Magic+"\x03\x00\x00\x00\x04")
	for at, value := range map[int]uint32{12: 8, 20: 1, 28: 1, 36: 1, 44: 4, 56: 2, 64: 4, 2 * sectorSize: 3, 3 * sectorSize: 4} {
		le.PutUint32(b[at:], value)
	}
	copy(b[sectorSize:], "parentCID=ffffffff\nRW 8 SPARSE \"disk\"\n")
	if compressed {
		var grain bytes.Buffer
		w := zlib.NewWriter(&grain)
		if _, err := w.Write(bytes.Repeat([]byte{7}, sectorSize)); err != nil || w.Close() != nil {
			t.Fatal(err)
		}
		b[10], b[77], b[4*sectorSize+8] = 3, compressionDeflate, byte(grain.Len())
		copy(b[4*sectorSize+markerLength:], grain.Bytes())
	}
	return b
}

func open(content, extent []byte) (layer.Layer, error) {
	part := layertest.File(extent)
	return Open(layertest.File(content), func(string) (*layer.File, error) { return part, nil })
}

func TestSharedTablesAreRefused(t *testing.T) {
	b := tiny(t, false)
	le.PutUint32(b[12:], 64*128)
	le.PutUint32(b[44:], 128)
	copy(b[2*sectorSize:], bytes.Repeat([]byte{3, 0, 0, 0}, 64))
	if _, err := open(b, nil); err == nil || !strings.Contains(err.Error(), "more grain tables than fit") {
		t.Errorf("got %v", err)
	}
}

func FuzzOpen(f *testing.F) {
	const descriptor = "version=1\nRW 2 FLAT \"a\" 1\nRW 9 ZERO\nRDONLY 8 SPARSE \"a\"\nddb.x = \"y\"\n"
	stream := tiny(f, true)
	footed := append(append(append(bytes.Clone(stream), make([]byte, sectorSize)...), stream[:sectorSize]...), make([]byte, sectorSize)...)
	footed[len(stream)+12] = markerFooter
	le.PutUint64(footed[56:], directoryInFooter)
	for _, seed := range [][2][]byte{{tiny(f, false)}, {stream}, {footed}, {[]byte(descriptor), stream}} {
		disk, err := open(seed[0], seed[1])
		if err == nil {
			_, err = disk.ReadAt(make([]byte, disk.Size()), 0)
		}
		if err != nil {
			f.Fatal(err)
		}
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, content, extent []byte) {
		if disk, err := open(content, extent); err == nil {
			layertest.Walk(t, disk)
		}
	})
}
