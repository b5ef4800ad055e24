package remote

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/web"
)

const (
	spoolBuffer = 128 << 10
	// untilEnd is an offset that no download passes.
	untilEnd = math.MaxInt64
)

// spool is a temporary copy of a file whose server ignores ranges. One download
// fills it, and every range waits for its part.
type spool struct {
	source *webSource

	// These belong to the download, of which there is one at a time.
	file *os.File

	mu       sync.Mutex
	have     int64
	progress chan struct{} // closed and replaced when have grows
	download *download     // nil when none is running
}

type download struct {
	done chan struct{}
	err  error
}

func newSpool(source *webSource) *spool {
	return &spool{source: source, progress: make(chan struct{})}
}

func (s *spool) readAt(ctx context.Context, p []byte, off int64) (int, error) {
	have, err := s.await(ctx, off)
	if err != nil {
		return 0, err
	}
	return s.file.ReadAt(p[:min(int64(len(p)), have-off)], off)
}

// await returns how much there is, once that is more than off or is all. If the
// download failed earlier, it starts another.
func (s *spool) await(ctx context.Context, off int64) (int64, error) {
	for {
		s.mu.Lock()
		if s.have > off {
			defer s.mu.Unlock()
			return s.have, nil
		}
		if s.download == nil {
			s.startLocked(nil)
		}
		d, progress := s.download, s.progress
		s.mu.Unlock()

		select {
		case <-ctx.Done():
			return 0, context.Cause(ctx)
		case <-progress:
		case <-d.done:
			if have := s.length(); have <= off {
				return have, d.err
			}
		}
	}
}

func (s *spool) length() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.have
}

// start begins the download with a response that is already there.
func (s *spool) start(first *response) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.startLocked(first)
}

func (s *spool) startLocked(first *response) {
	d := &download{done: make(chan struct{})}
	s.download = d
	go func() {
		defer close(d.done)
		// A finished download stays, for those who have yet to wait for it.
		if d.err = s.run(first); d.err != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.download = nil
		}
	}()
}

func (s *spool) run(r *response) error {
	w := s.source
	if err := s.create(); err != nil {
		if r != nil {
			r.cancel()
		}
		return err
	}
	for finished := false; !finished; {
		err := w.opts.Retry(w.life, func() (err error) {
			if r == nil {
				if r, _, err = w.fetch(w.life, 0, 0); err != nil {
					return err
				}
			}
			before := s.length()
			err = s.copyFrom(r)
			r.cancel()
			r, finished = nil, err == nil
			if _, ok := web.IsTransient(err); ok && s.length() > before {
				return nil // An attempt that got further does not count.
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *spool) create() error {
	if s.file != nil {
		return nil
	}
	if err := context.Cause(s.source.life); err != nil {
		return err
	}
	file, err := atomicfile.Scratch(cmp.Or(s.source.opts.SpoolDir, os.TempDir()))
	if err != nil {
		return spoolError(err)
	}
	s.file = file.File
	return nil
}

// copyFrom reads the file from its start. What an earlier attempt brought is
// compared, since such servers often give no other sign of a change.
func (s *spool) copyFrom(r *response) error {
	size := s.source.version.size
	buffer, earlier := make([]byte, spoolBuffer), make([]byte, spoolBuffer)
	for off := int64(0); ; {
		n, readErr := r.Read(buffer)
		if size >= 0 && off+int64(n) > size {
			return ErrChanged
		}
		old := min(int64(n), s.length()-off)
		if _, err := s.file.ReadAt(earlier[:old], off); err != nil {
			return spoolError(err)
		}
		if !bytes.Equal(earlier[:old], buffer[:old]) {
			return ErrChanged
		}
		if err := s.append(buffer[old:n], off+old); err != nil {
			return err
		}
		off += int64(n)
		switch {
		case readErr == nil:
		case !errors.Is(readErr, io.EOF):
			return readErr
		case off < max(size, s.length()):
			return errCutShort
		default:
			return nil
		}
	}
}

func (s *spool) append(p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	if _, err := s.file.WriteAt(p, off); err != nil {
		return spoolError(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.have += int64(len(p))
	close(s.progress)
	s.progress = make(chan struct{})
	return nil
}

func spoolError(err error) error {
	// The cause is not wrapped: fs.ErrNotExist would seem to be about the remote file.
	return fmt.Errorf("the server ignores ranges, and a copy cannot be kept: %v; point $%s at a folder with room", err, atomicfile.TempVariable)
}

// close is called after the life of the source has ended.
func (s *spool) close() error {
	s.mu.Lock()
	d := s.download
	s.mu.Unlock()
	if d != nil {
		<-d.done
	}
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}
