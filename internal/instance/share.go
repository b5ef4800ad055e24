package instance

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"ovc.example/ovc/internal/format"
)

// The process that has an instance open gives copies of it over a socket in its folder:
//
//	server: the journal's header; a greeting; the paths, with a zero byte after each
//	client: syncs those files, and sends one byte
//	server: a u64; that many records; the bytes of those that are not zeros
//
// A server that fails hangs up.
type greeting struct{ Images, PathsLength uint32 }

const (
	maxPathsLength = 8 << 20
	// maxSocketPath is what every system can bind.
	maxSocketPath = 100
)

// withSocket calls use with a path of the socket in dir that is short enough.
func withSocket(dir string, use func(address *net.UnixAddr) error) error {
	path, err := filepath.Abs(filepath.Join(dir, socketName))
	if err != nil {
		return err
	}
	if len(path) > maxSocketPath {
		temporary, err := os.MkdirTemp("", "ovc")
		if err != nil {
			return err
		}
		defer os.RemoveAll(temporary)
		if err := os.Symlink(filepath.Dir(path), filepath.Join(temporary, "l")); err != nil {
			return err
		}
		path = filepath.Join(temporary, "l", socketName)
	}
	return use(&net.UnixAddr{Net: "unix", Name: path})
}

// MountedAs names the files through which the images are written. A copy begins
// by syncing them, since a kernel holds back what is written to a mapping.
func (in *Instance) MountedAs(paths []string) { in.mounted.Store(&paths) }

// listen gives copies until the instance is freed. A folder that cannot hold a
// socket is still good for writes, so only whoever asks for a copy hears of that.
func (in *Instance) listen(root *os.Root, dir string) {
	_ = root.Remove(socketName) // We hold the lock, so it is a dead process's.
	var listener *net.UnixListener
	if withSocket(dir, func(address *net.UnixAddr) (err error) {
		listener, err = net.ListenUnix("unix", address)
		return err
	}) != nil {
		return
	}
	listener.SetUnlinkOnClose(false)
	_ = root.Chmod(socketName, 0o600) // Not every system has modes.
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if ctx.Err() != nil && err != nil {
				return
			} else if err != nil { // Such as for want of descriptors, which passes.
				time.Sleep(stillPause)
				continue
			}
			running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				_ = in.sendCopy(conn, dir) // The client sees that its copy is cut short.
			})
		}
	})
	in.release = append(in.release, func() {
		stop()
		_ = listener.Close()
		running.Wait()
		_ = root.Remove(socketName)
	})
}

func (in *Instance) sendCopy(conn io.ReadWriter, scratchDir string) error {
	var paths []byte
	if mounted := in.mounted.Load(); mounted != nil {
		paths = []byte(strings.Join(*mounted, "\x00") + "\x00")
	}
	hello, err := binary.Append(in.owner.marshal(), le, greeting{uint32(len(in.Layers)), uint32(len(paths))})
	if err != nil {
		return err
	}
	if _, err := conn.Write(append(hello, paths...)); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, make([]byte, 1)); err != nil {
		return err
	}
	m, err := in.freeze(scratchDir)
	if err != nil {
		return err
	}
	defer m.end()
	out := bufio.NewWriterSize(conn, copyStep)
	if err := errors.Join(binary.Write(out, le, uint64(len(m.records))), writeRecords(out, m.records), m.writeData(out)); err != nil {
		return err
	}
	return out.Flush()
}

// receiveCopy returns a temporary instance, in scratchDir, with what a server sends.
func receiveCopy(conn io.ReadWriter, scratchDir string) (_ *Instance, err error) {
	from := bufio.NewReaderSize(conn, copyStep)
	owner, images, err := receiveGreeting(from)
	if err != nil {
		return nil, err
	}
	in, err := unsized("a scratch file in "+scratchDir, images).inScratchFiles(scratchDir)
	if err != nil {
		return nil, err
	}
	in.owner = owner
	if _, err = conn.Write([]byte{1}); err == nil {
		err = in.receiveChanges(from)
	}
	if err != nil {
		in.free()
		return nil, err
	}
	return in, nil
}

func receiveGreeting(from io.Reader) (owner header, images int, err error) {
	var g greeting
	if owner, err = readHeader(from); err == nil {
		err = binary.Read(from, le, &g)
	}
	if err != nil {
		return owner, 0, err
	}
	if g.Images > format.MaxImages || g.PathsLength > maxPathsLength {
		return owner, 0, errors.New("its socket answers with nonsense")
	}
	paths := make([]byte, g.PathsLength)
	if _, err := io.ReadFull(from, paths); err != nil {
		return owner, 0, err
	}
	for path := range strings.FieldsFuncSeq(string(paths), func(r rune) bool { return r == 0 }) {
		if err := syncFile(path); err != nil {
			return owner, 0, fmt.Errorf("writing back what the kernel holds of its mount: %w; run this as the user who mounted it, and where the mount is seen", err)
		}
	}
	return owner, int(g.Images), nil
}

func syncFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}

func (in *Instance) receiveChanges(from io.Reader) error {
	var count uint64
	if err := binary.Read(from, le, &count); err != nil {
		return err
	}
	for ; count > 0; count-- {
		r, err := readRecord(from)
		if err == nil {
			err = in.replay(r)
		}
		if err != nil {
			return err
		}
	}
	for _, r := range in.records() {
		if !r.Zero {
			if _, err := io.CopyN(io.NewOffsetWriter(in.Layers[r.image], r.Start), from, r.End-r.Start); err != nil {
				return err
			}
		}
	}
	return nil
}
