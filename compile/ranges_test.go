package compile_test

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/segment"
	"ovc.example/ovc/internal/testimage"
)

func TestHeapCopiesOfNewAndOldFilesCostLittle(t *testing.T) {
	old, fresh, oldHeap := testimage.Noise(1, mib), testimage.Noise(2, 5*mib), testimage.Noise(3, mib)
	opts := pair(t, old, slices.Concat(old, fresh))
	dir := t.TempDir()
	opts.BaseMemory = testimage.WriteBytes(t, dir+"/base.mem", oldHeap)
	opts.Memory = testimage.WriteBytes(t, dir+"/mem.img", slices.Concat([]byte("odd"), fresh[7:2*mib], old[11:], oldHeap[5:]))
	if info := roundTrip(t, opts); info.Size > 5*mib+8*kib {
		t.Errorf("4 MiB of copies at odd offsets cost %d bytes", info.Size-5*mib)
	}
}

// nextVersion imitates a rebuilt library: some code is inserted, and the addresses after it move.
func nextVersion(library []byte) []byte {
	var next []byte
	for i, part := range slices.Collect(slices.Chunk(library, 50*kib)) {
		part = slices.Clone(part)
		for at := 0; at+4 <= len(part); at += 53 {
			binary.LittleEndian.PutUint32(part[at:], binary.LittleEndian.Uint32(part[at:])+uint32(i)*101)
		}
		next = slices.Concat(next, testimage.Noise(uint64(100+i), 101), part)
	}
	return next
}

func TestAnUpgradedLibraryCostsAboutItsChanges(t *testing.T) {
	library := testimage.Noise(1, 2*mib)
	if info := roundTrip(t, pair(t, library, slices.Concat(library, nextVersion(library)))); info.Size > 2*mib/40 {
		t.Errorf("the next version of 2 MiB costs %d bytes", info.Size)
	}
}

// segmentsNeeded returns the most segments that reading one chunk of the first image needs.
func segmentsNeeded(t *testing.T, path string) (most int) {
	t.Helper()
	index, file := readIndex(t, path)
	loans := make([][]segment.Loan, len(index.Segments))
	decoder := segment.Decoder{Index: index}
	for number, s := range index.Segments {
		var content segment.Content
		if err := decoder.Decode(&content, number, file[s.Offset:][:s.Packed]); err != nil {
			t.Fatal(err)
		}
		loans[number] = content.Loans
	}
	for off := int64(0); off < index.Images[0].Size; off += chunk.Size {
		e := index.Images[0].Map.From(off)[0].Clip(off, off+chunk.Size)
		own := index.SegmentAt(e.From)
		if index.SegmentAt(e.From+e.Len-1) != own || e.End() < min(off+chunk.Size, index.Images[0].Size) {
			t.Fatalf("the chunk at %d is not in one segment", off)
		}
		needed, start := map[int]bool{own: true}, int(e.From-index.Segments[own].Start)
		for _, loan := range loans[own] {
			if loan.At < start+int(e.Len) && start < loan.At+loan.Len {
				needed[index.SegmentAt(loan.From)] = true
			}
		}
		most = max(most, len(needed))
	}
	return most
}

func TestAChunkNeedsAtMostFourSegments(t *testing.T) {
	// Each layer is a patchwork of everything before it, which tempts long chains and many lenders.
	data, random := testimage.Noise(1, 16*mib), rand.New(rand.NewPCG(1, 1))
	for range 3 {
		for before, end := len(data), len(data)+2*mib; len(data) < end; {
			data = append(data, data[random.IntN(before-kib):][:600+random.IntN(400)]...)
		}
	}
	opts := pair(t, nil, data)
	opts.Base, opts.Output = "", t.TempDir()+"/patchwork.ovc"
	roundTrip(t, opts)
	if most := segmentsNeeded(t, opts.Output); most != 4 {
		t.Errorf("the neediest chunk needs %d segments, want the limit of 4", most)
	}
}
