//go:build linux

// Watch keeps the kernel's latest account of its memory in a page that a test
// can find in a snapshot. It allocates nothing once it runs, so that looking
// does not change the account.
package main

import (
	"bytes"
	"log"
	"os"
	"syscall"
)

var wanted = [][]byte{
	[]byte("Node"), []byte("count:"), []byte("spanned"), []byte("start_pfn:"),
	[]byte("AnonPages:"), []byte("Slab:"), []byte("PageTables:"), []byte("Cached:"), []byte("Buffers:"),
}

func main() {
	marker := os.Args[1] + "\n"
	var files []int
	for _, path := range []string{"/proc/buddyinfo", "/proc/zoneinfo", "/proc/meminfo"} {
		fd, err := syscall.Open(path, syscall.O_RDONLY, 0)
		must(err)
		files = append(files, fd)
	}
	memory, err := syscall.Mmap(-1, 0, 64<<10, syscall.PROT_READ|syscall.PROT_WRITE,
		syscall.MAP_ANON|syscall.MAP_PRIVATE|syscall.MAP_POPULATE)
	must(err)
	// The draft does not start a page, so that the test does not find it.
	page, draft, text := memory[:4096], memory[4097:8193], memory[12288:]
	for {
		clear(draft)
		account := append(draft[:0], marker...)
		for _, fd := range files {
			for line := range bytes.Lines(readAll(fd, text)) {
				line = bytes.TrimLeft(line, " ")
				for _, prefix := range wanted {
					if bytes.HasPrefix(line, prefix) {
						account = append(account, line...)
					}
				}
			}
		}
		copy(page, draft)
		_ = syscall.Nanosleep(&syscall.Timespec{Nsec: 50e6}, nil) // Waking early does no harm.
	}
}

func readAll(fd int, buf []byte) []byte {
	for size := 0; ; {
		n, err := syscall.Pread(fd, buf[size:], int64(size))
		must(err)
		if n == 0 {
			return buf[:size]
		}
		size += n
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
