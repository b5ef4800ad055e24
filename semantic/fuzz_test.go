package semantic_test

import (
	"encoding/binary"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic"
)

const editSize = 5 // a sector, a place in it and a value

// edited is an image with some bytes replaced.
type edited struct {
	image.Image
	bytes map[int64]byte
}

func (e edited) ReadAt(p []byte, off int64) (int, error) {
	n, err := e.Image.ReadAt(p, off)
	for at, value := range e.bytes {
		if at >= off && at < off+int64(n) {
			p[at-off] = value
		}
	}
	return n, err
}

// fuzzEdits changes bytes of a real image, in the sectors that are not one repeated byte.
func fuzzEdits(f *testing.F, path string, check func(*testing.T, image.Image)) {
	sound := open(f, path)
	var sectors []int64
	for _, r := range dataOf(f, sound) {
		at := r.Start
		for sector := range slices.Chunk(readAt(f, path, r.Start, r.Len()), 512) {
			if !slices.Equal(sector[1:], sector[:len(sector)-1]) {
				sectors = append(sectors, at)
			}
			at += 512
		}
	}
	for seed := range uint64(200) {
		f.Add(testimage.Noise(seed, editSize*int(1+seed%20)))
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		disk := edited{sound, map[int64]byte{}}
		for ; len(edits) >= editSize; edits = edits[editSize:] {
			sector, place := binary.LittleEndian.Uint16(edits), binary.LittleEndian.Uint16(edits[2:])
			disk.bytes[sectors[int(sector)%len(sectors)]+int64(place%512)] = edits[4]
		}
		check(t, disk)
	})
}

// wantWellFormed checks what holds for any disk at all.
func wantWellFormed(t *testing.T, disk image.Image) {
	semantic.LetPanic(t)
	found, err := semantic.Inspect(t.Context(), disk, semantic.Options{})
	must(t, err)
	all := ranges.Set{{End: disk.Size()}}
	if !slices.Equal(ranges.Of(slices.Clone(found.Free)).Intersect(all), found.Free) {
		t.Errorf("free: %v", found.Free)
	}
	var end int64
	for _, o := range found.Owners(t.Context(), all) {
		if o.Start < end || o.End > disk.Size() || ranges.Set(found.Free).Overlaps(o.Start, o.End) {
			t.Errorf("%+v is out of place", o)
		}
		end = o.End
	}
	if starts := semantic.ChunkStarts(disk); !slices.IsSorted(starts) {
		t.Errorf("chunks start at %v", starts)
	}
}

// Where a format allows, these go without checksums, which would stop an edit at the door.

func FuzzExt(f *testing.F) {
	fs := extTools.format(f, 4*mib, "-t ext4 -b 1024 -O ^metadata_csum,^resize_inode,inline_data -g 1024 -N 64")
	extTools.apply(f, fs, []change{{"a/b/data", make([]byte, 100)}, {"c/data", slices.Repeat([]byte{1}, 20*kib)}})
	debugfs(f, fs, "jo", "jw -b 4000,4001 -r 4001 /dev/zero", "jc")
	fuzzEdits(f, fs, wantWellFormed)
}

func FuzzNTFS(f *testing.F) {
	fs := ntfsTools.format(f, 2*mib, "-c 4096")
	copying("hiberfil.sys", "wake")(f, fs)
	writeAt(f, fs, ntfsPlace(f, fs, 10), make([]byte, 128*kib)) // $UpCase would draw most edits
	fuzzEdits(f, fs, wantWellFormed)
}

func FuzzXFS(f *testing.F)   { fuzzEdits(f, xfsTools.format(f, 300*mib, "-m crc=0"), wantWellFormed) }
func FuzzExFAT(f *testing.F) { fuzzEdits(f, exfatTools.format(f, 4*mib, ""), wantWellFormed) }
func FuzzSwap(f *testing.F)  { fuzzEdits(f, swapTools.format(f, mib, ""), wantWellFormed) }
func FuzzGPT(f *testing.F)   { fuzzEdits(f, beside(f, swapTools.format(f, mib, "")), wantWellFormed) }

func FuzzFAT(f *testing.F) {
	fs := fatTools.format(f, mib, "-f 1")
	fatTools.apply(f, fs, []change{{"a/b/data", make([]byte, 20*kib)}})
	fuzzEdits(f, fs, wantWellFormed)
}

func FuzzMBR(f *testing.F) {
	disk := partitioned(f, 8*mib, 512, "label: dos\n63,2048\n4096,12000,5\n6144,100\n10000,100\n")
	paste(f, disk, 63*512, swapTools.format(f, mib, ""))
	fuzzEdits(f, disk, wantWellFormed)
}

func FuzzTrimLog(f *testing.F) {
	path := blank(f, 64*kib)
	log := record(f, path, "ignore", "write -P 1 0 8k", "discard 4k 16k", "flush", "write -z 8k 1k")
	disk := open(f, path)
	fuzzEdits(f, log, func(t *testing.T, log image.Image) {
		found, err := semantic.Inspect(t.Context(), disk, semantic.Options{TrimLog: log})
		if err == nil && len(ranges.Set(found.Free).Subtract(ranges.Set{{End: disk.Size()}})) > 0 {
			t.Errorf("free: %v", found.Free)
		}
	})
}
