package filter

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/zstdenc"
)

func apply(f Filter, data []byte, position int) []byte {
	filtered := make([]byte, len(data))
	f.Apply(filtered, data, position)
	return filtered
}

func TestEveryFilterIsReversible(t *testing.T) {
	// These bytes make opcodes, operands and overlaps of the two likely.
	telling := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{0, 0xff, 0xe8, 0x8d, 0x05, 0x94, 0x97}))
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(telling, 40, 400).Draw(t, "data")[rapid.IntRange(0, 40).Draw(t, "skip"):]
		position, stride := rapid.IntRange(0, 16<<20).Draw(t, "position"), rapid.Uint16Range(1, 500).Draw(t, "stride")
		for kind := range Kinds {
			f, back := Filter{kind, stride}, make([]byte, len(data))
			if f.Undo(back, apply(f, data, position), position); !bytes.Equal(back, data) {
				t.Fatalf("filter %d gives back %x", kind, back)
			}
		}
	})
}

func TestFiltersAreAsDocumented(t *testing.T) {
	records := []byte{1, 10, 2, 20, 4}
	for _, c := range []struct {
		filter     Filter
		data, want []byte
	}{
		{Filter{Kind: X86}, []byte{0xe8, 0xfe, 0xff, 0xff, 0xff, 0x8d, 0x0d, 1, 0, 0, 0, 0xe8, 1, 2, 3, 4}, []byte{0xe8, 3, 1, 0, 0, 0x8d, 0x0d, 12, 1, 0, 0, 0xe8, 1, 2, 3, 4}},
		{Filter{Kind: ARM64}, []byte{1, 0, 0, 0x14, 0xff, 0xff, 0xff, 0x97}, []byte{1, 0, 0, 0x14, 64, 0, 0, 0x94}},
		{Filter{Rows, 2}, records, []byte{1, 10, 1, 10, 2}},
		{Filter{Columns, 2}, records, []byte{1, 2, 4, 10, 20}},
		{Filter{ColumnSteps, 2}, records, []byte{1, 1, 2, 10, 10}},
	} {
		if got := apply(c.filter, c.data, 256); !bytes.Equal(got, c.want) {
			t.Errorf("%v gives %x, want %x", c.filter, got, c.want)
		}
	}
}

// chosen filters data as a Chooser says, and returns the bytes under each kind
// and the compressed size as a percentage of that without filters.
func chosen(data []byte, stride int) (bytesOf [Kinds]int, percent int) {
	var filtered []byte
	for _, run := range new(Chooser).Split(nil, data, stride) {
		filtered = append(filtered, apply(run.Filter, data[len(filtered):][:run.Len], len(filtered))...)
		bytesOf[run.Filter.Kind] += run.Len
	}
	var encoder zstdenc.Encoder
	return bytesOf, 100 * len(encoder.Append(nil, filtered, nil)) / len(encoder.Append(nil, data, nil))
}

// machineCode builds a small Go program for an architecture and returns its code.
func machineCode(t *testing.T, arch string) []byte {
	t.Helper()
	testenv.Need(t, "go")
	dir := t.TempDir()
	build := exec.CommandContext(t.Context(), "go", "build", "-o", "program", testimage.WriteBytes(t, dir+"/main.go", []byte("package main\nfunc main() {}")))
	build.Dir, build.Env = dir, append(os.Environ(), "GOOS=linux", "GOARCH="+arch, "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	program, err := elf.Open(filepath.Join(dir, "program"))
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	code, err := program.Section(".text").Data()
	if err != nil {
		t.Fatal(err)
	}
	return code
}

func TestRealCodeGetsItsFilterAndShrinks(t *testing.T) {
	for arch, kind := range map[string]Kind{"amd64": X86, "arm64": ARM64} {
		code := machineCode(t, arch)
		if bytesOf, percent := chosen(code, 0); bytesOf[kind] < len(code)*8/10 || percent > 96 {
			t.Errorf("%s: filters %v, size %d%%", arch, bytesOf, percent)
		}
	}
}

func TestTablesAreFoundAndOtherDataIsLeft(t *testing.T) {
	var relocations []byte
	var address, target uint64
	for _, step := range testimage.Noise(1, 4096) {
		address, target = address+8, target+uint64(step)
		relocations, _ = binary.Append(relocations, binary.LittleEndian, []uint64{address, 8, target})
	}
	for _, stride := range []int{0, 24} {
		if bytesOf, percent := chosen(relocations, stride); percent > 70 {
			t.Errorf("a table with the stride given as %d: filters %v, size %d%%", stride, bytesOf, percent)
		}
	}
	other := slices.Concat(testimage.Text(1, 64<<10), testimage.Noise(1, 64<<10))
	for _, stride := range []int{0, 64} {
		if bytesOf, _ := chosen(other, stride); bytesOf[None] != len(other) {
			t.Errorf("text and noise with the stride given as %d: filters %v", stride, bytesOf)
		}
	}
}
