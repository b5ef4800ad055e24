//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
)

const pageSize = 4096

// content is a run of pages, each unlike any other page and cheap to compress.
type content struct {
	seed  uint64
	pages int
}

func newContent(random *rand.Rand, maxPages int) content {
	return content{seed: random.Uint64(), pages: 1 + random.IntN(1+random.IntN(maxPages))}
}

func (c content) page(p []byte, i int) {
	binary.LittleEndian.PutUint64(p, c.seed)
	binary.LittleEndian.PutUint64(p[8:], uint64(i))
	for n := 16; n < pageSize; n *= 2 {
		copy(p[n:pageSize], p[:n])
	}
}

// mapped returns the content in memory of its own, aligned as O_DIRECT needs.
func (c content) mapped() ([]byte, error) {
	data, err := syscall.Mmap(-1, 0, c.pages*pageSize, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	for i := range len(data) / pageSize {
		c.page(data[i*pageSize:], i)
	}
	return data, err
}

func (c content) compare(what string, data io.Reader) error {
	var got, want [pageSize]byte
	for i := range c.pages {
		if _, err := io.ReadFull(data, got[:]); err != nil {
			return fmt.Errorf("%s, page %d: %w", what, i, err)
		}
		if c.page(want[:], i); got != want {
			return fmt.Errorf("%s is damaged in page %d", what, i)
		}
	}
	return nil
}

func (c content) writeTo(w io.Writer) error {
	data, err := c.mapped()
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return errors.Join(err, syscall.Munmap(data))
}

// file is on the disk, or on its way there.
type file struct {
	content
	path string
}

func newFile(random *rand.Rand) (thing, error) {
	c := newContent(random, 128)
	// Folders spread the files over block groups.
	dir := fmt.Sprintf("/mnt/%d", random.IntN(8))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	flags := []int{0, 0, 0, syscall.O_DIRECT, syscall.O_DIRECT, syscall.O_DIRECT, syscall.O_DIRECT, syscall.O_SYNC}
	f, err := os.OpenFile(fmt.Sprintf("%s/%x", dir, c.seed), os.O_WRONLY|os.O_CREATE|flags[random.IntN(len(flags))], 0o644)
	if err != nil {
		return nil, err
	}
	return file{c, f.Name()}, errors.Join(c.writeTo(f), f.Close())
}

func (f file) verify() error {
	data, err := os.Open(f.path)
	if err != nil {
		return err
	}
	return errors.Join(f.compare(f.path, data), data.Close())
}

func (f file) release() error { return os.Remove(f.path) }

// region is anonymous memory, now and then large enough for a huge page.
type region struct {
	content
	data []byte
}

func newRegion(random *rand.Rand) (thing, error) {
	c := newContent(random, 256)
	if random.IntN(20) == 0 {
		c.pages = 1024
	}
	data, err := c.mapped()
	return region{c, data}, err
}

func (r region) verify() error  { return r.compare("a memory region", bytes.NewReader(r.data)) }
func (r region) release() error { return syscall.Munmap(r.data) }

// message waits in a socket, which the kernel keeps in blocks of several pages.
type message struct {
	content
	in, out *os.File
}

func newMessage(random *rand.Rand) (thing, error) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, err
	}
	m := message{newContent(random, 16), os.NewFile(uintptr(fds[0]), "in"), os.NewFile(uintptr(fds[1]), "out")}
	return m, m.writeTo(m.in)
}

// verify takes the message, and so has to send it again.
func (m message) verify() error {
	if err := m.compare("a message", m.out); err != nil {
		return err
	}
	return m.writeTo(m.in)
}

func (m message) release() error { return errors.Join(m.in.Close(), m.out.Close()) }
