package vm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
)

// An initramfs is a "newc" cpio archive: a magic number and 13 hexadecimal
// fields, then the name and the content, each padded to 4 bytes.
const (
	cpioMagic      = "070701"
	cpioHeaderSize = 110
	cpioTrailer    = "TRAILER!!!"

	modeFolder  = 0o040755
	modeProgram = 0o100755
)

// packInitramfs archives the files, all executable, with their folders.
func packInitramfs(files map[string][]byte) []byte {
	modes := map[string]int{}
	for name := range files {
		modes[name] = modeProgram
		for dir := path.Dir(name); dir != "/" && dir != "."; dir = path.Dir(dir) {
			modes[dir] = modeFolder
		}
	}
	var archive bytes.Buffer
	pad := func() { archive.Write(make([]byte, -archive.Len()&3)) }
	for i, name := range append(slices.Sorted(maps.Keys(modes)), cpioTrailer) {
		content, stored := files[name], strings.TrimPrefix(name, "/")+"\x00"
		archive.WriteString(cpioMagic)
		for _, field := range []int{i + 1, modes[name], 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(stored), 0} {
			fmt.Fprintf(&archive, "%08x", field)
		}
		archive.WriteString(stored)
		pad()
		archive.Write(content)
		pad()
	}
	return archive.Bytes()
}

// findInInitramfs returns the content of the named members, which all have to be there.
func findInInitramfs(r io.Reader, names ...string) (map[string][]byte, error) {
	found := map[string][]byte{}
	for len(found) < len(names) {
		var header [cpioHeaderSize]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return nil, fmt.Errorf("looking for %v in an initramfs: %w", names, err)
		}
		size, sizeErr := strconv.ParseUint(string(header[54:62]), 16, 31)
		nameSize, nameErr := strconv.ParseUint(string(header[94:102]), 16, 12)
		if string(header[:6]) != cpioMagic || sizeErr != nil || nameErr != nil {
			return nil, errors.New("the initramfs is not a newc archive")
		}
		stored := make([]byte, nameSize+-(cpioHeaderSize+nameSize)&3)
		if _, err := io.ReadFull(r, stored); err != nil {
			return nil, err
		}
		var content bytes.Buffer
		if _, err := io.CopyN(&content, r, int64(size+-size&3)); err != nil {
			return nil, err
		}
		if name := "/" + strings.TrimRight(string(stored), "\x00"); slices.Contains(names, name) {
			found[name] = content.Bytes()[:size]
		}
	}
	return found, nil
}
