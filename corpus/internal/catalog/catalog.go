// Package catalog keeps a library's records in a bbolt file. The file is open,
// and so locked, only within a call.
package catalog

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"ovc.example/ovc/internal/wire"
)

// Version is that of the library's layout.
const Version = 1

// ErrDamaged marks a library whose own files make no sense.
var ErrDamaged = errors.New("the library is damaged")

// Damaged explains a failure that only a new library can mend.
func Damaged(where string, cause error) error {
	return fmt.Errorf("%s: %w (%w); the images are not affected: add them to a new library", where, ErrDamaged, cause)
}

// The head bucket has the version and the totals. The images bucket has a bucket
// for each image, so that writing one record moves no other.
var (
	headBucket, imagesBucket         = []byte("library"), []byte("images")
	versionKey, totalsKey, recordKey = []byte("version"), []byte("totals"), []byte("record")
)

// Catalog is the file's content.
type Catalog struct {
	// Serial is the last number that was given to an image or to a hash file.
	Serial int
	// Records are in the order of their numbers.
	Records []*Record
}

func key(number int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(number)) }

// Create writes an empty catalog, whole or not at all. The caller keeps other writers out.
func Create(ctx context.Context, path string) error {
	partial := path + ".partial"
	if err := os.Remove(partial); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := (&Catalog{}).Write(ctx, partial, nil); err != nil {
		return err
	}
	return os.Rename(partial, path)
}

// Read loads the catalog and passes it to use. No change is committed until use returns.
func Read(ctx context.Context, path string, use func(*Catalog) error) error {
	return view(ctx, path, func(tx *bolt.Tx) error {
		head, images := tx.Bucket(headBucket), tx.Bucket(imagesBucket)
		if head == nil {
			return Damaged(path, errors.New("it has no version"))
		}
		if version := string(head.Get(versionKey)); version != strconv.Itoa(Version) {
			return fmt.Errorf("%s has the format version %.20q, and this ovc reads version %d; use the ovc that made it, or add the images to a new library", path, version, Version)
		}
		c, err := decode(head, images)
		if err != nil {
			return Damaged(path, err)
		}
		return use(c)
	})
}

func decode(head, images *bolt.Bucket) (*Catalog, error) {
	totals, err := unsealed(head.Get(totalsKey))
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(totals)
	c, count := &Catalog{Serial: in.Count(maxSerial)}, in.Count(maxSerial)
	if in.Err() != nil || images == nil {
		return nil, errors.New("it has no list of images")
	}
	last := 0
	err = images.ForEachBucket(func(name []byte) error {
		r, err := decodeRecord(images.Bucket(name).Get(recordKey))
		if err != nil {
			return err
		}
		if r.Number <= last || max(r.Number, r.HashFile) > c.Serial {
			return errors.New("its images are out of order")
		}
		c.Records, last = append(c.Records, r), r.Number
		return nil
	})
	if err == nil && len(c.Records) != count {
		err = fmt.Errorf("it lists %d images of %d", len(c.Records), count)
	}
	return c, err
}

// Write commits the catalog in one transaction, given the numbers of the images
// that were added, altered or removed since it was read.
func (c *Catalog) Write(ctx context.Context, path string, touched map[int]bool) error {
	return update(ctx, path, func(tx *bolt.Tx) error {
		head, headErr := tx.CreateBucketIfNotExists(headBucket)
		images, err := tx.CreateBucketIfNotExists(imagesBucket)
		if err := errors.Join(headErr, err); err != nil {
			return err
		}
		for number := range touched {
			if err := images.DeleteBucket(key(number)); err != nil && !errors.Is(err, bolterrors.ErrBucketNotFound) {
				return err
			}
		}
		for _, r := range c.Records {
			if !touched[r.Number] {
				continue
			}
			bucket, err := images.CreateBucket(key(r.Number))
			if err != nil {
				return err
			}
			if err := bucket.Put(recordKey, r.encode()); err != nil {
				return err
			}
		}
		var totals wire.Writer
		totals.Count(c.Serial)
		totals.Count(len(c.Records))
		return errors.Join(head.Put(versionKey, []byte(strconv.Itoa(Version))), head.Put(totalsKey, sealed(totals)))
	})
}
