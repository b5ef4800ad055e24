package memfile_test

import (
	"bytes"
	"context"
	"debug/elf"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/memfile"
	made "ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testimage"
)

const page = chunk.Size

// someRAM has runs of pages, of zeros and of one other byte.
func someRAM(pages int) []byte {
	ram := testimage.Noise(1, pages*page)
	for i := range pages {
		if i%50 > 40 {
			chunk.Fill(ram[i*page:][:page], byte(i%50/48))
		}
	}
	return ram
}

// content reads an image by its NextData, in steps that fit no page.
func content(t testimage.TB, img image.Image) []byte {
	t.Helper()
	whole, sparse := bytes.Repeat([]byte{0xee}, int(img.Size())+1), make([]byte, img.Size())
	if n, err := img.ReadAt(whole, 0); n != len(sparse) || err != io.EOF {
		t.Fatalf("reading past the end gives %d of %d bytes and %v", n, len(sparse), err)
	}
	for off := int64(0); ; {
		data, err := img.NextData(off)
		if err != nil || data.Start < off {
			t.Fatalf("the data after %d is %v, %v", off, data, err)
		}
		if data.Len() == 0 {
			break
		}
		off = min(data.End, data.Start+9001)
		if err := chunk.ReadFull(img, sparse[data.Start:off], data.Start); err != nil {
			t.Fatalf("%v", err)
		}
	}
	if !bytes.Equal(whole[:len(sparse)], sparse) {
		t.Fatalf("the image reads differently in parts")
	}
	return sparse
}

// read returns a file's layout and RAM, and requires that its unfolding has each byte once.
func read(t testimage.TB, data []byte) (*memfile.Layout, []byte) {
	t.Helper()
	file := testimage.Bytes(data)
	layout, err := memfile.Read(context.Background(), file, "")
	if err != nil || layout == nil {
		t.Fatalf("got the layout %v and %v", layout, err)
	}
	u := layout.Unfold()
	ram, unfolded := content(t, memfile.RAM(layout, file)), content(t, memfile.Unfolded(u, file))
	var folded []byte
	used, locate := make([]bool, len(unfolded)), layout.Locator()
	pieces := slices.Collect(u.Pieces())
	for _, piece := range pieces {
		if piece.At != int64(len(folded)) || slices.Contains(used[piece.Unfolded:][:piece.Len], true) {
			t.Fatalf("%+v is out of turn, or overlaps another", piece)
		}
		for i := range piece.Len {
			used[piece.Unfolded+i] = true
		}
		if at, found := locate(piece.Unfolded); found != (piece.Unfolded < layout.Size) || found && at != piece.At {
			t.Fatalf("%+v is located at %d, %v", piece, at, found)
		}
		folded = append(folded, unfolded[piece.Unfolded:][:piece.Len]...)
	}
	if !bytes.Equal(folded, data) || !bytes.HasPrefix(unfolded, ram) || len(pieces) != u.PieceCount() {
		t.Fatalf("the unfolding is not the RAM and the rest of the file")
	}
	// What has no place in the file must never need one in an overlay's store.
	for off := 0; off < len(unfolded); off += page {
		if end := min(off+page, len(unfolded)); slices.Contains(used[off:end], false) && (slices.Contains(used[off:end], true) || !chunk.Uniform(unfolded[off:end])) {
			t.Fatalf("the page at %d has no place in the file", off)
		}
	}
	return layout, ram
}

func TestEveryContainerGivesTheRAM(t *testing.T) {
	want := someRAM(99)
	for name, wrap := range made.Containers {
		if name == "raw" {
			continue
		}
		if layout, ram := read(t, wrap(want)); !bytes.Equal(ram, want) || layout.Missing != "" || (layout.Doubt() != "") != (name == "lime") {
			t.Errorf("%s: the RAM differs, or there is the doubt %q", name, layout.Doubt())
		}
	}
}

func TestTheLastCopyOfAPageWins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		blocks := []made.Block{{Name: "node10", Content: someRAM(5)}, {Name: "node9", Content: someRAM(3)}, {Name: "vga.vram", Content: someRAM(2)}}
		s := made.NewStream(blocks, rapid.SampledFrom([][]string{nil, {"x-ignore-shared"}}).Draw(t, "capabilities")...).Send(blocks...)
		var superseded int64
		for i := range rapid.IntRange(0, 12).Draw(t, "runs") {
			b := rapid.SampledFrom(blocks).Draw(t, "block")
			for n, count := rapid.IntRange(0, 4).Draw(t, "first"), rapid.IntRange(1, 3).Draw(t, "count"); count > 0 && n < len(b.Content)/page; n, count = n+1, count-1 {
				data := b.Content[n*page:][:page]
				if !chunk.Uniform(data) && b.Name != "vga.vram" {
					superseded += page
				}
				copy(data, rapid.SampledFrom([][]byte{make([]byte, page), bytes.Repeat([]byte{7}, page), testimage.Noise(uint64(i), page)}).Draw(t, "page"))
				s.Page(b.Name, n, data)
			}
			if rapid.Bool().Draw(t, "section") {
				s.NextSection()
			}
		}
		layout, ram := read(t, s.End())
		if !bytes.Equal(ram, slices.Concat(blocks[1].Content, blocks[0].Content)) {
			t.Fatalf("the RAM differs")
		}
		if region := layout.Unfold().Regions[memfile.SupersededRegion]; region.End-region.Start != superseded {
			t.Fatalf("%d bytes are superseded, want %d", region.End-region.Start, superseded)
		}
	})
}

// doubtful has files from which nothing may be dropped, by a word of the reason.
func doubtful() map[string][]byte {
	ram := made.Block{Name: "pc.ram", Content: someRAM(3)}
	with := func(more func(*made.Stream)) []byte {
		s := made.NewStream([]made.Block{ram}).Send(ram)
		more(s)
		return s.End()
	}
	section := func(values ...any) []byte {
		return with(func(s *made.Stream) { s.Put(uint64(0x10)); s.Put(values...) })
	}
	nodes := []made.Block{{Name: "m0", Content: ram.Content}, {Name: "m1", Content: ram.Content}, {Name: "m2", Content: ram.Content}}
	return map[string][]byte{
		"xbzrle":          with(func(s *made.Stream) { s.Record("pc.ram", 1, 0x40); s.Put(byte(1), uint16(3), []byte{0, 1, 9}) }),
		"compressed":      with(func(s *made.Stream) { s.Record("pc.ram", 1, 0x100); s.Put(uint32(2), []byte{1, 2}) }),
		"unknown flags":   with(func(s *made.Stream) { s.Put(uint64(0x80)) }),
		"outside":         with(func(s *made.Stream) { s.Page("pc.ram", 3, ram.Content[:page]) }),
		"twice":           with(func(s *made.Stream) { s.Put(uint64(page|4), "more", uint64(page)) }),
		"postcopy":        section(byte(8), uint16(7), uint16(0)),
		"dirty-bitmap":    section(byte(1), uint32(9), "dirty-bitmap", uint32(0), uint32(1)),
		"has not begun":   section(byte(2), uint32(9)),
		"footer":          section(byte(0x7e), uint32(9)),
		"x-ignore-shared": made.NewStream([]made.Block{ram}, "x-ignore-shared").End(),
		"lacks 1 of":      made.NewStream([]made.Block{ram}).Send(made.Block{Name: ram.Name, Content: ram.Content[:2*page]}).End(),
		"capability":      made.NewStream([]made.Block{ram}, "telepathy").Send(ram).End(),
		"order":           made.NewStream(nodes).Send(nodes...).End(),
		"did not finish":  bytes.Replace(made.Libvirt(ram.Content), []byte("Save"), []byte("Part"), 1),
		"overlap":         made.Core(elf.EM_X86_64, made.Segment{Content: ram.Content}, made.Segment{Address: page, Content: ram.Content}),
		"leaves out":      made.Core(elf.EM_X86_64, made.Segment{Content: ram.Content}, made.Segment{Address: 2 << 20, Content: ram.Content}),
		"while it runs":   made.LiME(made.Segment{Address: page, Content: ram.Content[:page+0xc00]}, made.Segment{Address: 2 << 20, Content: ram.Content}),
	}
}

func TestDoubts(t *testing.T) {
	for word, file := range doubtful() {
		if layout, _ := read(t, file); !strings.Contains(layout.Doubt(), word) {
			t.Errorf("the doubt is %q, want one with %q", layout.Doubt(), word)
		}
	}
}

func TestHarmlessCommandsAndFlushesArePassedOver(t *testing.T) {
	block := made.Block{Name: "pc.ram", Content: someRAM(3)}
	s := made.NewStream([]made.Block{block})
	s.Put(uint64(0x200), uint64(0x10), byte(8), uint16(3), uint16(16), make([]byte, 16), byte(8), uint16(11), uint16(0), byte(2), uint32(2))
	if layout, ram := read(t, s.Send(block).End()); layout.Doubt() != "" || !bytes.Equal(ram, block.Content) {
		t.Errorf("the RAM differs, or there is the doubt %q", layout.Doubt())
	}
}

func TestAFileCutShortIsNeverWhole(t *testing.T) {
	for _, name := range []string{"stream", "mapped-ram", "save", "core"} {
		file := made.Containers[name](someRAM(2))
		for size := 18; size < len(file)-60; size += 1 + size/40 {
			if layout, _ := read(t, file[:size]); layout.WayOut == "" {
				t.Fatalf("%s cut to %d of %d bytes: %q", name, size, len(file), layout.Missing)
			}
		}
	}
}

func TestCoresAreLaidOutAsRAMFiles(t *testing.T) {
	a, b, rom := testimage.Noise(1, 2*page), testimage.Noise(2, 3*page), testimage.Noise(3, page)
	at := func(address uint64, content []byte) made.Segment {
		return made.Segment{Address: address, Content: content}
	}
	// With paging, a second header lists bytes of the first segment again.
	paging := made.Core(elf.EM_X86_64, at(0, b), at(page, nil))
	binary.LittleEndian.PutUint64(paging[64+56+8:], binary.LittleEndian.Uint64(paging[64+8:])+page)
	binary.LittleEndian.PutUint64(paging[64+56+32:], page)
	narrow, _ := binary.Append(nil, binary.BigEndian, struct {
		elf.Header32
		elf.Section32
		elf.Prog32
	}{
		elf.Header32{Ident: [16]byte{0x7f, 'E', 'L', 'F', 1, 2}, Type: 4, Shoff: 52, Phoff: 92, Phnum: 0xffff},
		elf.Section32{Info: 1}, elf.Prog32{Type: 1, Off: 124, Paddr: 1 << 30, Filesz: 2 * page},
	})
	for name, c := range map[string]struct{ file, want []byte }{
		"the PCI hole":  {made.Core(elf.EM_X86_64, at(0xfd000000, rom), at(0, a), at(1<<32-page, rom), at(1<<32, b)), slices.Concat(a, b)},
		"video memory":  {made.Core(elf.EM_386, at(0, a), at(0xc0000, b)), slices.Concat(a, make([]byte, 0xc0000-len(a)), b)},
		"arm64's flash": {made.Core(elf.EM_AARCH64, at(0, rom), at(1<<30, b)), b},
		"paging":        {paging, b},
		"32 bits, big-endian, and the count in a section": {append(narrow, a...), a},
	} {
		if layout, ram := read(t, c.file); layout.Doubt() != "" || !bytes.Equal(ram, c.want) {
			t.Errorf("%s: %d bytes of RAM differ, or there is the doubt %q", name, len(ram), layout.Doubt())
		}
	}
}

func TestRefusalsAndStatedFormats(t *testing.T) {
	for wayOut, file := range map[string][]byte{
		"save_image_format": append(made.SaveHeader(3), "packed"...), "elf format": []byte("KDUMP   "), "again": []byte("makedumpfile\x00\x00\x00\x00"),
	} {
		if _, err := memfile.Read(t.Context(), testimage.Bytes(file), ""); !errors.Is(err, memfile.ErrRefused) || !strings.Contains(err.Error(), wayOut) {
			t.Errorf("got %v, want a refusal with %q", err, wayOut)
		}
		if layout, err := memfile.Read(t.Context(), testimage.Bytes(file), memfile.Raw); layout != nil || err != nil {
			t.Errorf("as raw: %v, %v", layout, err)
		}
	}
	if _, err := memfile.Read(t.Context(), testimage.Bytes(made.QEMU(someRAM(1))), memfile.ELF); err == nil {
		t.Error("a stream passed for a core")
	}
}

// failing cannot be read past its first bytes.
type failing struct{ testimage.Bytes }

func (f failing) ReadAt(p []byte, off int64) (int, error) {
	if off > 0 {
		return 0, io.ErrClosedPipe
	}
	return f.Bytes.ReadAt(p, off)
}

func TestAFailedReadIsAnError(t *testing.T) {
	file := testimage.Bytes(made.QEMU(someRAM(30)))
	if _, err := memfile.Read(t.Context(), failing{file}, ""); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := memfile.Read(ctx, file, ""); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestLimits(t *testing.T) {
	block := made.Block{Name: "pc.ram", Content: someRAM(1)}
	scattered := made.NewStream([]made.Block{block}).Send(block)
	scattered.Put(bytes.Repeat([]byte{0, 0, 0, 0, 0, 0, 0, 0x22, 0}, 1<<21))
	huge := made.QEMU(someRAM(1))
	huge[bytes.Index(huge, []byte("pc.ram"))-9] = 1
	segments := made.ELF(someRAM(1))
	copy(segments[40:], "\x60\x00\x00\x00\x00\x00\x00\x00") // The section's header, whose count is in the content.
	copy(segments[56:], "\xff\xff")
	copy(segments[0x60+44:], "\xff\xff\xff\x7f")
	for word, file := range map[string][]byte{
		"runs": scattered.End(), "GiB": huge, "segments": segments,
		"ranges": made.LiME(slices.Repeat([]made.Segment{{Content: []byte{1}}}, 4097)...),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		layout, err := memfile.Read(t.Context(), testimage.Bytes(file), "")
		runtime.ReadMemStats(&after)
		if err != nil || !strings.Contains(layout.Missing, word) || after.TotalAlloc-before.TotalAlloc > 256<<20 {
			t.Errorf("%s: %v, %q, after allocating %d MiB", word, err, layout.Missing, (after.TotalAlloc-before.TotalAlloc)>>20)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, wrap := range made.Containers {
		f.Add(wrap(slices.Concat(someRAM(1), make([]byte, page))))
	}
	for _, file := range doubtful() {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if layout, err := memfile.Read(t.Context(), testimage.Bytes(file), ""); err == nil && layout != nil && layout.Size < 4<<20 {
			read(t, file)
		}
	})
}
