package fuse

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
)

const (
	// cacheTime can be long because every change passes through the kernel.
	cacheTime = time.Hour
	// maxBackground keeps reads that wait for a network from filling the queue
	// that readahead and writeback share.
	maxBackground = 128

	fusermountLimit = 10 * time.Second
	releaseLimit    = time.Second
	releasePoll     = 5 * time.Millisecond
)

// mounted is a folder that the kernel knows of.
type mounted struct {
	dir    string
	direct bool // whether to try system calls before fusermount3
	root   *rootNode
	ended  chan struct{} // closed when the kernel has let go
}

func mount(dir string, files []File, opts Options) (serve func(context.Context) error, err error) {
	m := &mounted{direct: true, root: newRoot(files, opts)}
	if m.dir, err = mountPoint(dir); err != nil {
		return nil, err
	}
	return m.serve, m.start(opts)
}

func mountPoint(dir string) (string, error) {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return "", errors.New("a mount whose server has died is in the way; remove it with fusermount3 -uz")
	case errors.Is(err, os.ErrNotExist):
		return "", fmt.Errorf("%w; create the folder first", os.ErrNotExist)
	case err != nil:
		return "", err
	case !info.IsDir():
		return "", errors.New("it is not a folder")
	}
	return filepath.Abs(dir)
}

func (m *mounted) start(opts Options) error {
	options := &fs.Options{
		EntryTimeout:   new(cacheTime),
		AttrTimeout:    new(cacheTime),
		UID:            uint32(os.Geteuid()),
		GID:            uint32(os.Getegid()),
		ExternalNodeID: true, // so that readaheadFilter can tell the files apart
		MountOptions: gofuse.MountOptions{
			FsName:                   "ovc",
			Name:                     "ovc",
			DirectMount:              m.direct,
			MaxBackground:            maxBackground,
			DisableXAttrs:            true,
			ExplicitDataCacheControl: true,
			// go-fuse would log replies that an unmount overtook, and hide a panic.
			Logger:       log.New(io.Discard, "", 0),
			PanicHandler: func(cause any) gofuse.Status { panic(cause) },
		},
	}
	if opts.ReadOnly {
		options.Options = []string{"ro"}
	}
	raw := readaheadFilter{RawFileSystem: fs.NewNodeFS(m.root, options), root: m.root}
	if opts.NoReadahead {
		options.MaxReadAhead = 1 // less than a page, since 0 asks for the default
	}
	server, err := gofuse.NewServer(raw, m.dir, &options.MountOptions)
	if err != nil {
		return fmt.Errorf("%w; mounting needs access to /dev/fuse, and either root or fusermount3 (package fuse3)", err)
	}
	m.ended = make(chan struct{})
	go func() {
		server.Serve()
		close(m.ended)
	}()
	if err := server.WaitMount(); err != nil {
		return errors.Join(err, m.detach())
	}
	return nil
}

// serve waits for the end of the mount, and brings it about when ctx is done.
func (m *mounted) serve(ctx context.Context) (err error) {
	select {
	case <-m.ended:
	case <-ctx.Done():
		err = m.unmount()
	}
	for _, file := range m.root.files {
		err = errors.Join(err, file.close())
	}
	return err
}

// unmount does not use Server.Unmount, which waits for ever if the folder lives
// on in another mount namespace.
func (m *mounted) unmount() error {
	var err error
	for _, file := range m.root.files {
		if file.writers.Load() > 0 {
			err = errors.Join(err, writeBack(filepath.Join(m.dir, file.Name)))
		}
	}
	err = errors.Join(err, m.detach())
	if file := m.lastingWriter(); file != nil {
		err = errors.Join(err, fmt.Errorf(
			"%s was still open for writing: what was written before the unmount is saved, and anything later is lost; stop its user first",
			filepath.Join(m.dir, file.Name)))
	}
	return err
}

// lastingWriter returns a file that stays open for writing. It waits a little,
// since the kernel tells of a close late, or not at all if the mount ends first.
func (m *mounted) lastingWriter() *fileNode {
	deadline := time.After(releaseLimit)
	for _, file := range m.root.files {
		for file.writers.Load() > 0 {
			select {
			case <-m.ended:
				return nil
			case <-deadline:
				return file
			case <-time.After(releasePoll):
			}
		}
	}
	return nil
}

// writeBack has the kernel write the changed pages of a file, whoever maps them.
func writeBack(path string) error {
	file, err := os.Open(path)
	if err == nil {
		err = errors.Join(file.Sync(), file.Close())
	}
	if err != nil {
		return fmt.Errorf("changed pages may be lost: %w", err)
	}
	return nil
}

// detach takes the folder away at once. The kernel ends the mount when its last
// user has left, which for an idle one is before detach returns.
func (m *mounted) detach() error {
	if m.direct && syscall.Unmount(m.dir, syscall.MNT_DETACH) == nil {
		return nil
	}
	program := "fusermount3"
	if _, err := exec.LookPath(program); err != nil {
		program = "fusermount"
	}
	ctx, cancel := context.WithTimeout(context.Background(), fusermountLimit)
	defer cancel()
	if out, err := exec.CommandContext(ctx, program, "-u", "-z", m.dir).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot unmount %s: %w: %s", m.dir, err, bytes.TrimSpace(out))
	}
	return nil
}
