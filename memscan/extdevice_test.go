package memscan_test

import (
	"bytes"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/memscan"
)

var testUUID = [16]byte{1, 2, 3, 4, 5, 6, 7, 8, 9}

// cacheSuper caches an ext superblock at the start of a new mapping. Its buffer
// maps the given 4 KiB block and has that many users.
func (g *linuxGuest) cacheSuper(off int64, block uint64, users uint32) (mapping uint64) {
	mapping, buffer := g.alloc(8), g.alloc(104)
	g.cache(off, mapping, 0, 1)
	copy(g.ram[off+1024+0x38:], "\x53\xef")
	copy(g.ram[off+1024+0x68:], testUUID[:])
	g.put(g.page(off), privateFlag)
	g.put(g.page(off)+atPrivate, buffer)
	g.apply([][2]uint64{{buffer + 8, buffer}, {buffer + 16, g.page(off)}, {buffer + 24, block}, {buffer + 32, 4096}})
	g.put32(buffer+96, users)
	return mapping
}

func TestExtDeviceReads(t *testing.T) {
	for _, shape := range []linuxGuest{{noBTF: true}, {arm64: true, machine: machine{base: 1 << 30, shift: 16, bits: 48}}} {
		g := shape.build(t)
		copy(g.ram[4*mib:], testimage.Noise(1, 8*mib))
		file := g.cacheSuper(1*mib, 5000, 1)
		device := g.cacheSuper(2*mib, 0, 1)
		g.cacheSuper(3*mib, 0, 0) // a clone that was only read

		g.cache(4*mib, device, 16, 4) // a large folio
		g.cache(5*mib, device, 30, 1) // frozen by reclaim
		g.release(5*mib, 0)
		g.cache(6*mib, device, 31, 1) // migrated, with the old page not yet let go
		g.cache(7*mib, device, 31, 1)
		copy(g.ram[7*mib:8*mib], g.ram[6*mib:])
		g.cache(8*mib, file, 32, 1)

		flaky := &flakyImage{Bytes: g.ram, failFrom: ramSize}
		read, err := scan(t, flaky, memscan.Options{}).ExtDevice(testUUID)
		if err != nil {
			t.Fatal(err)
		}
		p := make([]byte, 1024)
		inPage := int64(g.pageSize()) - 1024
		for index, off := range map[int64]int64{16: 4 * mib, 19: 4*mib + 3<<g.shift, 30: 5 * mib, 31: 6 * mib} {
			if !read(p, index<<g.shift+inPage) || !bytes.Equal(p, g.ram[off+inPage:][:len(p)]) {
				t.Errorf("page %d is not cached, or has the wrong bytes", index)
			}
		}
		for _, index := range []int64{-1, 15, 20, 32} {
			if read(p, index<<g.shift) {
				t.Errorf("page %d is cached", index)
			}
		}
		flaky.failFrom = 0
		if !read(p, 16<<g.shift) || bytes.Count(p, []byte{0xff}) != len(p) {
			t.Error("a page that cannot be read does not show as cached and all in use")
		}
	}
}

func TestExtDeviceRefuses(t *testing.T) {
	for reason, change := range map[string]func(g *linuxGuest){
		"no filesystem": func(g *linuxGuest) { g.cacheSuper(1*mib, 0, 0) },
		"2 filesystems": func(g *linuxGuest) {
			g.cacheSuper(1*mib, 0, 1)
			g.cacheSuper(2*mib, 0, 1)
		},
		"moving a cached page": func(g *linuxGuest) {
			device := g.cacheSuper(1*mib, 0, 1)
			g.cache(2*mib, device, 9, 1)
			g.cache(3*mib, device, 9, 1)
			g.ram[3*mib+100] = 1
		},
		"no running Linux": func(g *linuxGuest) {
			g.cacheSuper(1*mib, 0, 1)
			linuxGuest{machine: machine{ram: g.ram}, arena: 12 * mib}.build(t)
		},
	} {
		g := linuxGuest{}.build(t)
		change(g)
		if _, err := scan(t, g.ram, memscan.Options{}).ExtDevice(testUUID); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}
