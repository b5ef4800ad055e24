package memscan_test

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/memscan"
)

func onePage(off int64) ranges.Set { return ranges.Set{{Start: off, End: off + 4096}} }

// flakyImage fails each read that reaches failFrom, and the one numbered failCall.
type flakyImage struct {
	testimage.Bytes
	failFrom        int64
	calls, failCall int
	panics          bool
}

func (f *flakyImage) ReadAt(p []byte, off int64) (int, error) {
	if f.calls++; f.calls != f.failCall && off+int64(len(p)) <= f.failFrom {
		return f.Bytes.ReadAt(p, off)
	}
	if f.panics {
		panic("bad sector")
	}
	return 0, errors.New("bad sector")
}

func TestNoKernel(t *testing.T) {
	for _, size := range []int{0, 100, 4096, 5*mib + 7} {
		memory := scan(t, testimage.Bytes(testimage.Noise(1, size)), memscan.Options{DropWindowsFree: true})
		wantFree(t, memory, nil, "no kernel")
		if _, err := memory.ExtDevice(testUUID); err == nil || memory.Kernel != "" || memory.Page(0).Class != memscan.Unknown {
			t.Errorf("noise gave %+v", memory)
		}
	}
}

func TestEachReadFailsInTurn(t *testing.T) {
	g := linuxGuest{}.build(t)
	g.freeBuddy(1*mib, 0, 0)
	whole := &flakyImage{Bytes: g.ram, failFrom: ramSize}
	scan(t, whole, memscan.Options{})
	for call := 1; call <= whole.calls; call++ {
		flaky := &flakyImage{Bytes: g.ram, failFrom: ramSize, failCall: call, panics: call%2 == 0}
		wantFree(t, scan(t, flaky, memscan.Options{}), nil, "bad sector")
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := memscan.Scan(ctx, linuxGuest{}.build(t).ram, memscan.Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPageIsSafeForConcurrentUse(t *testing.T) {
	g := linuxGuest{}.build(t)
	for off := int64(0); off < 32*mib; off += 4096 {
		g.cache(off, g.zone+uint64(off/mib*8), uint64(off/4096), 1)
	}
	memory := scan(t, g.ram, memscan.Options{})
	var group sync.WaitGroup
	for seed := range uint64(4) {
		group.Go(func() {
			for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(32 * mib / 4096) {
				if page := memory.Page(int64(i) * 4096); page.Index != uint64(i) {
					t.Errorf("page %d is %+v", i, page)
				}
			}
		})
	}
	group.Wait()
}

// FuzzScan overwrites the words that are in use in a constructed guest. Each 12
// bytes of input choose a word and give its new value.
func FuzzScan(f *testing.F) {
	g := linuxGuest{}.build(f)
	g.freeBuddy(1*mib, 2, 0)
	g.freePerCPU(0, 2*mib, 1)
	g.cacheSuper(3*mib, 0, 1)
	rams := []testimage.Bytes{g.ram, windows10.build(16*mib, nil).ram}
	words := make([][]int, len(rams))
	for i, ram := range rams {
		for at := 0; at < len(ram); at += 8 {
			// Leave out the untouched entries that fill the arrays of pages.
			if word := binary.LittleEndian.Uint64(ram[at:]); word != 0 && (at < 192 || word != binary.LittleEndian.Uint64(ram[at-192:])) {
				words[i] = append(words[i], at)
			}
		}
	}
	for seed := range uint64(8) {
		f.Add(uint8(seed), testimage.Noise(seed, 12*int(seed)))
	}
	f.Fuzz(func(t *testing.T, guest uint8, edits []byte) {
		ram, words := rams[int(guest)%len(rams)], words[int(guest)%len(rams)]
		for ; len(edits) >= 12; edits = edits[12:] {
			word := ram[words[binary.LittleEndian.Uint32(edits)%uint32(len(words))]:][:8]
			defer copy(word, slices.Clone(word))
			copy(word, edits[4:])
		}
		memory := scan(t, ram, memscan.Options{DropWindowsFree: true})
		_, err := memory.ExtDevice(testUUID)
		if strings.Contains(memory.Kept, "unexpectedly") || err != nil && strings.Contains(err.Error(), "unexpectedly") {
			t.Errorf("a parser panicked: %s, %v", memory.Kept, err)
		}
		if free := ranges.Set(memory.Free); free.Bytes() != free.Intersect(ranges.Set{{End: ramSize}}).Bytes() {
			t.Errorf("free are %x", free)
		}
	})
}
