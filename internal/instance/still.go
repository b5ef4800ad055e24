package instance

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"time"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lockfile"
	"ovc.example/ovc/internal/wire"
)

// A process that holds the lock may be about to listen, or to let go.
const (
	stillAttempts = 30
	stillPause    = 100 * time.Millisecond
)

// readJournal takes in a journal without knowing the overlay.
func (in *Instance) readJournal(journal io.Reader) (err error) {
	from := bufio.NewReader(journal)
	if in.owner, err = readHeader(from); err != nil {
		return err
	}
	_, err = readRecords(from, in.owner.durable, func(r record) error {
		in.grow(min(r.image+1, format.MaxImages))
		return in.replay(r)
	})
	return err
}

// Still returns the instance in dir as it is at one moment, to be read. It changes
// nothing there. If a process has the instance open, it gets a copy from that
// one, in scratchDir. Otherwise none can open it until Close.
func Still(ctx context.Context, dir, scratchDir string) (in *Instance, err error) {
	for attempt := 1; ; attempt++ {
		if in, err = openStill(dir); !errors.Is(err, errBusy) {
			break
		}
		var conn net.Conn
		if err = withSocket(dir, func(address *net.UnixAddr) (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", address.Name)
			return err
		}); err == nil {
			in, err = copyFrom(ctx, conn, scratchDir)
			break
		}
		if attempt == stillAttempts || ctx.Err() != nil {
			err = fmt.Errorf("another process is using it and gives no copy (%w); stop that one first", err)
			break
		}
		time.Sleep(stillPause)
	}
	if err != nil {
		return nil, fmt.Errorf("the instance %s: %w", dir, err)
	}
	return in, nil
}

func copyFrom(ctx context.Context, conn net.Conn, scratchDir string) (*Instance, error) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	in, err := receiveCopy(conn, scratchDir)
	_, broken := errors.AsType[*net.OpError](err)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, errCutShort):
		return nil, errors.New("the process that is using it stopped sending its copy, because it ended or its disk failed or is full; try again")
	}
	return in, err
}

// unsized returns an instance whose images' sizes are not known.
func unsized(name string, images int) *Instance {
	in := &Instance{name: name}
	in.grow(images)
	return in
}

func (in *Instance) grow(images int) {
	for len(in.Layers) < images {
		in.Layers = append(in.Layers, &Layer{instance: in, number: len(in.Layers), size: wire.MaxSize})
	}
}

func openStill(dir string) (_ *Instance, err error) {
	in := unsized("the instance "+dir, 0)
	defer func() {
		if err != nil {
			in.free()
		}
	}()
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	lock, err := in.openFile(root, lockName, os.O_RDONLY|os.O_CREATE)
	if err != nil {
		return nil, err
	}
	if taken, err := lockfile.Take(lock, true); !taken {
		return nil, cmp.Or(err, errBusy)
	}
	journal, err := in.openFile(root, journalName, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	if err := in.readJournal(journal); err != nil {
		return nil, err
	}
	for _, l := range in.Layers {
		if l.data, err = in.openFile(root, l.fileName(), os.O_RDONLY); errors.Is(err, fs.ErrNotExist) {
			return nil, damaged(l.fileName() + " is missing")
		} else if err == nil {
			err = l.checkData()
		}
		if err != nil {
			return nil, err
		}
	}
	return in, nil
}

// Overlay returns the digest of the overlay that the instance belongs to, and where that was.
func (in *Instance) Overlay() (format.Digest, string) { return in.owner.overlay, in.owner.location }

// Fit gives a still instance one layer for each image of its overlay.
func (in *Instance) Fit(index *format.Index) error {
	if in.owner.overlay != index.Digest {
		return errors.New("the instance was replaced by one of another overlay; try again")
	}
	for _, r := range in.records() {
		if r.image >= len(index.Images) || r.End > index.Images[r.image].Size {
			return fmt.Errorf("%s: %w", in.name, errOutside)
		}
	}
	in.grow(len(index.Images))
	in.Layers = in.Layers[:len(index.Images)]
	for number, l := range in.Layers {
		l.size = index.Images[number].Size
	}
	return nil
}
