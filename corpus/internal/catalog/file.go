package catalog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// view runs use on a file whose pages have been checked.
func view(ctx context.Context, path string, use func(*bolt.Tx) error) error {
	var file *os.File
	remember := func(path string, flag int, mode fs.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(path, flag, mode)
		return file, err
	}
	return withFile(ctx, path, bolt.Options{ReadOnly: true, OpenFile: remember}, func(db *bolt.DB) error {
		return db.View(func(tx *bolt.Tx) error {
			err := checkPages(tx, file)
			if _, fromSystem := errors.AsType[*fs.PathError](err); fromSystem {
				return err
			} else if err != nil {
				return Damaged(path, err)
			}
			return use(tx)
		})
	})
}

// update runs change as one transaction, on a new file or one that view has passed.
func update(ctx context.Context, path string, change func(*bolt.Tx) error) error {
	return withFile(ctx, path, bolt.Options{}, func(db *bolt.DB) error {
		db.AllocSize = 32 << 10 // By default the file doubles.
		return db.Update(change)
	})
}

// patience is far longer than any call holds the file.
const patience = time.Minute

func withFile(ctx context.Context, path string, opts bolt.Options, use func(*bolt.DB) error) (err error) {
	// Damage can make bbolt panic, or read outside its mapping.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = Damaged(path, fmt.Errorf("%v", fault))
		}
	}()
	db, err := open(ctx, path, opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return use(db)
}

func open(ctx context.Context, path string, opts bolt.Options) (*bolt.DB, error) {
	opts.Timeout = time.Nanosecond
	for deadline := time.Now().Add(patience); ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		db, err := bolt.Open(path, 0o666, &opts)
		// Only a reader of an empty file gets EBADF, when bbolt tries to fill it.
		errno, fromSystem := errors.AsType[syscall.Errno](err)
		switch {
		case err == nil:
			return db, nil
		case fromSystem && errno != syscall.EBADF:
			return nil, fmt.Errorf("opening %s: %w", path, errno)
		case !errors.Is(err, bolterrors.ErrTimeout):
			return nil, Damaged(path, err)
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%s has been locked for a minute; look for an ovc process that is stopped", path)
		}
	}
	return nil, ctx.Err()
}
