package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
)

type fileSource struct {
	file    *os.File
	opened  fs.FileInfo
	fetched atomic.Int64
}

func openFile(path string) (Source, error) {
	// Opening a pipe would wait for its writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file, so it cannot be read by ranges; name a file or a URL", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &fileSource{file: file, opened: info}, nil
}

func (f *fileSource) Size() int64    { return f.opened.Size() }
func (f *fileSource) Fetched() int64 { return f.fetched.Load() }
func (f *fileSource) Close() error   { return f.file.Close() }

func (f *fileSource) OpenRange(ctx context.Context, off, length int64) (io.ReadCloser, error) {
	if err := checkRange(f.file.Name(), off, length, f.Size()); err != nil {
		return nil, err
	}
	s := newStream(ctx, context.Background(), f.file.Name(), off, length)
	s.next = func(_ context.Context, p []byte, at int64) (int, error) {
		n, err := f.file.ReadAt(p, at)
		f.fetched.Add(int64(n))
		if errors.Is(err, io.EOF) {
			err = ErrChanged
		} else if err == nil && at+int64(n) == s.end {
			err = f.checkUnchanged()
		}
		return n, err
	}
	return s, nil
}

// checkUnchanged notices a file that was written over. One that was renamed over
// does no harm, since the old file stays open.
func (f *fileSource) checkUnchanged() error {
	now, err := f.file.Stat()
	if err == nil && (now.Size() != f.opened.Size() || !now.ModTime().Equal(f.opened.ModTime())) {
		return ErrChanged
	}
	return err
}
