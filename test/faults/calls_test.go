//go:build linux && (amd64 || arm64)

package faults

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// effect is what a call does to the files.
type effect int

const (
	looks   effect = iota
	changes        // in a way that a full disk allows
	fills
)

// callKind describes a system call.
type callKind struct {
	name   string
	effect effect
	// file is the argument that has the descriptor. With named, that is of a folder, and a path follows.
	file  int
	named bool
}

var callKinds = map[int32]callKind{
	unix.SYS_READ:            {"read", looks, 0, false},
	unix.SYS_READV:           {"read", looks, 0, false},
	unix.SYS_PREAD64:         {"read", looks, 0, false},
	unix.SYS_PREADV:          {"read", looks, 0, false},
	unix.SYS_GETDENTS64:      {"list", looks, 0, false},
	unix.SYS_LSEEK:           {"seek", looks, 0, false},
	unix.SYS_FLOCK:           {"lock", looks, 0, false},
	unix.SYS_CONNECT:         {"connect", looks, 0, false},
	unix.SYS_OPENAT:          {"open", looks, 0, true},
	unix.SYS_WRITE:           {"write", fills, 0, false},
	unix.SYS_WRITEV:          {"write", fills, 0, false},
	unix.SYS_PWRITE64:        {"write", fills, 0, false},
	unix.SYS_PWRITEV:         {"write", fills, 0, false},
	unix.SYS_SENDFILE:        {"copy", fills, 0, false},
	unix.SYS_SPLICE:          {"copy", fills, 2, false},
	unix.SYS_COPY_FILE_RANGE: {"copy", fills, 2, false},
	unix.SYS_FTRUNCATE:       {"truncate", fills, 0, false},
	unix.SYS_FALLOCATE:       {"allocate", fills, 0, false},
	unix.SYS_FSYNC:           {"sync", fills, 0, false},
	unix.SYS_FDATASYNC:       {"sync", fills, 0, false},
	unix.SYS_MKDIRAT:         {"mkdir", fills, 0, true},
	unix.SYS_LINKAT:          {"link", fills, 2, true},
	unix.SYS_RENAMEAT:        {"rename", changes, 2, true},
	unix.SYS_RENAMEAT2:       {"rename", changes, 2, true},
	unix.SYS_UNLINKAT:        {"unlink", changes, 0, true},
}

// call is a system call that waits for its verdict.
type call struct {
	callKind
	path string // absolute, or as /proc names a socket or a pipe
}

// describe finds out which file a waiting call is about.
func describe(n *notification) call {
	c := call{callKind: callKinds[n.Number]}
	if n.Number == unix.SYS_OPENAT && (n.Args[2]&unix.O_CREAT != 0 || n.Args[2]&unix.O_TMPFILE == unix.O_TMPFILE) {
		c.name, c.effect = "create", fills
	}
	link := fmt.Sprintf("/proc/%d/fd/%d", n.Thread, int32(n.Args[c.file]))
	if int32(n.Args[c.file]) == unix.AT_FDCWD {
		link = fmt.Sprintf("/proc/%d/cwd", n.Thread)
	}
	c.path, _ = os.Readlink(link) // A thread that is gone has no files.
	if !c.named {
		return c
	}
	if name := readString(n.Thread, n.Args[c.file+1]); filepath.IsAbs(name) {
		c.path = filepath.Clean(name)
	} else {
		c.path = filepath.Join(c.path, name)
	}
	return c
}

func readString(thread uint32, address uint64) string {
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", thread))
	if err != nil {
		return ""
	}
	defer memory.Close()
	text := make([]byte, unix.PathMax)
	_, _ = memory.ReadAt(text, int64(address)) // It may run into an unmapped page.
	text, _, _ = bytes.Cut(text, []byte{0})
	return string(text)
}
